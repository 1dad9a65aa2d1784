"""The few latent entries that each piece of a local term touches, and the compiled loops over them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from numba import njit

from sstpref.laplace.sparse.cholesky import Cholesky
from sstpref.laplace.terms import Linear, Values


class Stencil:
    """A term's inputs A as one small dense block a piece: ``weights[start[i]:start[i + 1]]`` on ``columns`` there."""

    def __init__(self, inputs: Sequence[Linear], size: int) -> None:
        self.inputs = inputs
        matrices = [linear.widened(size) for linear in inputs]
        support = sp.csr_array(matrices[0].shape)
        for matrix in matrices:
            support = support + sp.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)
        support.sum_duplicates()
        self.support = support
        self._start, self._columns = support.indptr.astype(np.int64), support.indices.astype(np.uint32)
        self._weights = np.zeros((len(inputs), support.nnz))
        for weights, matrix in zip(self._weights, matrices, strict=True):
            _align(self._start, self._columns, matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64),
                   matrix.data.astype(float), weights)  # fmt: skip
        self._entries = np.empty(0, np.uint32)

    def attach(self, factor: Cholesky) -> None:
        """Find where each pair of a piece's columns lies in the Hessian."""
        self._entries = factor.locate(*_pairs(self._start, self._columns)).astype(np.uint32)

    def known(self, values: Values) -> np.ndarray:
        """The inputs (k, m) at a latent vector of zero."""
        return np.stack([np.broadcast_to(linear.known(values), self._start.size - 1) for linear in self.inputs])

    def apply(self, latent: np.ndarray) -> np.ndarray:
        """Au, as (k, m)."""
        return _apply(self._start, self._columns, self._weights, latent)

    def add_transposed(self, gradient: np.ndarray, total: np.ndarray) -> None:
        """total += Aᵀg."""
        _add_transposed(self._start, self._columns, self._weights, np.ascontiguousarray(gradient), total)

    def add_curvature(self, curvature: np.ndarray, hessian: np.ndarray) -> None:
        """hessian += AᵀWA."""
        _add_curvature(self._start, self._entries, self._weights, np.ascontiguousarray(curvature), hessian)

    def covariance(self, inverse: np.ndarray) -> np.ndarray:
        """Each piece's block of AH⁻¹Aᵀ, as (k, k, m), from the selected inverse."""
        return _covariance(self._start, self._entries, self._weights, inverse)


@njit(cache=True)
def _align(
    start: np.ndarray, columns: np.ndarray, indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, out: np.ndarray
) -> None:
    for piece in range(start.size - 1):
        for entry in range(indptr[piece], indptr[piece + 1]):
            place = start[piece]
            while columns[place] != indices[entry]:
                place += 1
            out[place] += data[entry]


@njit(cache=True)
def _pairs(start: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    widths = start[1:] - start[:-1]
    first = np.empty((widths * (widths + 1) // 2).sum(), np.int32)
    second = np.empty_like(first)
    pair = 0
    for piece in range(widths.size):
        for a in range(start[piece], start[piece + 1]):
            for b in range(start[piece], a + 1):
                first[pair], second[pair] = columns[a], columns[b]
                pair += 1
    return first, second


@njit(cache=True, fastmath=True)
def _apply(start: np.ndarray, columns: np.ndarray, weights: np.ndarray, latent: np.ndarray) -> np.ndarray:
    result = np.empty((weights.shape[0], start.size - 1))
    for k in range(weights.shape[0]):
        for piece in range(start.size - 1):
            total = 0.0
            for a in range(np.uint64(start[piece]), np.uint64(start[piece + 1])):
                total += weights[k, a] * latent[columns[a]]
            result[k, piece] = total
    return result


@njit(cache=True, fastmath=True)
def _add_transposed(
    start: np.ndarray, columns: np.ndarray, weights: np.ndarray, gradient: np.ndarray, total: np.ndarray
) -> None:
    for k in range(weights.shape[0]):
        for piece in range(start.size - 1):
            pull = gradient[k, piece]
            for a in range(np.uint64(start[piece]), np.uint64(start[piece + 1])):
                total[columns[a]] += weights[k, a] * pull


@njit(cache=True, fastmath=True)
def _add_curvature(
    start: np.ndarray, entries: np.ndarray, weights: np.ndarray, curvature: np.ndarray, hessian: np.ndarray
) -> None:
    inputs = weights.shape[0]
    weighted = np.empty(inputs)
    pair = np.uint64(0)
    for piece in range(start.size - 1):
        first = np.uint64(start[piece])
        for a in range(first, np.uint64(start[piece + 1])):
            for k in range(inputs):
                total = 0.0
                for j in range(inputs):
                    total += curvature[k, j, piece] * weights[j, a]
                weighted[k] = total
            for b in range(first, a + np.uint64(1)):
                total = 0.0
                for k in range(inputs):
                    total += weighted[k] * weights[k, b]
                hessian[entries[pair]] += total
                pair += np.uint64(1)


@njit(cache=True, fastmath=True)
def _covariance(start: np.ndarray, entries: np.ndarray, weights: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    inputs = weights.shape[0]
    result = np.zeros((inputs, inputs, start.size - 1))
    half = np.empty(inputs)
    pair = np.uint64(0)
    for piece in range(start.size - 1):
        first = np.uint64(start[piece])
        for a in range(first, np.uint64(start[piece + 1])):
            half[:] = 0.0
            for b in range(first, a + np.uint64(1)):
                value = inverse[entries[pair]] * (0.5 if a == b else 1.0)
                pair += np.uint64(1)
                for k in range(inputs):
                    half[k] += value * weights[k, b]
            for k in range(inputs):
                for j in range(inputs):
                    result[k, j, piece] += weights[k, a] * half[j] + weights[j, a] * half[k]
    return result
