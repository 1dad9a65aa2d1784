"""The pace: the log of a factor on the movement SD, which differs between animals and between spells of time.

Each series of the filter (a lone track, or a whole group) is cut into equal *spells*. Every animal has a curve of its
own over them, and a group has one more that all follow. A *spread* is the SD of one of these two kinds of curve.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sstpref.models.paths.network import leading_functions

Array = NDArray[np.float64]

# In place of a number of spells: one pace for all animals at all times, as in format version 1.
STEADY = 0
_FIXES_PER_SPELL, _MOST_SPELLS = 5, 20
# The correlation of one spell with the next, and the share of a curve's variance that lasts throughout.
_PERSISTENCE, _LASTING = 0.7, 0.25
# The inverse gamma prior of a squared spread. Its median lets the pace differ by a quarter, and its tail is long.
SPREAD_SHAPE, SPREAD_SCALE = 1.0, 0.04


def spells_for(fixes: int, tracks: int) -> int:
    """As many spells as the fixes can tell apart, within a bound on the work.

    >>> spells_for(240, 4), spells_for(3, 1), spells_for(100_000, 2)
    (12, 1, 20)
    """
    return min(max(round(fixes / tracks / _FIXES_PER_SPELL), 1), _MOST_SPELLS)


class Pace:
    """Paces from ``size`` weights for each series. There are none if ``spells`` is ``STEADY``."""

    def __init__(self, animals: int, spells: int) -> None:
        self.animals, self.spells = animals, max(spells, 1)
        lag = np.abs(np.subtract.outer(np.arange(self.spells), np.arange(self.spells)))
        self.basis = leading_functions(_LASTING + (1.0 - _LASTING) * _PERSISTENCE**lag, spells)
        # How much of each curve each animal follows.
        self._follows = np.eye(1) if animals == 1 else np.hstack([np.eye(animals), np.ones((animals, 1))])
        # For each weight, which spread is its prior SD.
        self.kind = np.repeat(np.arange(self._follows.shape[1]) // animals, spells)
        self.size, self.spreads = self.kind.size, np.unique(self.kind).size

    def logs(self, weights: Array) -> Array:
        """Paces ``(series, spell, animal)``, from weights ``(series, weight)``."""
        curves = weights.reshape(len(weights), self._follows.shape[1], self.basis.shape[1])
        return self.basis @ curves.transpose(0, 2, 1) @ self._follows.T

    def slope(self, d_logs: Array) -> Array:
        """A gradient in the paces, carried back to the weights."""
        return ((d_logs @ self._follows).transpose(0, 2, 1) @ self.basis).reshape(len(d_logs), self.size)
