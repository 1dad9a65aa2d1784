"""SciPy's BLAS and LAPACK, callable from kernels.

Each routine takes Fortran's arguments by value, and column-major matrices by ``pointer``. One from LAPACK returns its
``info``. They are linked by name, not by address, so that Numba can cache their callers on disk.
"""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Callable
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from sstpref.errors import FitError

LEFT = LOWER = ord("L")
RIGHT, PLAIN, TRANSPOSED = ord("R"), ord("N"), ord("T")


def integer_bytes(version: Callable[..., None]) -> int:
    """The width of a library's integers, from how much of a buffer its ``ilaver`` overwrites."""
    buffers = [ctypes.create_string_buffer(b"\xff" * 16, 16) for _ in range(3)]
    version(*buffers)
    width = len(buffers[0].raw.rstrip(b"\xff"))
    if width not in (4, 8):
        raise FitError(f"SciPy's BLAS has integers of {width} bytes, and sstpref needs 4 or 8. Install SciPy's wheel.")
    return width


def _address(library: str, name: str) -> int:
    return get_cython_function_address(f"scipy.linalg.cython_{library}", name)


_INTEGER_BYTES = integer_bytes(ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(_address("lapack", "ilaver")))
# Every integer gets eight bytes, and a library with narrow integers reads the first four of them.
_SHIFT = 64 - 8 * _INTEGER_BYTES if sys.byteorder == "big" else 0
_SCALARS = {"c": types.uint8, "i": types.int64, "d": types.float64}


def _routine(library: str, name: str, kinds: str) -> Any:
    """``kinds`` has a letter for each argument: character, integer, double or pointer."""
    symbol = f"sstpref_{name}"
    llvmlite.binding.add_symbol(symbol, _address(library, name))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = zip(kinds, signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True)
        addresses = []
        for kind, given_type, value in given:
            if kind != "p":
                value = context.cast(builder, value, given_type, _SCALARS[kind])
                value = builder.shl(value, value.type(_SHIFT)) if kind == "i" else value
                value = cgutils.alloca_once_value(builder, value)
            addresses.append(value)
        info = cgutils.alloca_once_value(builder, ir.IntType(64)(0))
        addresses = [builder.bitcast(at, cgutils.voidptr_t) for at in addresses + [info] * (library == "lapack")]
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(addresses))
        builder.call(cgutils.get_or_insert_function(builder.module, shape, symbol), addresses)
        return builder.load(info)

    @intrinsic
    def routine(typing: Any, *arguments: Any) -> Any:
        return types.int64(types.StarArgTuple.from_types(arguments)), generate

    return routine


dgemm = _routine("blas", "dgemm", "cciiidpipidpi")
dsymm = _routine("blas", "dsymm", "cciidpipidpi")
dsyrk = _routine("blas", "dsyrk", "cciidpidpi")
dtrsm = _routine("blas", "dtrsm", "cccciidpipi")
dpotrf = _routine("lapack", "dpotrf", "cipi")
