"""Imported right after Numba, which refuses to define a cached function while it has nowhere to cache it."""

import os

import numba

from sstpref._caches import spare_folder
from sstpref.errors import warn

try:
    # This looks for a place, and compiles nothing.
    numba.njit(cache=True)(lambda: None)
except RuntimeError:
    if spare := spare_folder():
        # Numba has read its settings already. Worker processes read them anew.
        numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = str(spare / "numba")  # type: ignore[attr-defined]
    else:
        warn("There is nowhere to keep compiled code, so no fit can run. Set TMPDIR to a folder that can be written.")
