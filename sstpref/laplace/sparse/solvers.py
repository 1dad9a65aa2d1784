"""The sparse solvers. Each orders a pattern and factorises matrices on it; everything else is shared."""

from __future__ import annotations

import importlib
import os
import warnings
from abc import ABC, abstractmethod
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu, splu

from sstpref.errors import InputError
from sstpref.laplace.sparse import blas, panels
from sstpref.laplace.sparse.symbolic import Supernodes

SOLVER_VARIABLE = "SSTPREF_SOLVER"
_DISSECTION_SIZE = 4000


class NotPositiveDefinite(ArithmeticError):
    """The matrix has no Cholesky factor."""


class Layout(NamedTuple):
    """A pattern's lower triangle, its factor's supernodes, and where each entry of the first lies in the second."""

    lower: sp.csc_array
    tree: Supernodes
    places: np.ndarray


class Solver(Protocol):
    """One object serves one pattern and one factor."""

    def order(self, pattern: sp.csc_array) -> np.ndarray:
        """A fill-reducing order for a symmetric pattern."""

    def factorise(self, layout: Layout, values: np.ndarray, factor: np.ndarray) -> None:
        """Write the Cholesky factor into the panels ``factor``, with no further reordering."""


class Builtin:
    """A supernodal factorisation straight into the panels, in CHOLMOD's order if that is installed.

    The libraries hand their factor over only as a copy, entry by entry, which costs as much as finding it.
    """

    def order(self, pattern: sp.csc_array) -> np.ndarray:
        return (Cholmod() if _cholmod() else SuperLU()).order(pattern)

    def factorise(self, layout: Layout, values: np.ndarray, factor: np.ndarray) -> None:
        factor[:] = 0.0
        panels.scatter(values, layout.places, factor)
        if not panels.factorise(layout.tree, factor, blas.workspace()):
            raise NotPositiveDefinite


class _Library(ABC):
    """A solver that returns its factor as a sparse matrix."""

    _known: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    @abstractmethod
    def lower_factor(self, lower: sp.csc_array) -> sp.csc_array: ...

    def factorise(self, layout: Layout, values: np.ndarray, factor: np.ndarray) -> None:
        pattern, known = layout.lower, self._known
        found = self.lower_factor(sp.csc_array((values, pattern.indices, pattern.indptr), shape=pattern.shape))
        # Entries that happen to be zero may be left out, so the layout can change between calls.
        if known is None or not (np.array_equal(known[0], found.indptr) and np.array_equal(known[1], found.indices)):
            places = panels.places(layout.tree, found.indptr, found.indices)
            known = self._known = found.indptr.copy(), found.indices.copy(), places
            factor[:] = 0.0
        panels.scatter(found.data, known[2], factor)


@cache
def _cholmod() -> Any:
    try:
        return importlib.import_module("sksparse.cholmod")
    except (ImportError, ValueError):  # ValueError: built against another NumPy
        return None


class Cholmod(_Library):
    """CHOLMOD through either interface of scikit-sparse: 0.4's ``analyze`` or 0.5's ``CholeskyFactor``."""

    def __init__(self) -> None:
        self._library = _cholmod()
        self._modern = hasattr(self._library, "CholeskyFactor")
        self._factor: Any = None

    def _analyse(self, matrix: sp.csc_array, method: str, mode: str) -> Any:
        if self._modern:
            return self._library.CholeskyFactor(matrix, lower=True, order=method, supernodal_mode=mode)
        return self._library.analyze(sp.csc_matrix(matrix), mode=mode, ordering_method=method)

    def order(self, pattern: sp.csc_array) -> np.ndarray:
        # Nested dissection is slower to find, and repays that only on a large mesh.
        large = pattern.shape[0] > _DISSECTION_SIZE and pattern.nnz > 12 * pattern.shape[0]
        try:
            analysis = self._analyse(pattern, "nesdis" if large else "amd", "simplicial")
        except self._library.CholmodError:  # built without METIS
            analysis = self._analyse(pattern, "amd", "simplicial")
        return np.array(analysis.perm if self._modern else analysis.P())

    def lower_factor(self, lower: sp.csc_array) -> sp.csc_array:
        if self._factor is None:
            self._factor = self._analyse(lower, "natural", "supernodal")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", self._library.CholmodWarning)
                if self._modern:
                    return self._factor.factorize(lower, ldl=False).get_factor(kind="LL", lower=True)
                self._factor.cholesky_inplace(sp.csc_matrix(lower))
                return self._factor.L()
        except self._library.CholmodNotPositiveDefiniteError:
            self._factor = None
            raise NotPositiveDefinite from None


class SuperLU(_Library):
    """SciPy's SuperLU without pivoting, where LU is LDLᵀ."""

    _SYMMETRIC: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True, "Equil": False}}

    def order(self, pattern: sp.csc_array) -> np.ndarray:
        # SciPy offers the order only with a factor, so ask for an incomplete one that drops everything.
        dominant = sp.csc_array(pattern * 1e-9 + sp.eye_array(pattern.shape[0]))
        factor = spilu(dominant, drop_tol=0.5, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **self._SYMMETRIC)
        return np.argsort(factor.perm_c)

    def lower_factor(self, lower: sp.csc_array) -> sp.csc_array:
        try:
            factor = splu(sp.csc_array(lower + sp.tril(lower, -1).T), permc_spec="NATURAL", **self._SYMMETRIC)
        except RuntimeError:
            raise NotPositiveDefinite from None
        pivots, same = factor.U.diagonal(), np.arange(lower.shape[0])
        if not ((pivots > 0).all() and np.array_equal(factor.perm_r, same) and np.array_equal(factor.perm_c, same)):
            raise NotPositiveDefinite
        unit = factor.L
        unit.data *= np.repeat(np.sqrt(pivots), np.diff(unit.indptr))
        return unit


SOLVERS: dict[str, type[Solver]] = {"builtin": Builtin, "cholmod": Cholmod, "superlu": SuperLU}


def solver_name(asked: str | None = None) -> str:
    """The solver to use: the one asked for, else the one in ``SSTPREF_SOLVER``, else the built-in one."""
    name = (asked or os.environ.get(SOLVER_VARIABLE) or "builtin").lower()
    if name not in SOLVERS:
        raise InputError(f"solver {name!r} is not known. Choose from: {', '.join(SOLVERS)}.")
    if name == "cholmod" and not _cholmod():
        raise InputError("solver 'cholmod' needs scikit-sparse. Install sstpref's extra 'cholmod', or name no solver.")
    return name
