"""One value from each profile, at the depth that the user asked for."""

from __future__ import annotations

import numpy as np

from sstpref.io.tracks.parse.table import Floats, Levels

SURFACE_DEPTH = 6.0
DEPTH_TOLERANCE = 6.0
#: Two levels further apart than this, and than the depth itself, are not interpolated.
MAX_LEVEL_GAP = 100.0
#: A pressure sensor at the surface reads a little below zero.
SHALLOWEST = -2.0


def at_depth(levels: Levels, rows: int, depth: float, tolerance: float) -> tuple[Floats, Floats]:
    """Each row's value at ``depth``, and the depth that it comes from. NaN where there is none.

    Down to `SURFACE_DEPTH` it is the shallowest level within ``tolerance``. Below that it is interpolated between the
    levels on either side, or failing those it is the nearest level within ``tolerance``.

    >>> levels = Levels(np.array([0, 0, 0]), np.array([4.0, 10.0, 30.0]), np.array([5.0, 4.0, 2.0]))
    >>> [float(at_depth(levels, 1, depth, 6.0)[0][0]) for depth in (6, 20, 50)]
    [5.0, 3.0, nan]
    """
    good = np.isfinite(levels.value) & np.isfinite(levels.depth) & (levels.depth >= SHALLOWEST)
    row, level, value = levels.row[good], np.maximum(levels.depth[good], 0.0), levels.value[good]

    def least(among: np.ndarray, score: Floats) -> tuple[Floats, Floats]:
        """The value and depth of each row's level with the least score."""
        index = np.flatnonzero(among)
        best = np.full(rows, np.inf)
        np.minimum.at(best, row[index], score[index])
        index = index[score[index] == best[row[index]]][::-1]
        values, depths = np.full((2, rows), np.nan)
        values[row[index]], depths[row[index]] = value[index], level[index]
        return values, depths

    distance = np.abs(level - depth)
    if depth <= SURFACE_DEPTH:
        return least(distance <= tolerance, level)
    nearest, nearest_depth = least(distance <= tolerance, distance)
    upper, top = least(level <= depth, distance)
    lower, bottom = least(level > depth, distance)
    between = bottom - top <= max(MAX_LEVEL_GAP, depth)
    interpolated = upper + (lower - upper) * (depth - top) / (bottom - top)
    return np.where(between, interpolated, nearest), np.where(between, depth, nearest_depth)


def depth_range(levels: Levels, rows: int) -> tuple[Floats, Floats]:
    """Each row's shallowest and deepest good level. NaN for a row that has none."""
    good = np.isfinite(levels.value) & np.isfinite(levels.depth)
    top, bottom = np.full((2, rows), np.nan)
    np.fmin.at(top, levels.row[good], levels.depth[good])
    np.fmax.at(bottom, levels.row[good], levels.depth[good])
    return top, bottom
