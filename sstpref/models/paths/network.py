"""Ties through time: given, or set by distances in a latent social space (Scharf et al., section 2.4).

Ties are held at evenly spaced *nodes* from the group's first fix to its last, and interpolated between them.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# The paper's phi_w, as a share of the time from first fix to last.
TIE_SCALE = 4 / 15
# The inverse gamma prior of the latent positions' variance. It is wide enough for the data to say that the whole group
# is close, or that none of it is. Beforehand, about one tie in five is above a half.
VARIANCE_SHAPE, VARIANCE_SCALE = 1.5, 1.0
_NODES_PER_SCALE = 12

_compiled = numba.njit(cache=True, error_model="numpy", nogil=True)


@lru_cache(maxsize=8)
def latent_basis(tie_scale: float) -> Array:
    """Functions ``(node, term)`` which, weighted by standard normals, give a latent path of unit variance.

    White noise under the Gaussian kernel of equation 21 has a Gaussian covariance. These are its leading
    eigenfunctions, which hold 99.9% of the variance.
    """
    nodes = np.linspace(0.0, 1.0, max(math.ceil(_NODES_PER_SCALE / tie_scale), 8) + 1)
    variances, functions = np.linalg.eigh(np.exp(-0.5 * ((nodes[:, None] - nodes) / tie_scale) ** 2))
    variances, functions = variances[::-1], functions[:, ::-1]
    terms = int(np.searchsorted(np.cumsum(variances), 0.999 * nodes.size)) + 1
    # Stored weights must mean the same on every machine, so the signs are pinned.
    return np.ascontiguousarray(functions[:, :terms] * np.sign(functions[0, :terms]) * np.sqrt(variances[:terms]))


def latent_prior(weights: Array) -> tuple[float, Array]:
    """Log density and gradient of the basis weights, with their variance (sigma_w squared) integrated out."""
    power, scale = VARIANCE_SHAPE + weights.size / 2, VARIANCE_SCALE + float(weights @ weights) / 2
    return -power * math.log(scale), weights * (-power / scale)


@_compiled
def latent_ties(positions: Array) -> tuple[Array, Array]:
    """Ties (equation 19) and mixing weights (equation 10), from latent positions ``(node, animal, 2)``."""
    nodes, animals, _ = positions.shape
    ties, mixing = np.empty((nodes, animals, animals)), np.empty((nodes, animals, animals))
    for t in range(nodes):
        for i in range(animals):
            ties[t, i, i] = 1.0
            for j in range(i):
                squared = (positions[t, i, 0] - positions[t, j, 0]) ** 2 + (
                    positions[t, i, 1] - positions[t, j, 1]
                ) ** 2
                # The cap keeps products of ties clear of subnormal numbers, which are slow.
                ties[t, i, j] = ties[t, j, i] = math.exp(-min(squared, 60.0))
        for i in range(animals):
            total = 0.0
            for j in range(animals):
                total += ties[t, i, j]
            for j in range(animals):
                mixing[t, i, j] = ties[t, i, j] / total
    return ties, mixing


@_compiled
def latent_slope(positions: Array, mixing: Array, slope: Array) -> Array:
    """A gradient in the mixing weights, carried back to the latent positions."""
    nodes, animals, _ = positions.shape
    result = np.zeros((nodes, animals, 2))
    for t in range(nodes):
        for i in range(animals):
            mean = 0.0
            for j in range(animals):
                mean += slope[t, i, j] * mixing[t, i, j]
            for j in range(animals):
                for axis in range(2):
                    push = (
                        2.0
                        * (slope[t, i, j] - mean)
                        * mixing[t, i, j]
                        * (positions[t, i, axis] - positions[t, j, axis])
                    )
                    result[t, i, axis] -= push
                    result[t, j, axis] += push
    return result


def between_nodes(share: Array, nodes: int) -> tuple[NDArray[np.intp], Array]:
    """The node before each time, and the weight of the node after. ``share`` is 0 at the first node, 1 at the last.

    >>> between_nodes(np.array([-1.0, 0.625, 1.0]), 5)
    (array([0, 2, 3]), array([0. , 0.5, 1. ]))
    """
    place = np.clip(share, 0.0, 1.0) * (nodes - 1)
    before = np.minimum(place.astype(np.intp), nodes - 2)
    return before, place - before


@_compiled
def interpolate(table: Array, before: NDArray[np.intp], after: NDArray[np.intp], weight: Array) -> Array:
    """Blends of two rows of ``table``, with ``weight`` on the second."""
    result = np.empty((weight.size, table.shape[1]))
    for k in range(weight.size):
        for j in range(table.shape[1]):
            result[k, j] = (1.0 - weight[k]) * table[before[k], j] + weight[k] * table[after[k], j]
    return result


@_compiled
def scatter(slope: Array, before: NDArray[np.intp], after: NDArray[np.intp], weight: Array, rows: int) -> Array:
    """The transpose of :func:`interpolate`."""
    table = np.zeros((rows, slope.shape[1]))
    for k in range(weight.size):
        for j in range(slope.shape[1]):
            table[before[k], j] += (1.0 - weight[k]) * slope[k, j]
            table[after[k], j] += weight[k] * slope[k, j]
    return table
