"""What every command shares: messages, progress, JSON and exit codes."""

from __future__ import annotations

import functools
import json
import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer

from sstpref.errors import InputError, OutputExistsError, SstprefError, SstprefWarning

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_NOT_CONVERGED = 3
_LOG_INTERVAL = 2.0


def note(message: str) -> None:
    """Tell the user something that is not the result."""
    print(message, file=sys.stderr, flush=True)


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's warnings into notes, and sstpref's errors into a message and an exit code."""

    def show(message: Warning | str, category: type[Warning], *_: Any) -> None:
        note(f"Note: {message}" if issubclass(category, SstprefWarning) else f"{category.__name__}: {message}")

    @functools.wraps(command)
    def run(*args: Any, **kwargs: Any) -> None:
        with warnings.catch_warnings():
            warnings.showwarning = show  # type: ignore[assignment]
            try:
                command(*args, **kwargs)
            except SstprefError as error:
                note(f"Error: {error}")
                mistake = isinstance(error, InputError | OutputExistsError)
                raise typer.Exit(EXIT_BAD_INPUT if mistake else EXIT_FAILED) from None

    return run


@contextmanager
def progress(quiet: bool = False) -> Iterator[Callable[[str], None]]:
    """A callback that shows its text: a spinner on a terminal, and otherwise a line now and then."""
    if quiet:
        yield lambda _: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("Starting") as status:
            yield lambda text: status.update(Text(text))
    else:
        last_stage, last_time = "", -math.inf

        def log(text: str) -> None:
            nonlocal last_stage, last_time
            stage = text.partition(":")[0]
            if stage != last_stage or time.monotonic() - last_time > _LOG_INTERVAL:
                last_stage, last_time = stage, time.monotonic()
                note(text)

        yield log


def print_json(result: Any) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    from sstpref.io.attributes import json_ready

    print(json.dumps(json_ready(result), indent=2, default=str))
