"""The exceptions and the warning that sstpref raises."""

import inspect
import warnings


class SstprefError(Exception):
    """Base of every error that sstpref raises on purpose."""


class InputError(SstprefError, ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""


class NoReadingsAtDepthError(InputError):
    """The source has readings, but none near the depth that was asked for."""


class OutputError(SstprefError, OSError):
    """A result could not be written. Any earlier file at that path is whole."""


class OutputExistsError(OutputError, FileExistsError):
    """The output exists, and overwriting was not asked for."""


class FitError(SstprefError, RuntimeError):
    """The likelihood could not be evaluated, so there is no fit to report."""


class SstprefWarning(UserWarning):
    """A result that deserves a second look, or a choice that was made for the user."""


def warn(message: str) -> None:
    """Raise a ``SstprefWarning`` that points at the user's own line, however deep in sstpref it arises."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in ("sstpref", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SstprefWarning, stacklevel=level)
