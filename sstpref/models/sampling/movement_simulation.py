"""Tracks drawn from the preferential correlated random walk, as in the paper's Appendix D.1."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sstpref.errors import InputError
from sstpref.models.families import logistic

HALF_WIDTH = 150.0
_MEAN_INTERVAL = 0.1
_FIRST_BEHAVIOUR = -1.5
_BURN_IN = 60
_BATCH, _MAX_BATCHES = 64, 60
_PROBES = 0.01 * np.array([[0.0, 0.0], [1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]])


@dataclass(frozen=True)
class Walk:
    """Every ``thin``-th position is kept, up to ``readings`` of them."""

    temperature: Callable[[np.ndarray], np.ndarray]
    alpha: float
    sigma_move: float
    sigma_beta: float
    readings: int
    thin: int

    def tracks(self, count: int, random: np.random.Generator) -> list[tuple[np.ndarray, np.ndarray]]:
        """Times and positions. A track ends where it leaves the square, and is redrawn if a fifth of it is lost."""
        found: list[tuple[np.ndarray, np.ndarray]] = []
        steps = _BURN_IN + self.readings * self.thin
        for _ in range(_MAX_BATCHES):
            times, positions = self._batch(steps, max(_BATCH, 4 * count), random)
            inside = np.logical_and.accumulate((np.abs(positions) <= HALF_WIDTH).all(axis=2), axis=0).sum(axis=0)
            for animal in np.flatnonzero(5 * (inside - _BURN_IN) >= 4 * (steps - _BURN_IN)):
                kept = slice(_BURN_IN, inside[animal], self.thin)
                found.append((times[kept, animal] - times[_BURN_IN, animal], positions[kept, animal]))
            if len(found) >= count:
                return found[:count]
        raise InputError(
            "Nearly every simulated track leaves the domain. Ask for fewer readings or a lower sigma_move."
        )

    def _batch(self, steps: int, size: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        intervals = random.exponential(_MEAN_INTERVAL, (steps, size, 1))
        behaviour = _FIRST_BEHAVIOUR + np.cumsum(
            self.sigma_beta * np.sqrt(intervals) * random.normal(size=intervals.shape), 0
        )
        jolts = self.sigma_move / np.sqrt(intervals) * random.normal(size=(steps, size, 2))
        positions, velocity = np.empty((steps, size, 2)), np.zeros((size, 2))
        positions[0] = random.uniform(-HALF_WIDTH, HALF_WIDTH, (size, 2))
        for step, foraging in enumerate(logistic(behaviour[1:]), 1):
            probes = positions[step - 1] + _PROBES[:, None]
            here, east, west, north, south = self.temperature(probes.reshape(-1, 2)).reshape(5, size)
            drift = -self.alpha * here[:, None] * np.column_stack([east - west, north - south]) / 0.02
            velocity = foraging * drift + (1 - foraging) * velocity + jolts[step]
            positions[step] = positions[step - 1] + velocity * intervals[step]
        return np.cumsum(intervals[..., 0], axis=0), positions
