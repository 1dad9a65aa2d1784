"""SciPy's BLAS and LAPACK, callable from compiled code.

The routines are linked by name, not by address, so that Numba can cache their callers on disk. Matrices are
column-major and given by address; ``work`` comes from ``workspace`` and holds the scalars that Fortran takes by
reference.
"""

from __future__ import annotations

from typing import Any

import llvmlite.binding
import numpy as np
from numba import njit, types
from numba.extending import get_cython_function_address

LEFT = LOWER = ord("L")
RIGHT, PLAIN, TRANSPOSED = ord("R"), ord("N"), ord("T")


def _link(library: str, name: str, arguments: int) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    llvmlite.binding.add_symbol(f"sstpref_{name}", address)
    return types.ExternalFunction(f"sstpref_{name}", types.void(*[types.intp] * arguments))


_dgemm, _dsymm, _dtrmm = _link("blas", "dgemm", 13), _link("blas", "dsymm", 12), _link("blas", "dtrmm", 11)
_dtrtri, _dlauum = _link("lapack", "dtrtri", 6), _link("lapack", "dlauum", 5)
_dsyrk, _dtrsm, _dpotrf = _link("blas", "dsyrk", 10), _link("blas", "dtrsm", 11), _link("lapack", "dpotrf", 5)

Workspace = tuple[np.ndarray, np.ndarray, np.ndarray]


def workspace() -> Workspace:
    """Room for a call's letters, sizes and factors."""
    return np.zeros(4, np.uint8), np.zeros(8, np.int32), np.zeros(2)


@njit(cache=True, inline="always")
def address(array: np.ndarray, offset: int = 0) -> int:
    """Where an element of a float64 array lies."""
    return np.intp(array.ctypes.data) + 8 * offset  # type: ignore[return-value]


@njit(cache=True, inline="always")
def _addresses(work: Workspace) -> tuple[int, int, int]:
    return address(work[0]), address(work[1]), address(work[2])


@njit(cache=True)
def subtract_cross_product(work: Workspace, n: int, k: int, a: int, lda: int, b: int, c: int, ld: int) -> None:
    """C -= AᵀB, for k × n matrices A and B."""
    letters, sizes, factors = work
    letters[0], letters[1], factors[0], factors[1] = TRANSPOSED, PLAIN, -1.0, 1.0
    sizes[0], sizes[1], sizes[2], sizes[3] = n, k, lda, ld
    t, s, f = _addresses(work)
    _dgemm(t, t + 1, s, s, s + 4, f, a, s + 8, b, s + 12, f + 8, c, s + 12)


@njit(cache=True)
def negated_symmetric_product(work: Workspace, m: int, n: int, a: int, b: int, c: int, ldc: int) -> None:
    """C = -AB, for a symmetric m × m matrix A, of which the lower triangle is read, and an m × n matrix B."""
    letters, sizes, factors = work
    letters[0], letters[1], factors[0], factors[1] = LEFT, LOWER, -1.0, 0.0
    sizes[0], sizes[1], sizes[2] = m, n, ldc
    t, s, f = _addresses(work)
    _dsymm(t, t + 1, s, s + 4, f, a, s, b, s, f + 8, c, s + 8)


@njit(cache=True)
def times_lower(work: Workspace, m: int, n: int, a: int, lda: int, b: int) -> None:
    """B = BA, for an m × n matrix B and a lower triangular A."""
    letters, sizes, factors = work
    letters[0], letters[1], letters[2], factors[0] = RIGHT, LOWER, PLAIN, 1.0
    sizes[0], sizes[1], sizes[2] = m, n, lda
    t, s, f = _addresses(work)
    _dtrmm(t, t + 1, t + 2, t + 2, s, s + 4, f, a, s + 8, b, s)


@njit(cache=True)
def invert_lower(work: Workspace, n: int, a: int, lda: int) -> None:
    """A = A⁻¹, for a lower triangular A."""
    letters, sizes, _ = work
    letters[0], letters[1], sizes[0], sizes[1] = LOWER, PLAIN, n, lda
    t, s, _f = _addresses(work)
    _dtrtri(t, t + 1, s, a, s + 4, s + 8)


@njit(cache=True)
def lower_cross_product(work: Workspace, n: int, a: int, lda: int) -> None:
    """The lower triangle of AᵀA, in place of a lower triangular A."""
    letters, sizes, _ = work
    letters[0], sizes[0], sizes[1] = LOWER, n, lda
    t, s, _f = _addresses(work)
    _dlauum(t, s, a, s + 4, s + 8)


@njit(cache=True)
def cholesky(work: Workspace, n: int, a: int, lda: int) -> bool:
    """The lower Cholesky factor in place, and whether there is one."""
    letters, sizes, _ = work
    letters[0], sizes[0], sizes[1] = LOWER, n, lda
    t, s, _f = _addresses(work)
    _dpotrf(t, s, a, s + 4, s + 8)
    return sizes[2] == 0


@njit(cache=True)
def over_transposed_lower(work: Workspace, m: int, n: int, a: int, b: int, ld: int) -> None:
    """B = BA⁻ᵀ, for an m × n matrix B and a lower triangular A."""
    letters, sizes, factors = work
    letters[0], letters[1], letters[2], letters[3], factors[0] = RIGHT, LOWER, TRANSPOSED, PLAIN, 1.0
    sizes[0], sizes[1], sizes[2] = m, n, ld
    t, s, f = _addresses(work)
    _dtrsm(t, t + 1, t + 2, t + 3, s, s + 4, f, a, s + 8, b, s + 8)


@njit(cache=True)
def outer_product(work: Workspace, n: int, k: int, a: int, lda: int, c: int) -> None:
    """The lower triangle of C = AAᵀ, for an n × k matrix A."""
    letters, sizes, factors = work
    letters[0], letters[1], factors[0], factors[1] = LOWER, PLAIN, 1.0, 0.0
    sizes[0], sizes[1], sizes[2] = n, k, lda
    t, s, f = _addresses(work)
    _dsyrk(t, t + 1, s, s + 4, f, a, s + 8, f + 8, c, s)
