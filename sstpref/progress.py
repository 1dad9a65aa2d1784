"""How long jobs say what they are doing."""

from __future__ import annotations

import functools
import html
import math
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

from sstpref.errors import InputError

#: Called with a line of text now and then.
Progress = Callable[[str], None] | None
#: What users pass: a callback, True for a bar, False for silence, or None for a bar only if someone is watching.
ProgressChoice = Progress | bool

Job = TypeVar("Job", bound=Callable[..., Any])

_COUNT = re.compile(r"(\d[\d,]*) of (\d[\d,]*)|: (\d+)%$")
# Seconds between two updates of a notebook, and between two lines of a log on the same stage.
_NOTEBOOK_INTERVAL, _LOG_INTERVAL = 0.25, 2.0
# A job that another job runs has no bar of its own.
_inside_job = ContextVar("inside_job", default=False)


@contextmanager
def showing(choice: ProgressChoice) -> Iterator[Callable[[str], None]]:
    """The callback for one job. A bar goes when the job ends."""
    if not (choice is None or isinstance(choice, bool) or callable(choice)):
        raise InputError(f"progress is {choice!r}. Give True, False, or a function that takes a line of text.")
    wanted = choice is True or (choice is None and not _inside_job.get())
    token = _inside_job.set(True)
    try:
        if callable(choice):
            yield choice
        elif wanted and _in_notebook():
            with _notebook_bar() as report:
                yield report
        elif wanted and _in_terminal():
            with _terminal_bar() as report:
                yield report
        else:
            yield _throttled(_log, _LOG_INTERVAL) if choice else lambda _: None
    finally:
        _inside_job.reset(token)


def with_bar(job: Job) -> Job:
    """Let a public function's keyword ``progress`` be any ``ProgressChoice``. The function itself gets a callback."""

    @functools.wraps(job)
    def run(*arguments: Any, progress: ProgressChoice = None, **keywords: Any) -> Any:
        with showing(progress) as report:
            return job(*arguments, progress=report, **keywords)

    return cast(Job, run)


def callback(progress: ProgressChoice) -> Callable[[str], None]:
    """Inside a function that is ``with_bar``, what to call."""
    return progress if callable(progress) else lambda _: None


def share_done(text: str) -> float | None:
    """How far a line of progress says that its job has come. A search does not know how long it will take.

    >>> share_done("Fitting each fold: 1 of 4"), share_done("Locating: 50%"), share_done("Fitting: evaluation 12")
    (0.25, 0.5, None)
    """
    if (found := _COUNT.search(text)) is None:
        return None
    done, total = (int(part.replace(",", "")) for part in ((found[3], "100") if found[3] else found.group(1, 2)))
    return min(done / max(total, 1), 1.0)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def _in_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # There is no stream, or it is closed.
        return False


@contextmanager
def _terminal_bar() -> Iterator[Callable[[str], None]]:
    from rich import progress
    from rich.console import Console
    from rich.table import Column

    words = Column(ratio=1, no_wrap=True, overflow="ellipsis")
    columns = (
        progress.BarColumn(20),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False, table_column=words),
    )
    # Standard output may be a pipe, and must not be drawn into the terminal with the bar.
    style: dict[str, Any] = {"transient": True, "expand": True, "redirect_stdout": sys.stdout.isatty()}
    with progress.Progress(*columns, console=Console(stderr=True), refresh_per_second=5, **style) as bar:
        task = bar.add_task("Starting", total=None)

        def report(text: str) -> None:
            share = share_done(text)
            # Rich cannot take a total away again through update(), and stops its clock at the total.
            bar.tasks[0].total = None if share is None else 1.0
            bar.update(task, description=re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text), completed=min(share or 0, 0.999))

        yield report


@contextmanager
def _notebook_bar() -> Iterator[Callable[[str], None]]:
    """Plain HTML, which needs no widgets to be installed."""
    from IPython.display import display

    handle = display({"text/plain": ""}, raw=True, display_id=True)
    started = time.monotonic()

    def report(text: str) -> None:
        share = share_done(text)
        value = "" if share is None else f' value="{share:.3f}"'
        markup = f"<progress{value}></progress> <small>{time.monotonic() - started:.0f} s · {html.escape(text)}</small>"
        handle.update({"text/html": markup, "text/plain": text}, raw=True)

    try:
        report("Starting")
        yield _throttled(report, _NOTEBOOK_INTERVAL)
    finally:
        handle.update({"text/html": "", "text/plain": ""}, raw=True)


def _log(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _throttled(show: Callable[[str], None], seconds: float) -> Callable[[str], None]:
    """Pass on the first line of each stage, and then one now and then."""
    last_stage, last_time = "", -math.inf

    def report(text: str) -> None:
        nonlocal last_stage, last_time
        stage = text.partition(":")[0]
        if stage != last_stage or time.monotonic() - last_time > seconds:
            last_stage, last_time = stage, time.monotonic()
            show(text)

    return report
