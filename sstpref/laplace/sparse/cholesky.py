"""Symmetric matrices on a fixed sparse pattern, and their Cholesky factor."""

from __future__ import annotations

import copy

import numpy as np
import scipy.sparse as sp

from sstpref.laplace.sparse import blas, panels
from sstpref.laplace.sparse.ordering import choose_order
from sstpref.laplace.sparse.solvers import SOLVERS, Layout, NotPositiveDefinite, solver_name
from sstpref.laplace.sparse.symbolic import find_supernodes, inverse_order
from sstpref.laplace.sparse.threads import threads_for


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
        self._tree = find_supernodes(full, elimination)
        self._places = panels.places(self._tree, self._lower.indptr, self._lower.indices)
        #: The floating-point operations of one factorisation. The selected inverse takes twice as many.
        self.operations = elimination.operations
        self._diagonal = self._places[self._lower.indptr[:-1]]
        self._factor = np.zeros(self._tree.panel_start[-1] + 1)
        self._inverse: np.ndarray | None = None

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
        self._factor, self._inverse, self.matrix = np.zeros(self._factor.size), None, None
        self._backend = SOLVERS[self.solver]()

    def locate(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where these entries lie in a vector of values."""
        where = panels.find_entries(self._lower.indptr, self._lower.indices, self._rank[rows], self._rank[columns])
        if where.size and where.min() < 0:
            raise IndexError("an entry lies outside the pattern")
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
        lower = self._lower
        return panels.symmetric_product(lower.indptr, lower.indices, values, vector[self._order])[self._rank]

    def factorise(self, values: np.ndarray) -> None:
        """Replace the factor. After ``NotPositiveDefinite`` there is none."""
        self.matrix = None
        if not np.isfinite(values).all():
            raise NotPositiveDefinite
        with threads_for(self.operations):
            self._backend.factorise(Layout(self._lower, self._tree, self._places), values, self._factor)
        self.matrix = values

    def log_determinant(self) -> float:
        return 2.0 * float(np.log(self._factor[self._diagonal]).sum())

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """H⁻¹ times a vector."""
        x = vector[self._order]
        panels.solve_lower(self._tree, self._factor, x)
        panels.solve_upper(self._tree, self._factor, x)
        return x[self._rank]

    def draw(self, random: np.random.Generator) -> np.ndarray:
        """A normal vector with precision H."""
        x = random.standard_normal(self.size)
        panels.solve_upper(self._tree, self._factor, x)
        return x[self._rank]

    def selected_inverse(self) -> np.ndarray:
        """The entries of H⁻¹ on the pattern, as a vector of values."""
        if self._inverse is None:
            self._inverse = np.zeros(self._factor.size)
        with threads_for(self.operations):
            panels.selected_inverse(self._tree, self._factor, self._inverse, blas.workspace())
        return self._inverse[self._places]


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
