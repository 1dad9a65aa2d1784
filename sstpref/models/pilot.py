"""The model of the readings, fitted densely to a few hundred of them. It needs no mesh, so it can size one."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from sstpref.models.dense import Component, Decay, DenseFit, Lags, Sample, fit_dense
from sstpref.models.fields.matern import correlation
from sstpref.models.observations import Observations
from sstpref.models.surface import Belief

MOST_READINGS = 700
#: A longer record is sampled in so many patches of so many days, within which the readings still lie close together.
_PATCHES, _PATCH_DAYS = 4, 60.0
#: Blocks along each axis, when blocks are left out.
_BLOCKS_ACROSS = 3


def sample_rows(count: int, days: np.ndarray | None, shift: float = 0.5) -> np.ndarray:
    """Evenly spread pairs of successive readings. The pairs tell a track's own error from the fields.

    Another ``shift``, from 0 to 1, gives other rows.
    """
    rows = np.arange(count)
    if count > MOST_READINGS and days is not None and np.ptp(days) > _PATCHES * _PATCH_DAYS:
        middles = np.quantile(days, (np.arange(_PATCHES) + shift) / _PATCHES, method="nearest")
        distance = np.abs(days[:, None] - middles).min(axis=1)
        rows = rows[distance <= max(_PATCH_DAYS / 2, np.partition(distance, MOST_READINGS)[MOST_READINGS])]
    if rows.size <= MOST_READINGS:
        return rows
    pairs = MOST_READINGS // 2
    first = ((np.arange(pairs) + shift) / pairs * (rows.size - 1)).astype(int)
    return rows[np.union1d(first, first + 1)]


def _fades(lag: np.ndarray) -> np.ndarray:
    return np.exp(-lag)


class Pilot:
    """One sample of the readings. Any family is taken as normal on its link scale."""

    def __init__(self, observations: Observations, shift: float = 0.5) -> None:
        when = observations.design.when
        rows = sample_rows(len(observations.points), when if isinstance(when, np.ndarray) else None, shift)
        self._points, self._design = observations.points[rows], observations.design.rows(rows)
        self._anomaly = observations.anomaly[rows]
        scaled = self._design.matrix * [column.prior_sd for column in observations.columns]
        self._of_the_mean = scaled @ scaled.T
        scale = np.broadcast_to(self._design.scale, rows.size)
        self._scales, self._distances = np.outer(scale, scale), Lags.between(self._points)
        self._errors = [Component("tau", np.eye(rows.size))]
        if observations.track_starts is not None:
            animal = np.cumsum(observations.track_starts)[rows]
            along = Decay("length_track", Lags.between(np.cumsum(observations.strides)[rows, None]), _fades)
            self._errors.append(Component("sigma_track", self._scales * (animal[:, None] == animal), (along,)))

    def sample(self, smoothness: Mapping[str, int], *, fading: bool = False) -> Sample:
        """With a field for each suffix in ``smoothness``. With ``fading``, the last of them has a memory."""
        fields = []
        for suffix, own in smoothness.items():
            in_space = Decay(f"phi{suffix}", self._distances, partial(correlation, smoothness=own))
            fields.append(Component(f"sigma{suffix}", self._scales, (in_space,)))
        if fading:
            in_time = Decay("memory", Lags.between(np.asarray(self._design.when)[:, None]), _fades)
            fields[-1] = fields[-1]._replace(decays=(*fields[-1].decays, in_time))
        return Sample(self._anomaly, known=self._of_the_mean, components=[*fields, *self._errors])

    def block_error(self, fit: DenseFit) -> float:
        """The RMSE of each block of the area, predicted from the others."""
        shares = np.arange(1, _BLOCKS_ACROSS) / _BLOCKS_ACROSS
        column, row = (np.searchsorted(np.quantile(axis, shares), axis) for axis in self._points.T)
        block, weights = column * _BLOCKS_ACROSS + row, fit.precision @ self._anomaly
        members = (np.flatnonzero(block == index) for index in np.unique(block))
        errors = [np.linalg.solve(fit.precision[np.ix_(own, own)], weights[own]) for own in members]
        return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def error_beliefs(observations: Observations) -> dict[str, Belief]:
    spread, noise = observations.spread, observations.noise
    beliefs = {"tau": Belief(noise / 2, 1.5, min(max(observations.min_tau, spread / 100), spread / 5), 10 * spread)}
    if observations.track_starts is not None:
        stride = observations.typical_stride
        beliefs["sigma_track"] = Belief(noise, 1.5, spread / 100, 10 * spread)
        beliefs["length_track"] = Belief(3 * stride, 1.5, stride / 50, 1e4 * stride)
    return beliefs


def static_error(observations: Observations, smoothness: int) -> float:
    """How well a mean and a static field predict places without readings."""
    extent, spread, least = observations.extent, observations.spread, observations.min_phi
    beliefs = {
        "sigma": Belief(0.8 * spread, 1.5, spread / 100, 30 * spread),
        "phi": Belief(max(extent / 12, least), 1.0, least, max(extent, least)),
        **error_beliefs(observations),
    }
    pilot = Pilot(observations)
    return pilot.block_error(fit_dense([pilot.sample({"": smoothness})], beliefs))
