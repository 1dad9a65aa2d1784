"""The four states of a smoothed Brownian path, and how a step of time moves their means and covariances.

The inertial kernel has the power spectrum ``(1 + (inertia * frequency)**2)**-3``, and so have three first-order lags
in a row. A smoothed Brownian path is therefore exactly a Markov process with four states: the position, and three
lags of which the first is the velocity. Time is in units of the inertia throughout.

A *channel* is one such process. A vector over the states of all channels is a row of a table, with state ``a`` of
channel ``i`` in column ``a * width + i``. The width is the number of channels, padded with zeros to whole lanes.
A matrix has such a row at ``4 * i + a``.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sstpref.compiled import inlined, kernel
from sstpref.models.paths.lanes import LANES, load, store, total

Array = NDArray[np.float64]

STATES = 4
_STATIONARY = np.array([[0, 0, 0, 0], [0, 3, 3, 2], [0, 3, 4, 4], [0, 2, 4, 8]]) / 16.0


def transitions(step: Array, start: Array) -> tuple[Array, Array]:
    """For each row, the six distinct entries of the transition matrix, and the covariance that the step adds."""
    moves, added = np.empty((step.size, 6)), np.empty((step.size, STATES, STATES))
    _fill_transitions(step, moves, added)
    added[start > 0.0] = _STATIONARY
    return moves, added


@kernel
def _fill_transitions(step: Array, moves: Array, added: Array) -> None:
    for k in range(step.size):
        u = step[k]
        e0 = math.exp(-u) if u < 60.0 else 0.0
        e1 = e0 * u
        e2 = e1 * u / 2.0
        g1 = 1.0 - e0
        g2 = g1 - e1
        g3 = g2 - e2
        moves[k, 0], moves[k, 1], moves[k, 2], moves[k, 3], moves[k, 4], moves[k, 5] = g1, g2, g3, e0, e1, e2
        # The integrals of s**n * exp(-2 s) over the step.
        i0 = (1.0 - e0 * e0) / 2.0
        i1 = (i0 - e0 * e1) / 2.0
        i2 = i1 - e1 * e1 / 2.0
        i3 = 1.5 * i2 - e1 * e2
        i4 = 2.0 * (i3 - e2 * e2)
        added[k, 1, 1], added[k, 1, 2], added[k, 1, 3] = i4 / 4.0, i3 / 2.0, i2 / 2.0
        added[k, 2, 2], added[k, 2, 3], added[k, 3, 3] = i2, i1, i0
        # The four states sum to the Brownian motion itself, which gives the position's entries.
        added[k, 0, 1] = g3 - i4 / 4.0 - i3 / 2.0 - i2 / 2.0
        added[k, 0, 2] = g2 - i3 / 2.0 - i2 - i1
        added[k, 0, 3] = g1 - i2 / 2.0 - i1 - i0
        added[k, 0, 0] = max(u - g1 - g2 - g3 - added[k, 0, 1] - added[k, 0, 2] - added[k, 0, 3], 0.0)
        for a in range(1, STATES):
            for b in range(a):
                added[k, a, b] = added[k, b, a]


@inlined
def move_at(moves: Array, k: int) -> tuple:
    return moves[k, 0], moves[k, 1], moves[k, 2], moves[k, 3], moves[k, 4], moves[k, 5]


@inlined
def advance(x0: Any, x1: Any, x2: Any, x3: Any, move: tuple) -> tuple:
    """The states after a step, as floats or as lanes."""
    g1, g2, g3, e0, e1, e2 = move
    return x0 + g1 * x1 + g2 * x2 + g3 * x3, e0 * x1 + e1 * x2 + e2 * x3, e0 * x2 + e1 * x3, e0 * x3


@inlined
def _carry(x: tuple, move: tuple, back: bool) -> tuple:
    """:func:`advance`, or its transpose if ``back``."""
    x0, x1, x2, x3 = x
    if not back:
        return advance(x0, x1, x2, x3, move)
    g1, g2, g3, e0, e1, e2 = move
    return x0, g1 * x0 + e0 * x1, g2 * x0 + e1 * x1 + e0 * x2, g3 * x0 + e2 * x1 + e1 * x2 + e0 * x3


@inlined
def _get(table: Array, row: int, j: int) -> tuple:
    """The four states of the channels in the lanes from ``j``."""
    w = table.shape[1] >> 2
    return load(table, row, j), load(table, row, w + j), load(table, row, 2 * w + j), load(table, row, 3 * w + j)


@inlined
def _put(table: Array, row: int, j: int, x: tuple) -> None:
    w = table.shape[1] >> 2
    store(table, row, j, x[0])
    store(table, row, w + j, x[1])
    store(table, row, 2 * w + j, x[2])
    store(table, row, 3 * w + j, x[3])


@inlined
def carry(vectors: Array, matrix: Array, moves: Array, k: int, back: bool) -> None:
    """Take each of ``vectors``, and both sides of ``matrix``, through step ``k`` or ``back`` through its transpose."""
    move = move_at(moves, k)
    for j in range(0, matrix.shape[1] >> 2, LANES):
        for row in range(len(vectors)):
            _put(vectors, row, j, _carry(_get(vectors, row, j), move, back))
        for row in range(0, len(matrix), STATES):
            a, b = _carry(_get(matrix, row, j), move, back), _carry(_get(matrix, row + 1, j), move, back)
            c, d = _carry(_get(matrix, row + 2, j), move, back), _carry(_get(matrix, row + 3, j), move, back)
            p, q = _carry((a[0], b[0], c[0], d[0]), move, back), _carry((a[1], b[1], c[1], d[1]), move, back)
            r, s = _carry((a[2], b[2], c[2], d[2]), move, back), _carry((a[3], b[3], c[3], d[3]), move, back)
            _put(matrix, row, j, (p[0], q[0], r[0], s[0]))
            _put(matrix, row + 1, j, (p[1], q[1], r[1], s[1]))
            _put(matrix, row + 2, j, (p[2], q[2], r[2], s[2]))
            _put(matrix, row + 3, j, (p[3], q[3], r[3], s[3]))


@inlined
def clear(table: Array, first: int, rows: int) -> None:
    """``table[first : first + rows] = 0``."""
    for row in range(first, first + rows):
        for j in range(0, table.shape[1], LANES):
            store(table, row, j, 0.0)


@inlined
def add(target: Array, row: int, weight: float, source: Array, other: int) -> None:
    """``target[row] += weight * source[other]``."""
    for j in range(0, target.shape[1] >> 2, LANES):
        x, y = _get(target, row, j), _get(source, other, j)
        _put(target, row, j, (x[0] + weight * y[0], x[1] + weight * y[1], x[2] + weight * y[2], x[3] + weight * y[3]))


@inlined
def dot(left: Array, row: int, right: Array, other: int) -> float:
    """``left[row] @ right[other]``."""
    sums = 0.0 * load(left, row, 0)
    for j in range(0, left.shape[1] >> 2, LANES):
        x, y = _get(left, row, j), _get(right, other, j)
        sums = sums + (x[0] * y[0] + x[1] * y[1] + (x[2] * y[2] + x[3] * y[3]))
    return total(sums)


@kernel
def accumulate(start: Array, moves: Array, shocks: Array, positions: Array) -> None:
    """Fill ``positions`` (row, process) from the ``shocks`` (row, process, state) that each row adds."""
    for i in range(shocks.shape[1]):
        x0 = x1 = x2 = x3 = 0.0
        for k in range(len(shocks)):
            if start[k] > 0.0:
                x0 = x1 = x2 = x3 = 0.0
            x0, x1, x2, x3 = advance(x0, x1, x2, x3, move_at(moves, k))
            x0, x1, x2, x3 = x0 + shocks[k, i, 0], x1 + shocks[k, i, 1], x2 + shocks[k, i, 2], x3 + shocks[k, i, 3]
            positions[k, i] = x0
