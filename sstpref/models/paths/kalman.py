"""The chain as a state-space model: likelihood, gradient, smoothing and draws in time linear in the rows.

Each animal has a channel of :mod:`.states` for each axis of ``direction``. Each *row* advances time by ``step`` and
then sees the animals' positions along ``direction``, weighted by ``design``, with error variance ``noise``. An
infinite ``noise`` asks for a prediction. A row whose ``start`` is positive begins a new series, with that variance of
position. Columns of ``values`` share one covariance. The white noise that drives the animals during a row's step has
the covariance ``coupling[cell]``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sstpref.models.paths import passes
from sstpref.models.paths.lanes import LANES, aligned_zeros
from sstpref.models.paths.states import STATES, Array, accumulate, transitions

_NO_SWEEP = (np.zeros(0, dtype=np.int8), np.zeros((0, 0)), np.zeros(0))


class Series(NamedTuple):
    step: Array
    start: Array
    design: Array  # (row, animal)
    direction: Array  # (row, axis)
    coupling: Array  # (cell, animal, animal)
    cell: NDArray[np.intp]
    noise: Array
    values: Array  # (row, column)


class Slopes(NamedTuple):
    """Derivatives of the log likelihood in a :class:`Series`. They are void for a coupling that is always zero."""

    step: Array
    start: Array
    design: Array
    coupling: Array
    noise: Array


def _width(series: Series) -> int:
    return -(-series.design.shape[1] * series.direction.shape[1] // LANES) * LANES


class _Passed(NamedTuple):
    log_likelihood: float
    mean: Array
    variance: Array
    slopes: Slopes


def _by_channel(coupling: Array, axes: int, width: int) -> Array:
    """The coupling of the channels, as ``(cell, channel, width)``. One axis does not drive the other."""
    channels = coupling.shape[1] * axes
    spread = np.zeros((len(coupling), channels, width))
    for axis in range(axes):
        spread[:, axis::axes, axis:channels:axes] = coupling
    return spread


def _run(series: Series, kept: Array | None = None, sweep: tuple = _NO_SWEEP) -> _Passed:
    """Both passes. The slopes are filled in as far as ``kept`` has room for what they need."""
    (rows, animals), axes, columns = series.design.shape, series.direction.shape[1], series.values.shape[1]
    channels, width = animals * axes, _width(series)
    sizes = None if (animals, axes, columns, width) == passes.LONE else (animals, axes, columns, width)
    coupling = _by_channel(series.coupling, axes, width)
    coupled = np.argwhere(coupling.any(axis=0).reshape(channels, -1, LANES).any(axis=2)) * [1, LANES]
    kept = aligned_zeros(rows, STATES * width) if kept is None else kept
    shared = (
        sizes,
        # Numba finds the type of a plain tuple far faster than that of a named one.
        tuple(series._replace(coupling=coupling.reshape(-1, width))),
        (*transitions(series.step, series.start), np.ascontiguousarray(coupled)),
        aligned_zeros(columns + STATES * channels + passes.SPARE_ROWS, STATES * width),
        (kept, np.zeros((len(kept), columns)), np.empty(rows)),
    )
    mean, d_design = np.empty((rows, columns)), np.empty((rows, max(len(kept) // rows - passes.POSITIONS, 0)))
    variance, d_step, d_start, d_noise = np.zeros((4, rows))
    by_channel = np.zeros(coupling.shape)
    log_likelihood = passes.forward(*shared)
    passes.backward(*shared, sweep, (mean, variance, d_step, d_start, d_design, by_channel.reshape(-1, width), d_noise))
    d_coupling = np.sum([by_channel[:, axis::axes, axis:channels:axes] for axis in range(axes)], axis=0)
    return _Passed(log_likelihood, mean, variance, Slopes(d_step, d_start, d_design, d_coupling, d_noise))


def scratch_for(series: Series, design: bool = True) -> Array:
    """Working memory for :func:`gradient`, which is slow to allocate afresh. The ``design``'s slope takes the most."""
    rows, animals = series.design.shape
    return aligned_zeros(rows * (passes.POSITIONS + animals * design), STATES * _width(series))


def gradient(series: Series, scratch: Array) -> tuple[float, Slopes]:
    """The log likelihood and its derivatives."""
    passed = _run(series, scratch)
    return passed.log_likelihood, passed.slopes


def smooth(series: Series) -> tuple[Array, Array]:
    """Mean and variance of the signal given all the data. They mean this only at the prediction rows."""
    passed = _run(series)
    return passed.mean, np.maximum(passed.variance, 0.0)


def redraw_levels(
    series: Series, rows: NDArray[np.intp], levels: NDArray[np.int8], rate: float, rng: np.random.Generator
) -> NDArray[np.int8]:
    """One Gibbs sweep over the outlier ``levels`` of the observed ``rows``, which ``series.noise`` already includes.

    Beforehand, each level is reached from the one below with the chance ``rate``.
    """
    by_row = np.zeros(series.step.size, dtype=np.int8)
    by_row[rows] = levels
    odds = np.zeros((2, passes.OUTLIER_LEVELS))
    odds[0] = rate ** np.arange(passes.OUTLIER_LEVELS)
    odds[0, :-1] *= 1.0 - rate
    _run(series, sweep=(by_row, odds, rng.random(by_row.size)))
    return by_row[rows]


def _root(covariance: Array) -> NDArray[np.floating]:
    """Cholesky factors of a stack of matrices that rounding may have left just short of positive definite."""
    return np.linalg.cholesky(covariance + 1e-13 * np.eye(covariance.shape[-1]))


def draw(series: Series, rng: np.random.Generator) -> Array:
    """A joint draw of the signal at the prediction rows: a draw from the prior, corrected by the smoother."""
    moves, added = transitions(series.step, series.start)
    (rows, columns), animals, axes = series.values.shape, series.design.shape[1], series.direction.shape[1]
    scale = series.coupling.max(axis=(1, 2), keepdims=True)
    root = np.sqrt(scale) * _root(series.coupling / scale)
    shocks = root[series.cell, None] @ rng.standard_normal((rows, columns * axes, animals, STATES))
    shocks = shocks @ _root(added).transpose(0, 2, 1)[:, None]
    first = series.start > 0
    shocks[(series.step == 0) & ~first] = 0.0
    shocks[first, ..., 0] = rng.normal(0.0, np.sqrt(series.start[first, None, None]), shocks[first].shape[:-1])
    positions = np.empty((rows, columns, axes, animals))
    accumulate(series.start, moves, shocks.reshape(rows, -1, STATES), positions.reshape(rows, -1))
    signal = np.einsum("kjai,ki,ka->kj", positions, series.design, series.direction)
    error = rng.standard_normal((rows, columns)) * np.sqrt(np.nan_to_num(series.noise, posinf=0.0))[:, None]
    return signal + smooth(series._replace(values=series.values - signal - error))[0]
