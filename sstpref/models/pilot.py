"""The model of the readings, fitted densely to a few hundred of them. It needs no mesh, so it can size one."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from sstpref.models.dense import Component, Decay, DenseFit, Lags, fit_dense
from sstpref.models.fields.matern import correlation
from sstpref.models.observations import Observations
from sstpref.models.surface import Belief

MOST_READINGS = 700
#: A longer record is sampled in so many patches of so many days, within which the readings still lie close together.
_PATCHES, _PATCH_DAYS = 4, 60.0
#: Blocks along each axis, when blocks are left out.
_BLOCKS_ACROSS = 3


def pilot_rows(count: int, days: np.ndarray | None) -> np.ndarray:
    """Evenly spread pairs of successive readings. The pairs tell a track's own error from the fields."""
    rows = np.arange(count)
    if count > MOST_READINGS and days is not None and np.ptp(days) > _PATCHES * _PATCH_DAYS:
        middles = np.quantile(days, (np.arange(_PATCHES) + 0.5) / _PATCHES, method="nearest")
        distance = np.abs(days[:, None] - middles).min(axis=1)
        rows = rows[distance <= max(_PATCH_DAYS / 2, np.partition(distance, MOST_READINGS)[MOST_READINGS])]
    if rows.size <= MOST_READINGS:
        return rows
    first = np.linspace(0, rows.size - 2, MOST_READINGS // 2).astype(int)
    return rows[np.union1d(first, first + 1)]


def _fades(lag: np.ndarray) -> np.ndarray:
    return np.exp(-lag)


class Pilot:
    """Any family is taken as normal on its link scale. ``beliefs`` are about the fields' parameters."""

    def __init__(self, observations: Observations, beliefs: Mapping[str, Belief], fixed: Mapping[str, float]) -> None:
        when = observations.design.when
        rows = pilot_rows(len(observations.points), when if isinstance(when, np.ndarray) else None)
        self._points, self._design = observations.points[rows], observations.design.rows(rows)
        self._anomaly = observations.anomaly[rows]
        scaled = self._design.matrix * [column.prior_sd for column in observations.columns]
        self._of_the_mean = scaled @ scaled.T
        scale = np.broadcast_to(self._design.scale, rows.size)
        self._scales, self._distances = np.outer(scale, scale), Lags.between(self._points)

        spread, noise = observations.spread, observations.noise
        self._errors = [Component("tau", np.eye(rows.size))]
        self._beliefs = {**beliefs, "tau": Belief(noise / 2, 1.5, max(observations.min_tau, spread / 100), 10 * spread)}
        if observations.track_starts is not None:
            animal, stride = np.cumsum(observations.track_starts)[rows], observations.typical_stride
            travelled = Lags.between(np.cumsum(observations.strides)[rows, None])
            along = Decay("length_track", travelled, _fades)
            self._errors.append(Component("sigma_track", self._scales * (animal[:, None] == animal), (along,)))
            self._beliefs["sigma_track"] = Belief(noise, 1.5, spread / 100, 10 * spread)
            self._beliefs["length_track"] = Belief(3 * stride, 1.5, stride / 50, 1e4 * stride)
        for name in set(fixed) & set(self._beliefs):
            value = max(fixed[name], 1e-3 * self._beliefs[name].median)
            self._beliefs[name] = Belief(value, 1e-3, value, value)

    def field(self, suffix: str, smoothness: int) -> Component:
        in_space = Decay(f"phi{suffix}", self._distances, partial(correlation, smoothness=smoothness))
        return Component(f"sigma{suffix}", self._scales, (in_space,))

    def fading(self, field: Component) -> Component:
        """The same field with a memory."""
        in_time = Decay("memory", Lags.between(np.reshape(self._design.when, (-1, 1))), _fades)  # type: ignore[arg-type]
        return field._replace(decays=(*field.decays, in_time))

    def fit(self, fields: list[Component], start: Mapping[str, float] | None = None) -> DenseFit:
        return fit_dense(self._anomaly, self._of_the_mean, [*fields, *self._errors], self._beliefs, start)

    def block_error(self, fit: DenseFit) -> float:
        """The RMSE of each block of the area, predicted from the others."""
        shares = np.arange(1, _BLOCKS_ACROSS) / _BLOCKS_ACROSS
        column, row = (np.searchsorted(np.quantile(axis, shares), axis) for axis in self._points.T)
        block, weights = column * _BLOCKS_ACROSS + row, fit.precision @ self._anomaly
        members = (np.flatnonzero(block == index) for index in np.unique(block))
        errors = [np.linalg.solve(fit.precision[np.ix_(own, own)], weights[own]) for own in members]
        return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def static_error(observations: Observations, smoothness: int) -> float:
    """How well a mean and a static field predict places without readings."""
    extent, spread = observations.extent, observations.spread
    beliefs = {
        "sigma": Belief(0.8 * spread, 1.5, spread / 100, 30 * spread),
        "phi": Belief(
            max(extent / 12, observations.min_phi), 1.0, observations.min_phi, max(extent, observations.min_phi)
        ),
    }
    pilot = Pilot(observations, beliefs, fixed={})
    return pilot.block_error(pilot.fit([pilot.field("", smoothness)]))
