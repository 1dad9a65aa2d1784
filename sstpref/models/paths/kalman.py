"""The chain as a state-space model: likelihood, gradient, smoothing and draws in time linear in the rows.

The inertial kernel has the power spectrum ``(1 + (inertia * frequency)**2)**-3``, and so have three first-order lags
in a row. A smoothed Brownian path is therefore exactly a Markov process with four states: the position, and three
lags of which the first is the velocity. Time is in units of the inertia throughout.

A *channel* is one such process. Each *row* advances time by ``step`` and then sees the channels' positions weighted
by ``design``, with error variance ``noise``. An infinite ``noise`` asks for a prediction. A row whose ``start`` is
positive begins a new series, with that variance of position. Columns of ``values`` share one covariance.
``coupling`` is the covariance of the white noise that drives the channels: one matrix, or one for each row.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

STATES = 4
# An outlier of level k has its error SD multiplied by OUTLIER_FACTOR**k.
OUTLIER_FACTOR = 3.0
OUTLIER_LEVELS = 9

# Not the whole of fastmath, which would assume that nothing is infinite.
_FAST = {"contract", "reassoc", "arcp", "nsz"}
_compiled = numba.njit(cache=True, fastmath=_FAST, error_model="numpy", nogil=True)
_STATIONARY = np.array([[0, 0, 0, 0], [0, 3, 3, 2], [0, 3, 4, 4], [0, 2, 4, 8]]) / 16.0


class Series(NamedTuple):
    step: Array
    start: Array
    design: Array
    coupling: Array
    noise: Array
    values: Array


@_compiled
def transitions(step: Array, start: Array) -> tuple[Array, Array]:
    """For each row, the six distinct entries of the transition matrix, and the covariance that the step adds."""
    moves = np.zeros((step.size, 6))
    added = np.zeros((step.size, STATES, STATES))
    for k in range(step.size):
        u = step[k]
        if start[k] > 0.0:
            for a in range(STATES):
                for b in range(STATES):
                    added[k, a, b] = _STATIONARY[a, b]
            continue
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
    return moves, added


@_compiled
def _advance(x0: float, x1: float, x2: float, x3: float, move: tuple) -> tuple[float, float, float, float]:
    g1, g2, g3, e0, e1, e2 = move
    return x0 + g1 * x1 + g2 * x2 + g3 * x3, e0 * x1 + e1 * x2 + e2 * x3, e0 * x2 + e1 * x3, e0 * x3


@_compiled
def _retreat(x0: float, x1: float, x2: float, x3: float, move: tuple) -> tuple[float, float, float, float]:
    """The transpose of :func:`_advance`."""
    g1, g2, g3, e0, e1, e2 = move
    return x0, g1 * x0 + e0 * x1, g2 * x0 + e1 * x1 + e0 * x2, g3 * x0 + e2 * x1 + e1 * x2 + e0 * x3


@_compiled
def _forward(series: tuple, moves: Array, added: Array, covariances: Array) -> tuple:
    """The Kalman filter: the log likelihood, and what was known just before each row.

    That is the covariance of the state with the row's signal, the signal's variance and the residual. The gradient
    also needs the state's mean and covariance, which are kept unless ``covariances`` is empty.
    """
    step, start, design, coupling, noise, values = series
    rows, channels = design.shape
    columns, size = values.shape[1], STATES * channels
    spread, variance, residual = np.zeros((rows, size)), np.empty(rows), np.empty((rows, columns))
    means = np.empty((len(covariances), columns, size))
    m, p = np.zeros((columns, size)), np.zeros((size, size))
    total = 0.0
    for k in range(rows):
        if start[k] > 0.0:
            m.fill(0.0)
            p.fill(0.0)
            for i in range(channels):
                p[4 * i, 4 * i] = start[k]
        elif step[k] > 0.0:
            move = (moves[k, 0], moves[k, 1], moves[k, 2], moves[k, 3], moves[k, 4], moves[k, 5])
            for i in range(channels):
                a, b, c, d = 4 * i, 4 * i + 1, 4 * i + 2, 4 * i + 3
                for j in range(columns):
                    m[j, a], m[j, b], m[j, c], m[j, d] = _advance(m[j, a], m[j, b], m[j, c], m[j, d], move)
                for j in range(size):
                    p[a, j], p[b, j], p[c, j], p[d, j] = _advance(p[a, j], p[b, j], p[c, j], p[d, j], move)
                for j in range(size):
                    p[j, a], p[j, b], p[j, c], p[j, d] = _advance(p[j, a], p[j, b], p[j, c], p[j, d], move)
        if start[k] > 0.0 or step[k] > 0.0:
            now = min(k, len(coupling) - 1)
            for i in range(channels):
                for j in range(channels):
                    weight = coupling[now, i, j]
                    if weight != 0.0:
                        for a in range(STATES):
                            for b in range(STATES):
                                p[4 * i + a, 4 * j + b] += weight * added[k, a, b]
        if len(covariances):
            # Where no time passed, only the positions' rows are read.
            for a in range(0, size, 1 if step[k] > 0.0 else STATES):
                for b in range(size):
                    covariances[k, a, b] = p[a, b]
            for j in range(columns):
                for a in range(size):
                    means[k, j, a] = m[j, a]

        for i in range(channels):
            weight = design[k, i]
            for a in range(size):
                spread[k, a] += weight * p[4 * i, a]
        signal = 0.0
        for i in range(channels):
            signal += design[k, i] * spread[k, 4 * i]
        variance[k] = max(signal, 0.0)
        precision = 1.0 / (variance[k] + noise[k])
        for j in range(columns):
            error = values[k, j]
            for i in range(channels):
                error -= design[k, i] * m[j, 4 * i]
            residual[k, j] = error
            total -= 0.5 * error * error * precision
            for a in range(size):
                m[j, a] += spread[k, a] * (error * precision)
        if precision > 0.0:
            total += 0.5 * columns * math.log(precision / (2.0 * math.pi))
            for a in range(size):
                gain = spread[k, a] * precision
                for b in range(size):
                    p[a, b] -= gain * spread[k, b]
    return total, spread, variance, residual, means, covariances


@_compiled
def _draw_level(base: float, others: float, squared: float, columns: int, rate: float, uniform: float) -> int:
    """An outlier level, given the squared distance from the other rows' prediction and that prediction's variance."""
    logs = np.empty(OUTLIER_LEVELS)
    best, log_rate, log_rest = -math.inf, math.log(rate), math.log1p(-rate)
    for level in range(OUTLIER_LEVELS):
        total = others + base
        prior = level * log_rate + (log_rest if level < OUTLIER_LEVELS - 1 else 0.0)
        logs[level] = prior - 0.5 * (columns * math.log(total) + squared / total)
        best = max(best, logs[level])
        base *= OUTLIER_FACTOR**2
    mass = 0.0
    for level in range(OUTLIER_LEVELS):
        mass += math.exp(logs[level] - best)
        logs[level] = mass
    level = 0
    while level < OUTLIER_LEVELS - 1 and logs[level] < uniform * mass:
        level += 1
    return level


@_compiled
def _backward(
    series: tuple, moves: Array, added: Array, filtered: tuple, levels: NDArray[np.int8], rate: float, dice: Array
) -> tuple[Array, Array, tuple]:
    """The smoother: mean and variance at each prediction row, and the gradient if the filter kept its states.

    Given uniform ``dice``, it also redraws ``levels`` in place, one row at a time with the paths integrated out.
    A sampler that conditioned on a path could not let go of an outlier through which that path ran.
    """
    step, start, design, coupling, noise, values = series
    _, spread, variance, residual, m, p = filtered
    rows, channels = design.shape
    columns, size = values.shape[1], STATES * channels
    kept = len(m)
    mean, remaining = np.zeros((rows, columns)), np.zeros(rows)
    d_step, d_start, d_noise = np.zeros(kept), np.zeros(kept), np.zeros(kept)
    d_design, d_coupling = np.zeros((kept, channels)), np.zeros((len(coupling) if kept else 0, channels, channels))
    # The slope and the curvature of the later rows' log likelihood, in the state's mean.
    r, n = np.zeros((columns, size)), np.zeros((size, size))
    pull, surprise = np.zeros(size), np.zeros(columns)
    for k in range(rows - 1, -1, -1):
        precision = 1.0 / (variance[k] + noise[k])
        explained, squared = 0.0, 0.0
        for a in range(size):
            total = 0.0
            for b in range(size):
                total += n[a, b] * spread[k, b]
            pull[a] = -total * precision
            explained += total * spread[k, a]
        for j in range(columns):
            total = 0.0
            for a in range(size):
                total += spread[k, a] * r[j, a]
            mean[k, j] = values[k, j] - residual[k, j] + total
            surprise[j] = (residual[k, j] - total) * precision
            squared += surprise[j] ** 2
        remaining[k] = max(variance[k] - explained, 0.0)
        # The reciprocal of the row's variance given every other row.
        alone = precision + explained * precision * precision

        if precision > 0.0:
            for i in range(channels):
                weight = design[k, i]
                for j in range(columns):
                    r[j, 4 * i] += weight * surprise[j]
                for a in range(size):
                    n[4 * i, a] += weight * pull[a]
            for i in range(channels):
                pull[4 * i] += alone * design[k, i]
            for a in range(size):
                for i in range(channels):
                    n[a, 4 * i] += pull[a] * design[k, i]

        if precision > 0.0 and dice.size:
            base = noise[k] / OUTLIER_FACTOR ** (2.0 * levels[k])
            level = _draw_level(base, max(1.0 / alone - noise[k], 0.0), squared / alone**2, columns, rate, dice[k])
            if level != levels[k]:
                levels[k] = level
                change = base * OUTLIER_FACTOR ** (2.0 * level) - noise[k]
                weight = change / (1.0 + change * alone)
                for a in range(size):
                    for j in range(columns):
                        r[j, a] -= weight * pull[a] * surprise[j]
                    for b in range(size):
                        n[a, b] -= weight * pull[a] * pull[b]

        if kept:
            d_noise[k] = 0.5 * (squared - columns * alone)
            now, stretch = min(k, len(coupling) - 1), 0.0
            for i in range(channels):
                a, b, c, d = 4 * i, 4 * i + 1, 4 * i + 2, 4 * i + 3
                total = 0.0
                for j in range(size):
                    total -= columns * p[k, a, j] * pull[j]
                for z in range(columns):
                    x0 = m[k, z, a]
                    for j in range(size):
                        x0 += p[k, a, j] * r[z, j]
                    total += surprise[z] * x0
                d_design[k, i] = total
                if step[k] > 0.0:
                    # A longer step lets each state feed the one before it, and each lag decay.
                    total = 0.0
                    for j in range(size):
                        total += p[k, b, j] * (n[a, j] - n[b, j]) + p[k, c, j] * (n[b, j] - n[c, j])
                        total += p[k, d, j] * (n[c, j] - n[d, j])
                    stretch -= columns * total
                    for z in range(columns):
                        x1, x2, x3 = m[k, z, b], m[k, z, c], m[k, z, d]
                        for j in range(size):
                            x1, x2, x3 = x1 + p[k, b, j] * r[z, j], x2 + p[k, c, j] * r[z, j], x3 + p[k, d, j] * r[z, j]
                        stretch += x1 * (r[z, a] - r[z, b]) + x2 * (r[z, b] - r[z, c]) + x3 * (r[z, c] - r[z, d])
                elif start[k] == 0.0:
                    continue
                for j in range(channels):
                    if coupling[now, i, j] == 0.0:
                        continue
                    total, last = 0.0, -columns * n[d, 4 * j + 3]
                    for row in range(STATES):
                        for column in range(STATES):
                            total -= n[a + row, 4 * j + column] * added[k, row, column]
                    total *= columns
                    for z in range(columns):
                        last += r[z, d] * r[z, 4 * j + 3]
                        for row in range(STATES):
                            for column in range(STATES):
                                total += r[z, a + row] * r[z, 4 * j + column] * added[k, row, column]
                    d_coupling[now, i, j] += 0.5 * total
                    # It also lets more white noise into the last lag.
                    stretch += 0.5 * last * coupling[now, i, j]
            d_step[k] = stretch

        if start[k] > 0.0:
            if kept:
                for i in range(channels):
                    for j in range(columns):
                        d_start[k] += 0.5 * (r[j, 4 * i] ** 2 - n[4 * i, 4 * i])
            r.fill(0.0)
            n.fill(0.0)
        elif step[k] > 0.0:
            move = (moves[k, 0], moves[k, 1], moves[k, 2], moves[k, 3], moves[k, 4], moves[k, 5])
            for i in range(channels):
                a, b, c, d = 4 * i, 4 * i + 1, 4 * i + 2, 4 * i + 3
                for j in range(columns):
                    r[j, a], r[j, b], r[j, c], r[j, d] = _retreat(r[j, a], r[j, b], r[j, c], r[j, d], move)
                for j in range(size):
                    n[a, j], n[b, j], n[c, j], n[d, j] = _retreat(n[a, j], n[b, j], n[c, j], n[d, j], move)
                for j in range(size):
                    n[j, a], n[j, b], n[j, c], n[j, d] = _retreat(n[j, a], n[j, b], n[j, c], n[j, d], move)
    return mean, remaining, (d_step, d_start, d_design, d_coupling, d_noise, np.zeros((0, 0)))


@_compiled
def _accumulate(start: Array, moves: Array, shocks: Array) -> Array:
    """Positions ``(row, column, channel)``, from what each row adds to the states."""
    rows, columns, channels, _ = shocks.shape
    positions = np.empty((rows, columns, channels))
    for j in range(columns):
        for i in range(channels):
            x0 = x1 = x2 = x3 = 0.0
            for k in range(rows):
                move = (moves[k, 0], moves[k, 1], moves[k, 2], moves[k, 3], moves[k, 4], moves[k, 5])
                x0, x1, x2, x3 = _advance(0.0 if start[k] > 0.0 else x0, x1, x2, x3, move)
                x0, x1 = x0 + shocks[k, j, i, 0], x1 + shocks[k, j, i, 1]
                x2, x3 = x2 + shocks[k, j, i, 2], x3 + shocks[k, j, i, 3]
                positions[k, j, i] = x0
    return positions


def _root(covariance: Array) -> NDArray[np.floating]:
    """Cholesky factors of a stack of matrices that rounding may have left just short of positive definite."""
    return np.linalg.cholesky(covariance + 1e-13 * np.eye(covariance.shape[-1]))


def _passes(
    series: Series,
    scratch: Array | None = None,
    levels: NDArray[np.int8] | None = None,
    rate: float = 0.0,
    dice: Array | None = None,
) -> tuple[float, Array, Array, tuple]:
    # Numba finds the type of a plain tuple far faster than that of a named one.
    plain = tuple(series)
    moves, added = transitions(series.step, series.start)
    filtered = _forward(plain, moves, added, np.zeros((0, 0, 0)) if scratch is None else scratch)
    levels = np.zeros(0, dtype=np.int8) if levels is None else levels
    return filtered[0], *_backward(plain, moves, added, filtered, levels, rate, np.zeros(0) if dice is None else dice)


def scratch_for(series: Series) -> Array:
    """Working memory for :func:`gradient`, which is slow to allocate afresh for each call."""
    rows, channels = series.design.shape
    return np.empty((rows, STATES * channels, STATES * channels))


def gradient(series: Series, scratch: Array) -> tuple[float, Series]:
    """The log likelihood, and its derivatives in ``series``: not in the values, nor in any zero step or coupling."""
    log_likelihood, _, _, slopes = _passes(series, scratch)
    return log_likelihood, Series(*slopes)


def smooth(series: Series) -> tuple[Array, Array]:
    """Mean and variance of the signal given all the data. They mean this only at the prediction rows."""
    return _passes(series)[1:3]


def redraw_levels(
    series: Series, rows: NDArray[np.intp], levels: NDArray[np.int8], rate: float, rng: np.random.Generator
) -> NDArray[np.int8]:
    """One Gibbs sweep over the outlier ``levels`` of the observed ``rows``, which ``series.noise`` already includes."""
    by_row = np.zeros(series.step.size, dtype=np.int8)
    by_row[rows] = levels
    _passes(series, None, by_row, rate, rng.random(by_row.size))
    return by_row[rows]


def draw(series: Series, rng: np.random.Generator) -> Array:
    """A joint draw of the signal at the prediction rows: a draw from the prior, corrected by the smoother."""
    moves, added = transitions(series.step, series.start)
    (rows, columns), channels = series.values.shape, series.design.shape[1]
    scale = series.coupling.max()
    shocks = _root(series.coupling / scale)[:, None] @ rng.standard_normal((rows, columns, channels, STATES))
    shocks = np.sqrt(scale) * shocks @ _root(added).transpose(0, 2, 1)[:, None]
    first = series.start > 0
    shocks[(series.step == 0) & ~first] = 0.0
    shocks[first, ..., 0] = rng.normal(0.0, np.sqrt(series.start[first, None, None]), (first.sum(), columns, channels))
    signal = np.einsum("kji,ki->kj", _accumulate(series.start, moves, shocks), series.design)
    error = rng.standard_normal((rows, columns)) * np.sqrt(np.nan_to_num(series.noise, posinf=0.0))[:, None]
    return signal + smooth(series._replace(values=series.values - signal - error))[0]
