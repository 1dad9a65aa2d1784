"""The priors, and the posterior density of the parameters with the paths integrated out."""

from __future__ import annotations

import threading

import numpy as np

from sstpref.models.paths import kalman
from sstpref.models.paths.layout import ERRORS, INERTIA, MOVEMENT, START, Array, Fixes, Layout, Society, typical_steps
from sstpref.models.paths.network import LinkNetwork
from sstpref.models.paths.rows import Levels, Rows

# Past this many prior SDs a wall rises, or exactly repeated positions would drive a scale to zero.
_WALL, _WALL_STIFFNESS = 3.5, 200.0


class PathModel(Layout):
    """The priors of the scalars are wide log-normals, centred on the data's own steps so that units do not matter."""

    def __init__(self, fixes: Fixes, society: Society | None = None, spells: int | None = None) -> None:
        super().__init__(fixes, society, spells)
        duration, _, movement = typical_steps(fixes.track, fixes.time, fixes.position)
        error = float(np.median(fixes.error))
        self.prior_mean = np.zeros(self.scalars)
        self.prior_mean[:START] = np.log([duration, movement or error / np.sqrt(duration)])
        self.prior_sd = np.concatenate([[2.0, 2.0, 1.5 if society else 0.0], fixes.class_doubt])
        self.free = np.flatnonzero(self.prior_sd)
        self._prior_scale = np.divide(1.0, self.prior_sd, out=np.zeros(self.scalars), where=self.prior_sd > 0)
        self.rows = Rows(self)
        self._scratch: dict[int, Array] = {}  # for each thread

    def log_density(self, parameters: Array, levels: Levels) -> tuple[float, Array]:
        """The log of the likelihood times the prior, and its gradient, given the spreads and the outlier ``levels``."""
        slope = np.zeros(self.size)
        standard = (parameters[: self.scalars] - self.prior_mean) * self._prior_scale
        if not (np.abs(standard).max() < 3 * _WALL and np.isfinite(parameters).all()):
            return -np.inf, slope
        rows, mixing = self.rows, self.mixing(parameters)
        series = rows.series(parameters, levels, mixing)
        if (thread := threading.get_ident()) not in self._scratch:
            self._scratch[thread] = kalman.scratch_for(series, self.shares == "position" and self.network.size > 0)
        value, d = kalman.gradient(series, self._scratch[thread])

        d_movement, d_mixing, d_inertia = rows.carry_back(parameters, mixing, d)
        slope[MOVEMENT] = d_movement.sum()
        slope[INERTIA] = slope[MOVEMENT] / 2.0 - d.step @ series.step + d_inertia
        slope[START] = 2.0 * (d.start @ series.start)
        noise = d.noise[rows.seen] * series.noise[rows.seen]
        slope[ERRORS : self.scalars] = 2.0 * np.bincount(rows.error_class, noise)
        self.pace_weights(slope)[:] = self.pace.slope(d_movement)
        if isinstance(self.network, LinkNetwork):
            self.network_weights(slope)[:] = self.network.slope(self.network_weights(parameters), d_mixing)

        weights, precision = self.weights(parameters), self.weight_precision(parameters)
        value += 0.5 * (self.series * np.log(precision).sum() - np.vdot(weights, weights * precision))
        self.weights(slope)[:] -= weights * precision
        beyond = standard - np.minimum(np.maximum(standard, -_WALL), _WALL)
        value -= 0.5 * (standard @ standard + _WALL_STIFFNESS * (beyond @ beyond))
        slope[: self.scalars] -= (standard + _WALL_STIFFNESS * beyond) * self._prior_scale
        return value, slope
