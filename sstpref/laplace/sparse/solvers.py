"""The sparse solvers. Each factorises matrices in a given order; everything else is shared."""

from __future__ import annotations

import ctypes
import importlib
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from sstpref.errors import InputError
from sstpref.laplace.sparse import panels
from sstpref.laplace.sparse.layout import Layout, places_of
from sstpref.laplace.sparse.schedule import Schedule
from sstpref.laplace.sparse.threads import single_threaded

SOLVER_VARIABLE = "SSTPREF_SOLVER"
#: What keeps SuperLU to the diagonal of a symmetric matrix.
WITHOUT_PIVOTING: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True, "Equil": False}}


class NotPositiveDefinite(ArithmeticError):
    """The matrix has no Cholesky factor."""


class Solver(Protocol):
    """One object serves one pattern and one factor."""

    def factorise(self, layout: Layout, schedule: Schedule, values: np.ndarray, factor: np.ndarray) -> None:
        """Write the Cholesky factor into the panels ``factor``, with no further reordering."""


class Builtin:
    """A supernodal factorisation straight into the panels.

    The libraries hand their factor over only as a copy, entry by entry, which costs as much as finding it.
    """

    def factorise(self, layout: Layout, schedule: Schedule, values: np.ndarray, factor: np.ndarray) -> None:
        if not panels.factorise(layout, schedule, values, factor):
            raise NotPositiveDefinite


class _Library(ABC):
    """A solver that returns its factor as a sparse matrix."""

    _known: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    @abstractmethod
    def lower_factor(self, lower: sp.csc_array) -> sp.csc_array: ...

    def factorise(self, layout: Layout, schedule: Schedule, values: np.ndarray, factor: np.ndarray) -> None:
        pattern, known = layout.lower, self._known
        found = self.lower_factor(sp.csc_array((values, pattern.indices, pattern.indptr), shape=pattern.shape))
        # Entries that happen to be zero may be left out, so the layout can change between calls.
        if known is None or not (np.array_equal(known[0], found.indptr) and np.array_equal(known[1], found.indices)):
            places = places_of(layout, found)
            known = self._known = found.indptr.copy(), found.indices.copy(), places
            factor[:] = 0.0
        factor[known[2]] = found.data


@cache
def _cholmod() -> Any:
    try:
        return importlib.import_module("sksparse.cholmod")
    except (ImportError, ValueError):  # ValueError: built against another NumPy
        return None


def _suitesparse(module: Any) -> Any:
    """The C library behind an extension module, if the system lets us see it."""
    try:
        return ctypes.CDLL(module.__file__)
    except (AttributeError, OSError):
        return None


@contextmanager
def _without_printing(library: Any) -> Iterator[None]:
    """Take SuiteSparse 7's ``printf`` away for a while.

    scikit-sparse 0.5 leaves CHOLMOD to print "not positive definite" from C, and has no switch for it. To a search that
    is no fault, and it arrives as an exception too.
    """
    if not hasattr(library, "SuiteSparse_config_printf_func_set"):
        yield
        return
    get, put = library.SuiteSparse_config_printf_func_get, library.SuiteSparse_config_printf_func_set
    get.restype, put.restype, put.argtypes = ctypes.c_void_p, None, [ctypes.c_void_p]
    before = get()
    put(None)
    try:
        yield
    finally:
        if before:  # Otherwise another thread took it, and will give it back.
            put(before)


class Cholmod(_Library):
    """CHOLMOD through either interface of scikit-sparse: 0.4's ``analyze`` or 0.5's ``CholeskyFactor``."""

    def __init__(self) -> None:
        self._library = _cholmod()
        self._modern = hasattr(self._library, "CholeskyFactor")
        self._suitesparse = _suitesparse(self._library)
        self._factor: Any = None

    def _analyse(self, matrix: sp.csc_array) -> Any:
        if self._modern:
            return self._library.CholeskyFactor(matrix, lower=True, order="natural", supernodal_mode="supernodal")
        return self._library.analyze(sp.csc_matrix(matrix), mode="supernodal", ordering_method="natural")

    def lower_factor(self, lower: sp.csc_array) -> sp.csc_array:
        if self._factor is None:
            self._factor = self._analyse(lower)
        try:
            with single_threaded(), warnings.catch_warnings(), _without_printing(self._suitesparse):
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

    def lower_factor(self, lower: sp.csc_array) -> sp.csc_array:
        try:
            factor = splu(sp.csc_array(lower + sp.tril(lower, -1).T), permc_spec="NATURAL", **WITHOUT_PIVOTING)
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
