"""What every reader is given, what it hands back, and the limits on input."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sstpref.errors import InputError, warn

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

MAX_FILES = 200_000
MAX_ROWS = 20_000_000
MAX_LEVELS = 200_000_000
MAX_COLUMNS = 5_000
MAX_TEXT_BYTES = 2 * 1024**3


class NotTracksError(InputError):
    """A sound file that holds something else, such as tag metadata. In a folder it is passed over."""


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `open_tracks` that bear on reading one source."""

    columns: Mapping[str, str | None] = field(default_factory=dict)
    where: Mapping[str, Any] = field(default_factory=dict)
    depth: float | None = None
    depth_tolerance: float | None = None
    source_crs: Any = None
    source_layer: str | None = None
    date_format: str | None = None
    timezone: str | None = None
    temperature_units: str | None = None
    encoding: str | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class Levels:
    """The good levels of many profiles, end to end. ``row`` says whose each level is."""

    row: NDArray[np.intp]
    depth: Floats
    value: Floats


@dataclass
class Table:
    """One source as rows, with its own column names and values."""

    name: str
    kind: str
    frame: pd.DataFrame
    #: What the frame's index counts, for messages.
    row_word: str = "row"
    #: CF attributes of the columns that have any.
    attrs: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: Roles that the format settles. None says that no column has the role.
    roles: dict[str, str | None] = field(default_factory=dict)
    #: Rows that the format itself disowns, by reason.
    rejected: dict[str, Mask] = field(default_factory=dict)
    #: Set when each row is a whole profile.
    levels: Levels | None = None
    crs: Any = None
    #: The track's name, where no column gives one.
    track: str = "track"
    #: The depth that the source was already reduced to.
    depth: float | None = None
    #: Whether numeric columns without a role are kept.
    keep_others: bool = True

    def place(self, row: int) -> str:
        """Where a row stands in the source."""
        return f"{self.name}, {self.row_word} {self.frame.index[row]}"


def check_size(name: str, rows: int, columns: int = 0) -> None:
    """Refuse a source that is past the limits."""
    if rows > MAX_ROWS:
        raise InputError(f"{name} has {rows:,} rows, and the limit is {MAX_ROWS:,}. Give a part of it.")
    if columns > MAX_COLUMNS:
        raise InputError(f"{name} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Give one row a reading.")


def option(keyword: str, value: Any) -> str:
    """An option as Python and the command line spell it.

    >>> option("date_format", "dmy")
    "date_format='dmy' (--date-format dmy)"
    """
    shown = f'"{value}"' if " " in str(value) else value
    return f"{keyword}={value!r} (--{keyword.replace('_', '-')} {shown})"


def column_option(role: str, name: str | None = "NAME") -> str:
    """The option that gives a column a role, or with None leaves the role empty."""
    shown = f'"{role}={name}"' if " " in str(name) else f"{role}={name or ''}"
    return f"columns={{{role!r}: {name!r}}} (--column {shown})"


def listing(names: Any, most: int = 12) -> str:
    """The first few names, for a message.

    >>> listing("abc", 2), listing([])
    ('a, b and 1 more', 'none')
    """
    shown = [str(name)[:60] for name in names] or ["none"]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def note(message: str) -> None:
    """Tell the user of a choice made for them."""
    warn(message)
