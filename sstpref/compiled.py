"""How sstpref compiles its inner loops.

A first run pays for every line that Numba compiles, and most of all for array methods and allocation, each of which
brings an implementation of its own to compile. So a kernel is plain loops over arrays that its caller allocates.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import extending, njit, types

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
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return cast(_Function, njit(**options)(function))


def inlined(function: _Function) -> _Function:
    """Compile a subroutine that is copied into its callers, since a call would cost more than its work."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True}
    return cast(_Function, njit(**options)(function))


def intrinsic(function: Callable[..., Any]) -> Any:
    """Define an operation by the instructions that it emits. Its callers leave out the first argument."""
    return extending.intrinsic(function)


@intrinsic
def pointer(typing: Any, array: Any, offset: Any) -> Any:
    """Where an element of a contiguous array lies, or the element so far past another pointer.

    Indexing a pointer skips the test for a negative index, which would keep a loop from being vectorised.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = arguments[0]
        if isinstance(array, types.Array):
            start = context.make_array(array)(context, builder, start).data
        return builder.gep(start, [arguments[1]])

    if isinstance(array, types.Array) and not array.is_contig:
        return None
    return types.CPointer(array.dtype)(array, types.intp), generate
