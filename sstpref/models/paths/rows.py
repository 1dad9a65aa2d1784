"""A model's fixes as rows of the filter, and the way from its parameters to the filter's terms and back."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sstpref.models.paths import kalman, network
from sstpref.models.paths.layout import ERRORS, INERTIA, START, Array, Index, Layout
from sstpref.models.paths.passes import INFLATION

Levels = NDArray[np.int8]

# Three lags delay their input by three times the inertia, whereas the published kernel is centred.
_DELAY = 3.0


class Rows:
    """The fixes, and any positions asked for, laid out as rows for the filter.

    With round errors x and y are two columns of one row. An error ellipse couples them, so each axis then gets its
    own channels, a fix takes a row for each axis of its ellipse, and a question takes one for each of ``LOOKS``.

    The noise that drives a series is steady within a *cell*: a spell of the pace, or a part of one if velocities are
    shared, since ties then act between fixes too. The filter stops where cells meet, so questions change nothing.
    """

    # The variance along the diagonal gives the covariance of x and y.
    LOOKS = np.array([0.0, np.pi / 2, np.pi / 4])

    def __init__(self, model: Layout, track: Index | None = None, time: Array | None = None) -> None:
        self.model, fixes, nodes = model, model.fixes, model.network.nodes
        track = np.zeros(0, dtype=np.intp) if track is None else track
        time = np.zeros(0) if time is None else time
        axes, looks = (2, 3) if model.elliptical else (1, 1)
        self._parts = -(-(nodes - 1) // model.pace.spells) if model.shares == "velocity" else 1
        self._cells = model.pace.spells * self._parts
        stop_tracks, stops = self._stops()
        tracks = np.concatenate([np.repeat(fixes.track, axes), np.repeat(track, looks), stop_tracks])
        times = np.concatenate([np.repeat(fixes.time, axes), np.repeat(time, looks), stops])
        series = np.zeros_like(tracks) if model.society else tracks
        order = np.lexsort((times, series))
        place = np.argsort(order)
        seen = axes * fixes.track.size
        self.seen, self.asked = place[:seen], place[seen : seen + looks * track.size].reshape(-1, looks)
        self.error_class = fixes.error_class[:, :axes].ravel()
        self.nominal = fixes.error[:, :axes].ravel() ** 2

        tracks, times, series = tracks[order], times[order], series[order]
        first, stop = np.diff(series, prepend=-1) != 0, order >= order.size - stops.size
        self.cell = np.cumsum(stop) - stop + series
        self.duration = np.where(first, 0.0, np.diff(times, prepend=times[0]))
        self.start = np.where(first, model.start_sd[tracks] ** 2, 0.0)
        animal = tracks if model.society else np.zeros_like(tracks)
        self._identity = np.eye(model.animals)
        self.own = self._identity[animal]
        node, weight = network.between_nodes((times - model.first_time) / model.span, nodes)
        # Takes the mixing weights, as ``(node and animal, partner)``, to each row's design.
        before = node * model.animals + animal
        self._blend = network.blend(before, before + model.animals, weight, nodes * model.animals)

        offset = fixes.position - model.origin[fixes.track]
        self.values = np.zeros((order.size, 2 // axes))
        self.direction = np.ones((order.size, 1))
        if model.elliptical:
            angle = np.zeros(order.size)
            angle[self.seen] = (fixes.angle[:, None] + self.LOOKS[:2]).ravel()
            angle[self.asked] = self.LOOKS
            self.direction = np.column_stack([np.cos(angle), np.sin(angle)])
            self.values[self.seen, 0] = (np.repeat(offset, 2, axis=0) * self.direction[self.seen]).sum(axis=1)
        else:
            self.values[self.seen] = offset

    def _stops(self) -> tuple[Index, Array]:
        """The series and the time of each meeting of two cells."""
        model, fixes = self.model, self.model.fixes
        firsts = np.searchsorted(fixes.track, np.arange(model.series))
        begin, end = np.minimum.reduceat(fixes.time, firsts), np.maximum.reduceat(fixes.time, firsts)
        times = begin[:, None] + (end - begin)[:, None] * np.arange(1, self._cells) / self._cells
        return np.repeat(np.arange(model.series), self._cells - 1), times.ravel()

    def movement_at_fixes(self, parameters: Array) -> float:
        """The root mean square of the movement SD, over the fixes' animals and spells."""
        variance = (self._drive(parameters)[self.cell[self.seen]] * self.own[self.seen]).sum(axis=1)
        return float(np.sqrt(variance.mean() / np.exp(parameters[INERTIA])))

    def _drive(self, parameters: Array) -> Array:
        """The variance of each animal's own noise, as ``(cell, animal)``."""
        variance = np.exp(2.0 * self.model.log_movement(parameters) + parameters[INERTIA])
        return np.repeat(variance.reshape(-1, self.model.animals), self._parts, axis=0)

    def _delayed(self, parameters: Array, mixing: Array) -> tuple[Array, Index, Array]:
        """The mixing weights when each cell's noise takes effect, the node before then, and the next one's weight."""
        share = (np.arange(self._cells) + 0.5) / self._cells + _DELAY * np.exp(parameters[INERTIA]) / self.model.span
        node, weight = network.between_nodes(share, len(mixing))
        return mixing[node] + weight[:, None, None] * (mixing[node + 1] - mixing[node]), node, weight

    def series(self, parameters: Array, levels: Levels, mixing: Array | None = None) -> kalman.Series:
        """The state-space model at these parameters. The social kernel enters the design or the coupling."""
        model = self.model
        mixing = model.mixing(parameters) if mixing is None else mixing
        scales = np.exp(parameters[: model.scalars])
        design, coupling = self.own, self._drive(parameters)[:, None] * self._identity
        if model.shares == "velocity":
            delayed = self._delayed(parameters, mixing)[0]
            coupling = delayed @ coupling @ delayed.transpose(0, 2, 1)
        elif model.shares == "position":
            design = self._blend @ mixing.reshape(-1, model.animals)
        noise = np.full(self.duration.size, np.inf)
        noise[self.seen] = self.nominal * (scales[ERRORS:] ** 2)[self.error_class] * INFLATION[levels]
        return kalman.Series(
            step=self.duration / scales[INERTIA],
            start=self.start * scales[START] ** 2,
            design=design,
            direction=self.direction,
            coupling=coupling,
            cell=self.cell,
            noise=noise,
            values=self.values,
        )

    def carry_back(self, parameters: Array, mixing: Array, d: kalman.Slopes) -> tuple[Array, Array, float]:
        """The gradient in the log movement SDs, in the mixing weights, and in the log inertia through the delay."""
        model, drive, nodes = self.model, self._drive(parameters), len(mixing)
        d_drive, d_mixing, d_inertia = d.coupling.diagonal(axis1=1, axis2=2), np.zeros(mixing.shape), 0.0
        if model.shares == "velocity":
            delayed, before, weight = self._delayed(parameters, mixing)
            product = d.coupling @ delayed
            d_drive = (delayed * product).sum(axis=1)
            d_delayed = 2.0 * product * drive[:, None]
            d_mixing = network.blend(before, before + 1, weight, nodes).T @ d_delayed.reshape(self._cells, -1)
            inside = (weight > 0) & (weight < 1)
            d_share = np.vdot(d_delayed[inside], np.diff(mixing, axis=0)[before[inside]]) * (nodes - 1)
            d_inertia = float(d_share * _DELAY * np.exp(parameters[INERTIA]) / model.span)
        elif d.design.size:
            d_mixing = self._blend.T @ d.design
        d_movement = 2.0 * (d_drive * drive).reshape(model.series, -1, self._parts, model.animals).sum(axis=2)
        return d_movement, d_mixing.reshape(mixing.shape), d_inertia
