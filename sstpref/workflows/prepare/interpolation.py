"""Interpolating a grid: by a cubic in space, and in time by a curve that keeps each step's mean."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sstpref.compiled import kernel, pointer, subroutine
from sstpref.workflows.prepare.frame import Period

YEAR = 365.2425
# The curve's value where two steps meet, from the two steps on either side. It is exact for a cubic.
_EDGE = np.array([-1.0, 7.0, 7.0, -1.0]) / 12
# A step's curve is a parabola in the share u of the step that has passed. These are its coefficients of 1, u and u², as
# weights on the five steps around it.
_PARABOLA = np.array([[1.0, 0, 0], [-4, 6, -2], [3, -6, 3]]) @ np.array([[*_EDGE, 0], [0, 0, 1, 0, 0], [0, *_EDGE]])


class Blend(NamedTuple):
    """Which steps to add up, and with what weights. Both are (time, term)."""

    steps: np.ndarray
    weights: np.ndarray

    def total(self, shares: np.ndarray | float, size: int) -> np.ndarray:
        """Each step's weight in a sum over the times."""
        return np.bincount(self.steps.ravel(), (self.weights * np.reshape(shares, (-1, 1))).ravel(), size)


def linear_blend(stamps: np.ndarray, days: np.ndarray, cyclic: bool) -> Blend:
    """Straight lines between the values at ``stamps``, which are days into the year if ``cyclic``."""
    order = np.argsort(stamps)
    knots = stamps[order]
    if cyclic:
        days, order = days % YEAR, np.r_[order[-1], order, order[0]]
        knots = np.r_[knots[-1] - YEAR, knots, knots[0] + YEAR]
    before = np.clip(np.searchsorted(knots, days, "right") - 1, 0, knots.size - 2)
    share = np.clip((days - knots[before]) / (knots[before + 1] - knots[before]), 0, 1)
    return Blend(order[before[:, None] + np.arange(2)], np.column_stack([1 - share, share]))


def month_edges(first: float, last: float) -> np.ndarray:
    """The days since 1970 on which months start, from the January before ``first`` to the one after ``last``."""
    years = np.floor([first, last]).astype("datetime64[D]").astype("datetime64[Y]")
    months = np.arange(years[0].astype("datetime64[M]"), (years[1] + 1).astype("datetime64[M]") + 1)
    return months.astype("datetime64[D]").astype(float)


def curve_at(edges: np.ndarray | None, days: np.ndarray) -> Blend:
    """The curve whose mean between two ``edges`` is that step's value. Without edges, the steps are calendar months.

    >>> blend = curve_at(np.arange(6.0), np.array([2.25]))
    >>> float((blend.weights * (10 * blend.steps + 5)).sum().round(9))
    22.5
    """
    bounds = month_edges(days.min(), days.max()) if edges is None else edges
    step = np.clip(np.searchsorted(bounds, days, "right") - 1, 0, bounds.size - 2)
    share = np.clip((days - bounds[step]) / (bounds[step + 1] - bounds[step]), 0, 1)
    return _around(step, np.column_stack([np.ones(share.size), share, share**2]) @ _PARABOLA, edges)


def curve_mean(edges: np.ndarray | None, period: Period) -> np.ndarray:
    """Each step's weight in the exact mean of that curve over a period. Past the last edge the curve is level."""
    bounds = month_edges(*period) if edges is None else edges
    size = 12 if edges is None else edges.size - 1
    start, end = period
    if end - start < 1e-6:
        return curve_at(edges, np.array([start])).total(1.0, size)
    cuts = np.r_[start, bounds[(bounds > start) & (bounds < end)], end]
    # Two-point Gauss quadrature is exact on each piece.
    lengths = np.diff(cuts)
    days = cuts[:-1, None] + lengths[:, None] * (0.5 + np.array([-0.5, 0.5]) / np.sqrt(3))
    return curve_at(edges, days.ravel()).total(np.repeat(lengths, 2) / (2 * (end - start)), size)


def _around(step: np.ndarray, weights: np.ndarray, edges: np.ndarray | None) -> Blend:
    steps = step[:, None] + np.arange(-2, 3)
    if edges is None:
        return Blend(steps % 12, weights)
    _fold_rows(step - 2, weights, edges.size - 1)
    return Blend(np.clip(steps, 0, edges.size - 2), weights)


