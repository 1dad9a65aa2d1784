"""How a fit uses threads: BLAS and OpenMP get one, and a large factor is shared out in tasks of sstpref's own.

Most blocks are too small for BLAS to share out, and its results would depend on the number of cores.
"""

from __future__ import annotations

import os
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401 (loads SciPy's BLAS before the libraries are listed)
from threadpoolctl import ThreadpoolController

#: Tasks, as ranges of some list of work. Those of one round can run side by side.
Rounds = list[list[tuple[int, int]]]

_MOST_THREADS = 8
# What each open block found BLAS to have. Like the limits, this belongs to the process and not to a thread.
_allowances: list[int] = []


@cache
def _controller(with_cholmod: bool) -> ThreadpoolController:
    """The loaded libraries. Listing them is slow, so it is done again only once CHOLMOD has brought its own."""
    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Limit every loaded pool to one thread, and restore the user's settings afterwards."""
    controller = _controller("sksparse.cholmod" in sys.modules)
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


def threads_for(rounds: Rounds) -> int:
    """How many threads this work can use, of those that the user allows. In a worker that is one."""
    return max(1, min(min(_allowances, default=1), max(map(len, rounds))))


def run_rounds(run: Callable[[int, int, int], bool], rounds: Rounds, threads: int) -> bool:
    """Call ``run(thread, begin, end)`` for every task, round after round, and stop early if one returns false."""
    if threads == 1:
        return all(run(0, *task) for tasks in rounds for task in tasks)
    pending: deque[tuple[int, int]] = deque()

    def drain(thread: int) -> bool:
        try:
            while True:
                try:
                    task = pending.popleft()
                except IndexError:
                    return True
                if not run(thread, *task):
                    return False
        finally:
            pending.clear()

    with ThreadPoolExecutor(threads - 1, thread_name_prefix="sstpref") as pool:
        for tasks in rounds:
            pending.extend(tasks)
            others = [pool.submit(drain, thread) for thread in range(1, min(threads, len(tasks)))]
            if not all([drain(0), *(other.result() for other in others)]):
                return False
    return True
