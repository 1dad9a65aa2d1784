"""How sstpref compiles its inner loops.

A first run pays for every line that Numba compiles, and most of all for array methods and allocation, each of which
brings an implementation of its own to compile. So a kernel is plain loops over arrays that its caller allocates.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},  # NaN and infinity keep their meaning
    "no_cfunc_wrapper": True,
    "_nrt": False,  # no allocation, and so no counting of references
}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It is cached on disk, and lets other threads run meanwhile."""
    return njit(cache=True, nogil=True, **_OPTIONS)(function)


def subroutine(function: _Function) -> _Function:
    """Compile a function that only the kernels of its own module call, and that is cached as part of them."""
    return njit(no_cpython_wrapper=True, **_OPTIONS)(function)
