"""Symmetric matrices on a fixed sparse pattern, and their Cholesky factor."""

from __future__ import annotations

import copy

import numpy as np
import scipy.sparse as sp

from sstpref.compiled import kernel, pointer
from sstpref.laplace.sparse import panels, queries, triangular
from sstpref.laplace.sparse.layout import lay_out
from sstpref.laplace.sparse.ordering import choose_order
from sstpref.laplace.sparse.schedule import plan
from sstpref.laplace.sparse.solvers import SOLVERS, NotPositiveDefinite, solver_name
from sstpref.laplace.sparse.symbolic import find_supernodes, inverse_order, starts

# Pairs are listed for this many rows at a time, which keeps the lists in the cache.
_ROWS_AT_ONCE = 4096
# So few are solved for faster one by one than through BLAS.
_FEW_VECTORS = 3


class Cholesky:
    """Analyses a pattern once, then factorises any number of matrices on it.

    A matrix is a vector of values, one for each entry of the reordered lower triangle; ``locate`` says which is which.
    The more ``factorisations`` are expected, the longer the search for a good order.

    Examples
    --------
    >>> matrix = sp.csc_array([[4.0, 2.0], [2.0, 3.0]])
    >>> factor = Cholesky.of(matrix)
    >>> round(float(np.exp(factor.log_determinant())), 9), factor.solve(np.array([6.0, 5.0])).round(9).tolist()
    (8.0, [1.0, 1.0])
    """

    def __init__(self, pattern: sp.sparray, solver: str | None = None, factorisations: int = 20) -> None:
        self.size = pattern.shape[0]
        self.solver = solver_name(solver)
        #: The values that the factor is of.
        self.matrix: np.ndarray | None = None
        self._backend = SOLVERS[self.solver]()
        full = _symmetric_ones(pattern)
        elimination = choose_order(full, factorisations)
        self._order = elimination.order
        self._rank = inverse_order(self._order).astype(np.int32)
        self._lower = _small_indices(sp.tril(full[self._order][:, self._order], format="csc"))
        self.entries = self._lower.nnz
        self._layout = lay_out(self._lower, find_supernodes(full, elimination))
        self._schedule = plan(self._layout)
        #: The floating-point operations of one factorisation. The selected inverse takes twice as many.
        self.operations = elimination.operations
        self._diagonal = self._layout.places[self._lower.indptr[:-1]]
        self._factor = np.zeros(self._layout.size)

    @classmethod
    def of(cls, matrix: sp.sparray, solver: str | None = None) -> Cholesky:
        """The factor of one symmetric matrix, given whole or by its lower triangle."""
        factor = cls(matrix, solver, factorisations=1)
        factor.factorise(factor.values_of(matrix))
        return factor

    def twin(self) -> Cholesky:
        """Room for a second factor on the same pattern."""
        other = copy.copy(self)
        other._backend, other._factor, other.matrix = SOLVERS[self.solver](), np.zeros(self._factor.size), None
        return other

    def release(self) -> None:
        """Forget the factor, and give its memory back until the next one."""
        self._factor, self.matrix = np.zeros(self._factor.size), None
        self._backend = SOLVERS[self.solver]()

    def locate(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where these entries lie in a vector of values."""
        where = np.empty(len(rows), np.int32)
        _find_entries(self._lower.indptr, self._lower.indices, self._rank[rows], self._rank[columns], where)
        if where.size and where.min() < 0:
            raise IndexError("an entry lies outside the pattern")
        return where

    def locate_pairs(self, groups: sp.csr_array) -> np.ndarray:
        """``locate`` for the lower triangle, row by row, of the block that each row of ``groups`` picks out."""
        first = np.repeat(groups.indptr[:-1], np.diff(groups.indptr))
        partners = np.arange(1, first.size + 1) - first
        where, done = np.empty(partners.sum(), np.int32), 0
        for begin in range(0, first.size, _ROWS_AT_ONCE):
            part = slice(begin, begin + _ROWS_AT_ONCE)
            counts = partners[part]
            others = np.repeat(first[part] - starts(counts), counts) + np.arange(counts.sum())
            where[done : done + others.size] = self.locate(
                np.repeat(groups.indices[part], counts), groups.indices[others]
            )
            done += others.size
        return where

    def values_of(self, matrix: sp.sparray) -> np.ndarray:
        """A symmetric matrix as a vector of values."""
        lower = sp.tril(matrix, format="coo")
        return np.bincount(self.locate(lower.row, lower.col), lower.data, self.entries)

    def lower_triangle(self, values: np.ndarray) -> sp.coo_array:
        """A vector of values as the lower triangle of its matrix."""
        entries = self._lower.tocoo()
        rows, columns = self._order[entries.row], self._order[entries.col]
        return sp.coo_array((values, (np.maximum(rows, columns), np.minimum(rows, columns))), shape=entries.shape)

    def multiply(self, values: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """A matrix on this pattern, times a vector."""
        product = np.zeros(self.size)
        _symmetric_product(self._lower.indptr, self._lower.indices, values, vector[self._order], product)
        return product[self._rank]

    def factorise(self, values: np.ndarray) -> None:
        """Replace the factor. After ``NotPositiveDefinite`` there is none."""
        self.matrix = None
        if not np.isfinite(values).all():
            raise NotPositiveDefinite
        self._backend.factorise(self._layout, self._schedule, values, self._factor)
        self.matrix = values

    def log_determinant(self) -> float:
        return 2.0 * float(np.log(self._factor[self._diagonal]).sum())

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        """H⁻¹ times a vector, or times each column of a matrix."""
        if vectors.ndim == 2 and 0 < vectors.shape[1] <= _FEW_VECTORS:
            return np.column_stack([self.solve(vector) for vector in vectors.T])
        x = np.ascontiguousarray(vectors[self._order], dtype=float)
        if x.ndim == 1:
            triangular.substitute(self._layout, self._factor, x)
        else:
            everything = np.ones(self._layout.panels.size, bool)
            block = triangular.Block(self._layout, self._factor, everything, x)
            block.forward(everything)
            block.backward(everything)
        return x[self._rank]

    def draw(self, random: np.random.Generator) -> np.ndarray:
        """A normal vector with precision H."""
        x = random.standard_normal(self.size)
        triangular.substitute(self._layout, self._factor, x, forward=False)
        return x[self._rank]

    def selected_inverse(self) -> np.ndarray:
        """The entries of H⁻¹ on the pattern, as a vector of values."""
        return panels.selected_inverse(self._layout, self._schedule, self._factor)

    def covariance(self, functionals: sp.sparray, rows: np.ndarray) -> np.ndarray:
        """``(H⁻¹Fᵀ)[rows]``, as (len(rows), k), for k functionals F: the covariance of some unknowns with each."""
        return queries.covariance(self._layout, self._factor, self._reordered(functionals), self._rank[rows])

    def variances(self, functionals: sp.sparray) -> np.ndarray:
        """The diagonal of FH⁻¹Fᵀ. It is fastest where neighbouring functionals touch the same unknowns."""
        return queries.variances(self._layout, self._factor, self._reordered(functionals))

    def _reordered(self, functionals: sp.sparray) -> sp.csr_array:
        """Functionals in the factor's order. Like a ``Linear``, they may leave out the last unknowns."""
        given = sp.csr_array(functionals, dtype=float)
        if given.shape[1] > self.size:
            raise IndexError(f"functionals of {given.shape[1]} unknowns, for a factor of {self.size}")
        moved = (given.data, self._rank[given.indices], given.indptr)
        result = sp.csr_array(moved, shape=(given.shape[0], self.size), copy=True)
        result.eliminate_zeros()
        return result


def _small_indices(matrix: sp.sparray) -> sp.csc_array:
    """Sorted, with the 32-bit indices that every solver takes."""
    result = sp.csc_array(matrix)
    result.sort_indices()
    result.indices, result.indptr = result.indices.astype(np.int32), result.indptr.astype(np.int32)
    return result


def _symmetric_ones(pattern: sp.sparray) -> sp.csc_array:
    ones = sp.csc_array(pattern, dtype=float, copy=True)
    ones.data[:] = 1.0
    full = _small_indices(ones + ones.T + sp.eye_array(pattern.shape[0], format="csc"))
    full.data[:] = 1.0
    return full


@kernel
def _symmetric_product(
    indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, x: np.ndarray, product: np.ndarray
) -> None:
    """product += Hx, from H's lower triangle, in which each column starts with its diagonal entry."""
    rows, entries, given, sums = pointer(indices, 0), pointer(values, 0), pointer(x, 0), pointer(product, 0)
    for column in range(x.size):
        own = given[column]
        total = entries[indptr[column]] * own
        for entry in range(indptr[column] + 1, indptr[column + 1]):
            total += entries[entry] * given[rows[entry]]
            sums[rows[entry]] += entries[entry] * own
        sums[column] += total


@kernel
def _find_entries(
    indptr: np.ndarray, indices: np.ndarray, rows: np.ndarray, columns: np.ndarray, where: np.ndarray
) -> None:
    """Where entries of a symmetric matrix lie in its sorted lower triangle, or -1."""
    listed = pointer(indices, 0)
    for entry in range(rows.size):
        row, column = rows[entry], columns[entry]
        if row < column:
            row, column = column, row
        low, length = indptr[column] + 0, indptr[column + 1] - indptr[column]
        while length > 1:
            half = length >> 1
            low += half * (listed[low + half] <= row)
            length -= half
        where[entry] = low if listed[low] == row else -1
