"""The few latent entries that each piece of a local term touches, and the compiled loops over them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from sstpref.compiled import kernel, pointer
from sstpref.laplace.sparse.cholesky import Cholesky
from sstpref.laplace.terms import Linear, Values


class Stencil:
    """A term's inputs A as one small dense block a piece: ``weights[start[i]:start[i + 1]]`` on ``columns`` there."""

    def __init__(self, inputs: Sequence[Linear], size: int) -> None:
        self.inputs = inputs
        self._shape = len(inputs), inputs[0].matrix.shape[0]
        self._stacked = sp.vstack([linear.widened(size) for linear in inputs], format="csr", dtype=float)
        self._transposed = self._stacked.T
        entries = self._stacked.tocoo()
        which, piece = np.divmod(entries.row.astype(np.int64), max(self._shape[1], 1))
        #: Ones wherever a piece touches the latent vector.
        self.support = sp.csr_array((np.ones(piece.size), (piece, entries.col)), shape=(self._shape[1], size))
        self._start = self.support.indptr.astype(np.int64)
        keys = np.repeat(np.arange(self._shape[1]) * size, np.diff(self._start)) + self.support.indices
        self._weights = np.zeros((len(inputs), keys.size))
        np.add.at(
            self._weights.ravel(), which * keys.size + np.searchsorted(keys, piece * size + entries.col), entries.data
        )
        self._entries = np.empty(0, np.int32)
        self._widest = int(np.diff(self._start).max(initial=0))

    def attach(self, factor: Cholesky) -> None:
        """Find where each pair of a piece's columns lies in the Hessian."""
        self._entries = factor.locate_pairs(self.support)

    def known(self, values: Values) -> np.ndarray:
        """The inputs (k, m) at a latent vector of zero."""
        parts = [linear.known(values) for linear in self.inputs]
        result = np.empty(self._shape, np.result_type(float, *parts))
        for row, part in zip(result, parts, strict=True):
            row[:] = part
        return result

    def apply(self, latent: np.ndarray) -> np.ndarray:
        """Au, as (k, m)."""
        return (self._stacked @ latent).reshape(self._shape)

    def add_transposed(self, gradient: np.ndarray, total: np.ndarray) -> None:
        """total += Aᵀg."""
        total += self._transposed @ gradient.ravel()

    def add_curvature(self, curvature: np.ndarray, hessian: np.ndarray) -> None:
        """hessian += AᵀWA."""
        curvature = np.ascontiguousarray(curvature, dtype=float)
        _add_curvature(self._start, self._entries, self._weights, curvature, hessian, np.zeros(self._widest))

    def covariance(self, inverse: np.ndarray) -> np.ndarray:
        """Each piece's block of AH⁻¹Aᵀ, as (k, k, m), from the selected inverse."""
        half = np.zeros((self._shape[0], *self._shape))
        _half_covariance(self._start, self._entries, self._weights, inverse, half, np.empty(self._widest))
        return half + half.transpose(1, 0, 2)


@kernel
def _add_curvature(
    start: np.ndarray,
    entries: np.ndarray,
    weights: np.ndarray,
    curvature: np.ndarray,
    hessian: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """One row of a piece's lower triangle at a time, in ``scratch``, which comes and goes as zeros."""
    inputs, stride = weights.shape
    places, row, sums = pointer(entries, 0), pointer(scratch, 0), pointer(hessian, 0)
    for piece in range(start.size - 1):
        block, bend = pointer(weights, start[piece]), pointer(curvature, piece)
        for a in range(start[piece + 1] - start[piece]):
            for k in range(inputs):
                weighted, own = 0.0, pointer(block, k * stride)
                for j in range(inputs):
                    weighted += bend[(k * inputs + j) * (start.size - 1)] * block[j * stride + a]
                for b in range(a + 1):
                    row[b] += weighted * own[b]
            for b in range(a + 1):
                sums[places[b]] += row[b]
                row[b] = 0.0
            places = pointer(places, a + 1)


@kernel
def _half_covariance(
    start: np.ndarray,
    entries: np.ndarray,
    weights: np.ndarray,
    inverse: np.ndarray,
    half: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """From each piece's lower triangle, with half of its diagonal. The transpose is the other half."""
    inputs, stride = weights.shape
    places, row, known = pointer(entries, 0), pointer(scratch, 0), pointer(inverse, 0)
    for piece in range(start.size - 1):
        block, sums = pointer(weights, start[piece]), pointer(half, piece)
        for a in range(start[piece + 1] - start[piece]):
            for b in range(a + 1):
                row[b] = known[places[b]]
            row[a] *= 0.5
            places = pointer(places, a + 1)
            for k in range(inputs):
                total, own = 0.0, pointer(block, k * stride)
                for b in range(a + 1):
                    total += row[b] * own[b]
                for j in range(inputs):
                    sums[(k * inputs + j) * (start.size - 1)] += total * block[j * stride + a]
