"""How many threads BLAS and OpenMP get while a fit runs: one, except for the dense blocks of a very large factor.

Most blocks are too small to share out. With a pool in each of NumPy, SciPy and CHOLMOD, and perhaps several worker
processes, more threads would only wait on each other.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from sstpref.laplace.sparse.solvers import solver_name

_LARGE_FACTOR = 2e10  # floating-point operations
_MOST_THREADS = 8
# What each open block found BLAS to have. Like the limits, this belongs to the process and not to a thread.
_allowances: list[int] = []


@cache
def _controller() -> ThreadpoolController:
    solver_name()  # Loads CHOLMOD, and with it the system's BLAS, before the libraries are listed.
    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Limit every loaded pool to one thread, and restore the user's settings afterwards."""
    controller = _controller()
    # What BLAS had until now is what the user allows. In a worker, or in a block like this one, that is one.
    allowed = [pool["num_threads"] for pool in controller.info() if pool["user_api"] == "blas"]
    allowance = min(*allowed, _MOST_THREADS, os.cpu_count() or 1)
    _allowances.append(allowance)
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
        _allowances.remove(allowance)
        for runtime, level in zip(runtimes, levels, strict=True):
            runtime.omp_set_max_active_levels(level)


def threads_for(operations: float) -> AbstractContextManager[Any]:
    """Give BLAS its threads back, for work that is large enough to use them."""
    threads = min(_allowances, default=1)
    if operations < _LARGE_FACTOR or threads == 1:
        return nullcontext()
    return _controller().limit(limits=threads, user_api="blas")
