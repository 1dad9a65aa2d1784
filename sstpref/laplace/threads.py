"""One thread for BLAS and OpenMP while a fit runs.

A fit's dense blocks are too small to share out. With a pool in each of NumPy, SciPy and CHOLMOD, and perhaps several
worker processes, more threads only wait on each other.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from sstpref.laplace.solvers import solver_name


@cache
def _controller() -> ThreadpoolController:
    solver_name()  # Loads CHOLMOD, and with it the system's BLAS, before the libraries are listed.
    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Limit every loaded pool to one thread, and restore the user's settings afterwards."""
    controller = _controller()
    # CHOLMOD asks OpenMP for four threads by name, which only a ban on parallel regions overrides.
    runtimes = [library.dynlib for library in controller.lib_controllers if library.user_api == "openmp"]
    runtimes = [runtime for runtime in runtimes if hasattr(runtime, "omp_set_max_active_levels")]
    levels = [runtime.omp_get_max_active_levels() for runtime in runtimes]
    for runtime in runtimes:
        runtime.omp_set_max_active_levels(0)
    try:
        with controller.limit(limits=1):
            yield
    finally:
        for runtime, level in zip(runtimes, levels, strict=True):
            runtime.omp_set_max_active_levels(level)
