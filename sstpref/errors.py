"""The exceptions and the warning that sstpref raises."""


class SstprefError(Exception):
    """Base of every error that sstpref raises on purpose."""


class InputError(SstprefError, ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""


class OutputError(SstprefError, OSError):
    """A result could not be written. Any earlier file at that path is whole."""


class OutputExistsError(OutputError, FileExistsError):
    """The output exists, and overwriting was not asked for."""


class FitError(SstprefError, RuntimeError):
    """The likelihood could not be evaluated, so there is no fit to report."""


class SstprefWarning(UserWarning):
    """A result that deserves a second look, or a choice that was made for the user."""