def fractional_index(axis: np.ndarray, values: np.ndarray, smooth: bool) -> np.ndarray:
    """Where ``values`` lie along ``axis``, counted in cells. NaN beyond the outer cells' edges."""
    padded = np.concatenate([[1.5 * axis[0] - 0.5 * axis[1]], axis, [1.5 * axis[-1] - 0.5 * axis[-2]]])
    if not smooth:
        return np.interp(values, padded, np.clip(np.arange(-1, axis.size + 1), 0, axis.size - 1), np.nan, np.nan)
    # A pole is on the very edge, and rounding must not put it outside.
    values = np.where(
        np.abs(values - np.clip(values, padded[0], padded[-1])) < 1e-9, values.clip(*padded[[0, -1]]), values
    )
    index = np.r_[-0.5, np.arange(axis.size), axis.size - 0.5]
    if np.ptp(np.diff(axis)) < 1e-9 * (axis[1] - axis[0]):
        return np.interp(values, padded, index, np.nan, np.nan)
    from scipy.interpolate import PchipInterpolator

    return PchipInterpolator(padded, index, extrapolate=False)(values)


def sample(values: np.ndarray, where: np.ndarray, steps: np.ndarray, shares: np.ndarray, cubic: bool) -> np.ndarray:
    """``values`` (step, y, x) at fractional indices ``where`` (2, point), blended by a row for each point or for all.

    The cubic passes through the cells' values, has a continuous gradient, and reaches only two cells each way.
    """
    inside, result = np.isfinite(where).all(axis=0), np.empty(where.shape[1])
    places, scratch = np.ascontiguousarray(np.where(inside, where, 0.0)), (np.empty(8, np.int64), np.empty(8))
    _sample(values, places, np.ascontiguousarray(steps), np.ascontiguousarray(shares), cubic, *scratch, result)
    return np.where(inside, result, np.nan)


@subroutine
def _fold(first: Any, weights: Any, count: int, size: int) -> None:
    """Move weights off the places beyond an axis, as if its values ran on in a straight line."""
    for slot in range(count):
        index = first + slot
        if index < 0 or index >= size:
            end, inward = (-first, 1) if index < 0 else (size - 1 - first, -1)
            beyond = (end - slot) * inward
            weights[end] += (1 + beyond) * weights[slot]
            weights[end + inward] -= beyond * weights[slot]
            weights[slot] = 0.0


@kernel
def _fold_rows(first: np.ndarray, weights: np.ndarray, size: int) -> None:
    count = weights.shape[1]
    for row in range(first.size):
        _fold(first[row], pointer(weights, row * count), count, size)


@kernel
def _sample(
    values: np.ndarray,
    where: np.ndarray,
    steps: np.ndarray,
    shares: np.ndarray,
    cubic: bool,
    cells: np.ndarray,
    weights: np.ndarray,
    result: np.ndarray,
) -> None:
    """``cells`` and ``weights`` have room for four along each axis. The cubic is Keys' (1981) convolution."""
    count = 2 + 2 * cubic
    for point in range(result.size):
        for axis in range(2):
            size, cell, weight = values.shape[1 + axis], pointer(cells, 4 * axis), pointer(weights, 4 * axis)
            first = np.int64(where[axis, point] + 1) - 1  # An index may be as low as -1/2.
            u = where[axis, point] - first
            weight[0], weight[1] = 1 - u, u
            if cubic:
                first -= 1
                weight[0], weight[1] = -0.5 * u * (1 - u) * (1 - u), 1 + u * u * (1.5 * u - 2.5)
                weight[2], weight[3] = u * (0.5 + u * (2 - 1.5 * u)), -0.5 * u * u * (1 - u)
                _fold(first, weight, count, size)
            for i in range(count):
                cell[i] = 0 if first + i < 0 else first + i if first + i < size else size - 1
        total, blend = 0.0, point if steps.shape[0] > 1 else 0
        for term in range(steps.shape[1]):
            share, step = shares[blend, term], steps[blend, term]
            for j in range(count if share != 0 else 0):
                for i in range(4, 4 + count):
                    total += share * weights[j] * weights[i] * values[step, cells[j], cells[i]]
        result[point] = total
