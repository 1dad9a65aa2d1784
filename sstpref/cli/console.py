"""What every command shares: messages, progress, JSON and exit codes."""

from __future__ import annotations

import functools
import json
import sys
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import typer

from sstpref.errors import InputError, OutputExistsError, SstprefError, SstprefWarning
from sstpref.progress import showing

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_NOT_CONVERGED = 3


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


def progress(quiet: bool = False) -> AbstractContextManager[Callable[[str], None]]:
    """A callback that shows its text: beside a bar on a terminal, and in a log as a line now and then."""
    return showing(not quiet)


def print_json(result: Any) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    from sstpref.io.attributes import json_ready

    print(json.dumps(json_ready(result), indent=2, default=str))
