"""Which columns make up the time, and how several are put together."""

from __future__ import annotations

import re
from collections.abc import Iterable

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sstpref.io.tracks.parse.cf_time import is_since
from sstpref.io.tracks.parse.numbers import as_text, is_empty, matches
from sstpref.io.tracks.parse.roles import key, units_of
from sstpref.io.tracks.parse.table import Table, column_option, note

_DATE_PARTS = ("year|yyyy|yr", "month|mon", "day|dd")
_CLOCK_PARTS = ("hour|hh|hr", "minute|min", "second|sec|ss")
_DATE = "date|day|datum|fecha"
_CLOCK = "time|timeofday|hour|hhmm|heure|hora|zeit|uhrzeit"
_MIDNIGHT = r"[ T]0?0:00(:00(\.0+)?)?Z?$"
# The day that a spreadsheet gives to a time without a date.
_DAY_ZERO = r"^(1899-12-3[01]|1900-01-01|1904-01-01)[ T]"
# A spreadsheet's count of days, from about 1990 to 2060.
_SERIAL = r"^(3[3-9]|[45]\d)\d{3}$"
_SERIAL_OF_1970 = 25569
_DATED = r"^(\d{4}[-/.]\d\d?[-/.]\d|\d\d?[-/. ]\w{1,9}[-/. ]\d{4}\b)"
_OF_A_SAMPLE = re.compile(r"(precise|sample|obs|observation|measurement)(date|time|datetime)(utc|gmt)?|timeiso8601")


def time_columns(table: Table, roles: dict[str, str]) -> list[str]:
    """One column; or a date and a clock; or a date or year, month and day, then hour, minute and second."""
    found = roles.get("time")
    free = [name for name in table.frame if name not in roles.values()]

    def named(pattern: str) -> str | None:
        return next(
            (name for name in free if re.fullmatch(f"(utc|gmt|local)?({pattern})(utc|gmt|local)?", key(name))), None
        )

    def leading(patterns: tuple[str, ...]) -> list[str]:
        names = [named(pattern) for pattern in patterns]
        return [str(name) for name in names[: [*names, None].index(None)]]

    date_parts = leading(_DATE_PARTS)
    if found is None:
        if len(date_parts) == 3:
            return date_parts + leading(_CLOCK_PARTS)
        candidates = [name for name in free if _all(table.frame[name], _DATED)]
        if not candidates and "track" in roles:
            candidates = [name for name in free if name == "t"]
        if len(candidates) != 1:
            return []
        found = candidates[0]
        note(f"{table.name}: {found!r} is taken as the time. If it is not, give {column_option('time', None)}.")

    if len(date_parts) == 3 and _is_clock(table.frame[found], compact=True):
        return [*date_parts, found]
    date = named(_DATE)
    if date and _is_clock(table.frame[found], compact=True):
        if _is_day(table.frame[date]):
            return [date, found]
        if _all(table.frame[date], r"\d:\d\d"):
            return [date]
    if not _is_day(table.frame[found]):
        return [found]
    clock = named(_CLOCK)
    if clock and _is_clock(table.frame[clock], compact=True):
        return [found, clock]
    parts = leading(_CLOCK_PARTS)
    return [found, *parts] if parts and _all(table.frame[parts[0]], r"^([01]?\d|2[0-3])$") else [found]


def sample_time(table: Table, station: list[str], taken: Iterable[str]) -> str | None:
    """A column that times each sample, where ``station`` times only the whole station, profile or day."""
    for name in table.frame.columns.difference([*station, *taken], sort=False):
        attrs, column = table.attrs.get(name, {}), table.frame[name]
        if name in table.sample_times and not is_empty(column):
            return str(name)
        if not (_OF_A_SAMPLE.fullmatch(key(name)) or attrs.get("standard_name") == "time"):
            continue
        dated = column.dtype.kind == "M" or is_since(units_of(name, attrs)) or _all(column, _DATED)
        if dated and column.nunique() > len(table.frame[station].drop_duplicates()):
            return str(name)
    return None


def joined_time(table: Table, names: list[str]) -> pa.Array:
    """The columns that `time_columns` chose, as one text."""
    parts = [as_text(table.frame[name]).cast(pa.string()) for name in names]
    if _all(table.frame[names[0]], _SERIAL):
        note(f"{table.name}: {names[0]!r} has no units, and is read as a spreadsheet's days since 1899-12-30.")
        days = pc.if_else(matches(parts[0], _SERIAL), parts[0], None).cast(pa.int32())
        parts[0] = pc.subtract(days, pa.scalar(_SERIAL_OF_1970, pa.int32())).cast(pa.date32()).cast(pa.string())
    by_year = len(names) > 2 and re.search(_DATE_PARTS[0], key(names[0]))
    date = (
        pc.binary_join_element_wise(*parts[:3], "-") if by_year else pc.replace_substring_regex(parts[0], _MIDNIGHT, "")
    )
    clock = parts[3:] if by_year else parts[1:]
    if not clock:
        return date
    if len(clock) == 1 and _is_clock(table.frame[names[-1]], compact=True):
        time = pc.replace_substring_regex(clock[0], _DAY_ZERO, "")
        if matches(time, r"^\d+$").any():
            # HHMM or HHMMSS, which a number stores without leading zeros.
            time = pc.utf8_lpad(time, 6 if matches(time, r"^\d{5,6}$").any() else 4, "0")
            time = pc.utf8_rtrim(pc.replace_substring_regex(time, r"^(\d\d)(\d\d)(\d\d)?$", r"\1:\2:\3"), ":")
    else:
        clock = [pc.replace_substring_regex(part, r"^(\d)(\.|$)", r"0\1\2") for part in clock]
        time = pc.binary_join_element_wise(*[*clock, "00"][:3], ":")
    return pc.binary_join_element_wise(date, time, " ")


def _sample(column: pd.Series) -> pa.Array:
    return as_text(column.iloc[:: max(1, len(column) // 200)]).drop_null()


def _all(column: pd.Series, pattern: str) -> bool:
    sample = _sample(column)
    return len(sample) > 0 and bool(matches(sample, pattern).all())


def _is_day(column: pd.Series) -> bool:
    """Whether a column holds dates without a time of day."""
    sample = _sample(column)
    bare_numbers = matches(sample, r"^[\d.,+-]*$") & ~matches(sample, rf"^\d{{8}}$|\d[-.]\d+[-.]\d|{_SERIAL}")
    timed = matches(sample, r"\d:\d\d") & ~matches(sample, _MIDNIGHT)
    return len(sample) > 0 and not (bare_numbers | timed).any()


def _is_clock(column: pd.Series, compact: bool = False) -> bool:
    """Whether a column holds times of day. ``compact`` allows HHMM and HHMMSS."""
    sample = pc.replace_substring_regex(_sample(column), _DAY_ZERO, "")
    if not len(sample):
        return False
    if compact and matches(sample, r"^\d\d\d").any():
        forms = (r"^([01]\d|2[0-3])[0-5]\d$", r"^([01]\d|2[0-3])[0-5]\d[0-5]\d$")
        width = 6 if matches(sample, r"^\d{5}").any() else 4
        if matches(pc.utf8_lpad(sample, width, "0"), forms[width == 6]).all():
            return True
    return bool(matches(sample, r"^\d{1,2}[:h]\d\d(:[\d.,]+)?\s*([A-Za-z. ]*|[+-][\d:]+)$").mean() > 0.5)
