"""Many independent fits, on Dask."""

from __future__ import annotations

import logging
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

from sstpref.errors import InputError, SstprefWarning
from sstpref.laplace.threads import single_threaded

_CONNECT_SECONDS = 10


def _run(function: Callable[[Any], Any], item: Any) -> Any:
    """A task reports through its result. Its warnings would only repeat, out of sight on a worker."""
    with warnings.catch_warnings(), single_threaded():
        warnings.simplefilter("ignore", SstprefWarning)
        return function(item)


class Pool:
    """Runs ``function(item)`` for many items: on a Dask client, or in this process if there is none."""

    def __init__(self, client: Any = None) -> None:
        self.client = client

    def as_finished(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        """Each item's index, with its result or the exception that it ended in.

        Only a few tasks for each worker are out at once, so neither the items nor the results pile up.
        """
        numbered = enumerate(items)
        if self.client is None:
            for index, item in numbered:
                try:
                    result = _run(function, item)
                except Exception as error:
                    result = error
                yield index, result
            return
        from distributed import as_completed

        running, indices = as_completed(loop=self.client.loop), {}

        def top_up() -> None:
            room = 2 * max(sum(self.client.nthreads().values()), 1) - len(indices)
            for index, item in islice(numbered, max(room, 0)):
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    future = self.client.submit(_Task(function, item), pure=False)
                indices[future.key] = index
                running.add(future)

        top_up()
        for future in running:
            index = indices.pop(future.key)
            result = future.exception() if future.status == "error" else future.result()
            future.release()
            top_up()
            yield index, result

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """The results in the items' order. The first exception is raised."""
        waiting, turn = {}, 0
        for index, result in self.as_finished(function, items):
            if isinstance(result, BaseException):
                raise result
            waiting[index] = result
            while turn in waiting:
                yield waiting.pop(turn)
                turn += 1


class _Task:
    """Hides the item from Dask, which would take its tuples and Datasets apart in search of other tasks."""

    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        self.function, self.item = function, item
        self.__name__ = "sstpref"

    def __call__(self) -> Any:
        return _run(self.function, self.item)


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A new process would run the user's script again, which only a ``__main__`` guard stops. Workers need none of it."""
    main = vars(sys.modules["__main__"])
    hidden = {name: main.pop(name) for name in ("__file__", "__spec__") if name in main}
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(hidden)


@contextmanager
def open_pool(scheduler: Any = None, workers: int | None = None, tasks: int | None = None) -> Iterator[Pool]:
    """The cluster at ``scheduler`` (an address or a Client), else the active Client, else local processes.

    There are ``workers`` of those, by default one for each core. One worker, or one task, needs no other process.
    """
    if workers is not None and not (isinstance(workers, int) and workers >= 1):
        raise InputError(f"workers (--workers) is {workers!r}. Give a whole number, 1 or more.")
    if scheduler is None and (workers == 1 or _inside_worker()):
        yield Pool()
        return
    import dask
    import distributed
    from dask.system import CPU_COUNT

    with ExitStack() as stack:
        if isinstance(scheduler, distributed.Client):
            client = scheduler
        elif scheduler is not None:
            try:
                client = stack.enter_context(
                    distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError, TypeError) as error:
                raise InputError(
                    f"No Dask scheduler answered at {scheduler} ({error}). Start one, or leave scheduler (--scheduler) out."
                ) from None
        elif (client := _active_client()) is None and (count := min(workers or CPU_COUNT, tasks or sys.maxsize)) > 1:
            stack.enter_context(_main_hidden())
            stack.enter_context(dask.config.set({"distributed.worker.profile.enabled": False}))
            cluster = distributed.LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                memory_limit=0,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
            )
            client = stack.enter_context(distributed.Client(stack.enter_context(cluster), set_as_default=False))
        yield Pool(client)


def _active_client() -> Any:
    import distributed

    try:
        return distributed.default_client()
    except ValueError:
        return None


def _inside_worker() -> bool:
    if (distributed := sys.modules.get("distributed")) is None:
        return False
    try:
        distributed.get_worker()
    except ValueError:
        return False
    return True
