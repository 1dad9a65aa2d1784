"""Fixes, priors and the posterior density of the parameters, with the paths integrated out.

The parameters form one vector: the logs of the inertia, of the movement SD and of a factor on the SD of the starting
positions; the log of a factor on the error of each class of fix; and then the weights of the latent network, if any.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sstpref.models.paths import kalman, network
from sstpref.models.paths.chain import mixing_weights

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Levels = NDArray[np.int8]

INERTIA, MOVEMENT, START, ERRORS = range(4)
# Three lags delay their input by three times the inertia, whereas the published kernel is centred.
_DELAY = 3.0
# Past this many prior SDs a wall rises, or exactly repeated positions would drive a scale to zero.
_WALL, _WALL_STIFFNESS = 3.5, 200.0
_INFLATION = kalman.OUTLIER_FACTOR ** (2.0 * np.arange(kalman.OUTLIER_LEVELS))


@dataclass(frozen=True)
class Fixes:
    """Observed positions on a plane, sorted by track and time. Tracks and error classes count from 0 with no gaps."""

    track: Index
    time: Array
    position: Array  # (fix, 2)
    error: Array  # (fix, 2): nominal SD along and across the error's axis
    angle: Array  # of that axis, in radians anticlockwise from x
    error_class: Index  # (fix, 2)
    # For each class, the prior SD of the log of the factor on its nominal error. Zero means that the error is known.
    class_doubt: Array

    @cached_property
    def tracks(self) -> int:
        return int(self.track[-1]) + 1


@dataclass(frozen=True)
class Society:
    """How animals are tied: by ``ties`` of shape ``(node, animal, animal)``, or else by a latent network."""

    shared: str = "position"
    ties: Array | None = None
    tie_scale: float = network.TIE_SCALE


def typical_steps(track: Index, time: Array, position: Array) -> tuple[float, float, float]:
    """A typical duration and length of a step, and a generous movement SD. Outliers do not sway them."""
    duration, length = np.diff(time), np.hypot(*np.diff(position, axis=0).T)
    real = (np.diff(track) == 0) & (duration > 0)
    if not (real & (length > 0)).any():
        return (float(np.median(duration[real])) if real.any() else 1.0), 0.0, 0.0
    usual, moved = float(np.median(duration[real])), real & (length > 0)
    rate = length[moved] / np.sqrt(np.maximum(duration[moved], usual))
    return usual, float(np.median(length[moved])), float(np.quantile(rate, 0.8))


class PathModel:
    """The chain for a set of fixes. Without a ``society`` the paths are independent and only share parameters."""

    def __init__(self, fixes: Fixes, society: Society | None = None) -> None:
        self.fixes, self.society = fixes, society
        self.elliptical = bool(np.diff(fixes.error).any() or np.diff(fixes.error_class).any())
        self.animals = fixes.tracks if society else 1
        self.first_time = float(fixes.time.min())
        self.span = float(np.ptp(fixes.time)) or 1.0
        self.basis = network.latent_basis(society.tie_scale) if society and society.ties is None else None
        self.scalars = ERRORS + fixes.class_doubt.size
        self.size = self.scalars + (0 if self.basis is None else self.basis.shape[1] * self.animals * 2)

        duration, length, movement = typical_steps(fixes.track, fixes.time, fixes.position)
        error = float(np.median(fixes.error))
        self.origin, self.start_sd = self._starts(length + error)
        self.prior_mean = np.zeros(self.scalars)
        self.prior_mean[:START] = np.log([duration, movement or error / np.sqrt(duration)])
        self.prior_sd = np.concatenate([[2.0, 2.0, 1.5 if society else 0.0], fixes.class_doubt])
        self.free = np.concatenate([np.flatnonzero(self.prior_sd), np.arange(self.scalars, self.size)])
        self._prior_scale = np.divide(1.0, self.prior_sd, out=np.zeros(self.scalars), where=self.prior_sd > 0)
        self.rows = Rows(self)
        self._scratch: Array | None = None

    def _starts(self, step: float) -> tuple[Array, Array]:
        """The prior mean and SD of each track's start: the group's own spread, or vague for a lone path."""
        fixes = self.fixes
        firsts = np.searchsorted(fixes.track, np.arange(fixes.tracks + 1))
        early = [slice(a, min(a + 5, b)) for a, b in zip(firsts[:-1], firsts[1:], strict=True)]
        origin = np.array([np.median(fixes.position[rows], axis=0) for rows in early])
        if self.society:
            spread = np.sqrt(origin.var(axis=0).mean()) + 3.0 * step
            return np.tile(origin.mean(axis=0), (fixes.tracks, 1)), np.full(fixes.tracks, spread)
        reach = np.array([np.ptp(fixes.position[rows], axis=0).max() + 10 * fixes.error[rows].max() for rows in early])
        return origin, 10.0 * (reach + step)

    def latent_positions(self, parameters: Array) -> Array:
        assert self.basis is not None
        weights = parameters[self.scalars :].reshape(self.basis.shape[1], -1)
        return (self.basis @ weights).reshape(-1, self.animals, 2)

    def ties(self, parameters: Array) -> Array:
        """Ties ``(node, animal, animal)``."""
        if self.society is None:
            return np.ones((2, 1, 1))
        if self.society.ties is not None:
            return self.society.ties
        return network.latent_ties(self.latent_positions(parameters))[0]

    @cached_property
    def _given_mixing(self) -> Array:
        return np.ascontiguousarray(mixing_weights(self.ties(self.prior_mean)))

    def mixing(self, parameters: Array) -> Array:
        return self._given_mixing if self.basis is None else network.latent_ties(self.latent_positions(parameters))[1]

    def log_density(self, parameters: Array, levels: Levels) -> tuple[float, Array]:
        """The log posterior, up to a constant, and its gradient, given the outlier ``levels``."""
        slope = np.zeros(self.size)
        standard = (parameters[: self.scalars] - self.prior_mean) * self._prior_scale
        if not np.abs(standard).max() < 3 * _WALL:
            return -np.inf, slope
        rows, mixing = self.rows, self.mixing(parameters)
        series = rows.series(parameters, levels, mixing)
        if self._scratch is None:
            self._scratch = kalman.scratch_for(series)
        value, d = kalman.gradient(series, self._scratch)

        drive = np.vdot(d.coupling, series.coupling)
        slope[INERTIA] = drive - d.step @ series.step
        slope[MOVEMENT] = 2.0 * drive
        slope[START] = 2.0 * (d.start @ series.start)
        noise = d.noise[rows.seen] * series.noise[rows.seen]
        slope[ERRORS : self.scalars] = 2.0 * np.bincount(rows.error_class, noise)
        if self.society:
            d_mixing, d_inertia = rows.mixing_slope(parameters, mixing, d)
            slope[INERTIA] += d_inertia
        if self.basis is not None:
            d_latent = network.latent_slope(self.latent_positions(parameters), mixing, d_mixing)
            prior, d_prior = network.latent_prior(parameters[self.scalars :])
            slope[self.scalars :] = (self.basis.T @ d_latent.reshape(len(self.basis), -1)).ravel() + d_prior
            value += prior

        beyond = standard - np.minimum(np.maximum(standard, -_WALL), _WALL)
        value -= 0.5 * (standard @ standard + _WALL_STIFFNESS * (beyond @ beyond))
        slope[: self.scalars] -= (standard + _WALL_STIFFNESS * beyond) * self._prior_scale
        return value, slope


class Rows:
    """The fixes, and any positions asked for, laid out as rows for the filter.

    With round errors x and y are two columns of one row. An error ellipse couples them, so each axis then gets its
    own channels, a fix takes a row for each axis of its ellipse, and a question takes one for each of ``LOOKS``.
    """

    # The variance along the diagonal gives the covariance of x and y.
    LOOKS = np.array([0.0, np.pi / 2, np.pi / 4])

    def __init__(self, model: PathModel, track: Index | None = None, time: Array | None = None) -> None:
        self.model, fixes = model, model.fixes
        self.shares_velocity = model.society is not None and model.society.shared == "velocity"
        self.nodes = len(model.ties(np.zeros(model.size)))
        track = np.zeros(0, dtype=np.intp) if track is None else track
        time = np.zeros(0) if time is None else time
        axes, looks = (2, 3) if model.elliptical else (1, 1)
        # Shared velocities follow the ties between fixes too, so the filter must stop at each node.
        stops = model.first_time + np.linspace(0, model.span, self.nodes if self.shares_velocity else 0)
        tracks = np.concatenate([np.repeat(fixes.track, axes), np.repeat(track, looks), np.zeros(stops.size, np.intp)])
        times = np.concatenate([np.repeat(fixes.time, axes), np.repeat(time, looks), stops])
        group = np.zeros_like(tracks) if model.society else tracks
        order = np.lexsort((times, group))
        place = np.argsort(order)
        seen = axes * fixes.track.size
        self.seen, self.asked = place[:seen], place[seen : seen + looks * track.size].reshape(-1, looks)
        self.error_class = fixes.error_class[:, :axes].ravel()
        self.nominal = fixes.error[:, :axes].ravel() ** 2

        tracks, times = tracks[order], times[order]
        first = np.diff(group[order], prepend=-1) != 0
        self.duration = np.where(first, 0.0, np.diff(times, prepend=times[0]))
        self.start = np.where(first, model.start_sd[tracks] ** 2, 0.0)
        self.midpoint = times - self.duration / 2
        animal = tracks if model.society else np.zeros_like(tracks)
        self.own = np.eye(model.animals)[animal]
        node, weight = network.between_nodes((times - model.first_time) / model.span, self.nodes)
        self.blend = (node * model.animals + animal, (node + 1) * model.animals + animal, weight)

        offset = fixes.position - model.origin[fixes.track]
        self.values = np.zeros((order.size, 2 // axes))
        self.direction = None
        if model.elliptical:
            angle = np.zeros(order.size)
            angle[self.seen] = (fixes.angle[:, None] + self.LOOKS[:2]).ravel()
            angle[self.asked] = self.LOOKS
            self.direction = np.column_stack([np.cos(angle), np.sin(angle)])
            self.values[self.seen, 0] = (np.repeat(offset, 2, axis=0) * self.direction[self.seen]).sum(axis=1)
        else:
            self.values[self.seen] = offset
        self._identity = np.eye(model.animals)[None]

    def _delayed(self, inertia: float) -> tuple[Index, Index, Array]:
        share = (self.midpoint + _DELAY * inertia - self.model.first_time) / self.model.span
        node, weight = network.between_nodes(share, self.nodes)
        return node, node + 1, weight

    def series(self, parameters: Array, levels: Levels, mixing: Array | None = None) -> kalman.Series:
        """The state-space model at these parameters. The social kernel enters the design or the coupling."""
        model, animals = self.model, self.model.animals
        mixing = model.mixing(parameters) if mixing is None else mixing
        scales = np.exp(parameters[: model.scalars])
        inertia = scales[INERTIA]
        design = self.own
        coupling: NDArray[np.floating] = self._identity
        if self.shares_velocity:
            table = (mixing @ mixing.transpose(0, 2, 1)).reshape(self.nodes, -1)
            coupling = network.interpolate(table, *self._delayed(inertia)).reshape(-1, animals, animals)
        elif model.society:
            design = network.interpolate(mixing.reshape(-1, animals), *self.blend)
        if self.direction is not None:
            design = (design[:, :, None] * self.direction[:, None, :]).reshape(-1, 2 * animals)
            coupling = np.kron(coupling, np.eye(2))
        noise = np.full(self.duration.size, np.inf)
        noise[self.seen] = self.nominal * (scales[ERRORS:] ** 2)[self.error_class] * _INFLATION[levels]
        drive = coupling * (scales[MOVEMENT] ** 2 * inertia)
        return kalman.Series(
            self.duration / inertia, self.start * scales[START] ** 2, design, drive, noise, self.values
        )

    def mixing_slope(self, parameters: Array, mixing: Array, d: kalman.Series) -> tuple[Array, float]:
        """The gradient in the mixing weights, and the part of that in the log inertia which comes of the delay."""
        animals = self.model.animals
        if not self.shares_velocity:
            slope = d.design
            if self.direction is not None:
                slope = np.einsum("kia,ka->ki", slope.reshape(-1, animals, 2), self.direction)
            return network.scatter(slope, *self.blend, self.nodes * animals).reshape(mixing.shape), 0.0
        inertia, movement = np.exp(parameters[:START])
        slope = d.coupling if self.direction is None else d.coupling[:, ::2, ::2] + d.coupling[:, 1::2, 1::2]
        slope = slope.reshape(len(slope), -1) * (movement**2 * inertia)
        before, after, weight = self._delayed(inertia)
        d_table = network.scatter(slope, before, after, weight, self.nodes).reshape(mixing.shape)
        change = np.diff((mixing @ mixing.transpose(0, 2, 1)).reshape(self.nodes, -1), axis=0)
        inside = (weight > 0) & (weight < 1)
        d_weight = np.vdot(slope[inside], change[before[inside]])
        return 2.0 * d_table @ mixing, float(d_weight * (self.nodes - 1) * _DELAY * inertia / self.model.span)
