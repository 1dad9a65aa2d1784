"""Time zones, and the span of time that can be held."""

from __future__ import annotations

import datetime as dt
import re
import zoneinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sstpref.errors import InputError
from sstpref.io.tracks.parse.numbers import as_text
from sstpref.io.tracks.parse.roles import by_key
from sstpref.io.tracks.parse.table import Floats, Table, Times, note

DAY = 86400.0
FIRST, LAST = np.datetime64("1700-01-01", "us"), np.datetime64("2200-01-01", "us")

# Hours east of UTC. Abbreviations with several common meanings (CST, EST, IST, BST, AST) are left out.
_ZONES = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "SAST": 2,
          "AWST": 8, "JST": 9, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10,
          "AKST": -9, "AKDT": -8, "PDT": -7, "MDT": -6, "EDT": -4}  # fmt: skip
_OFFSET = r"(?:UTC|GMT)? ?([+-])(\d{1,2})(?::?(\d\d))?"


def parse_zone(name: str) -> dt.tzinfo:
    """A time zone from its name, an offset or an unambiguous abbreviation."""
    hours = zone_hours(name)
    if hours is not None:
        return dt.timezone(dt.timedelta(hours=hours))
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"timezone (--timezone) {name!r} is not known. Give a name such as 'Australia/Hobart', or '+10:00'."
        ) from None


def zone_hours(name: str) -> float | None:
    """The hours east of UTC of an offset or an abbreviation."""
    name = name.strip().upper()
    if offset := re.fullmatch(_OFFSET, name):
        hours = int(offset[2]) + int(offset[3] or 0) / 60
        return None if hours > 14 else (-hours if offset[1] == "-" else hours)
    return _ZONES.get(name)


def zone_in_header(table: Table, name: str) -> dt.tzinfo | None:
    """The zone of a header such as ``Time (UTC+10)``, or of a column of zones."""
    header = f"{name} {table.attrs.get(name, {}).get('units', '')}"
    named = re.search(r"\b[A-Z][a-z]+/[A-Z]\w+", header)
    if named and named[0] in zoneinfo.available_timezones():
        return zoneinfo.ZoneInfo(named[0])
    for word in re.findall(r"(?:UTC|GMT) ?[+-]\d[\d:]*|[A-Z]+", header.upper()):
        if (hours := zone_hours(word)) is not None:
            return dt.timezone(dt.timedelta(hours=hours))
    columns = by_key(table.frame.columns)
    if zone_column := columns.get("timezone") or columns.get("tz"):
        stated = as_text(table.frame[zone_column]).drop_null().unique().to_pylist()
        if len(stated) == 1 and (zone_hours(stated[0]) is not None or stated[0] in zoneinfo.available_timezones()):
            return parse_zone(stated[0])
        if stated:
            note(f"{table.name}: {zone_column!r} names no one zone, and is not applied. Give timezone= (--timezone).")
    if re.search(r"LOCAL|(?<![A-Z])[ABCEILMP][SD]T(?![A-Z])", header.upper()):
        note(f"{table.name}: {name!r} seems to be local time, but is read as UTC. Give timezone= (--timezone).")
    return None


def to_utc(times: Times, zone: dt.tzinfo | None, table: Table) -> Times:
    """Clock times in a zone, as UTC."""
    if zone is None:
        return times
    local = pd.DatetimeIndex(times)
    placed = local.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if doubtful := int((placed.isna() & local.notna()).sum()):
        note(f"{table.name}: {doubtful:,} times fall where the clocks changed in {zone}. They are read as winter time.")
        placed = local.tz_localize(zone, ambiguous=np.zeros(len(local), bool), nonexistent=pd.Timedelta(hours=1))
    return in_range(placed.tz_convert(None).to_numpy())


def duration(seconds: Floats) -> NDArray[np.timedelta64]:
    micro = np.round(np.nan_to_num(seconds) * 1e6).astype("int64").astype("timedelta64[us]")
    return np.where(np.isnan(seconds), np.timedelta64("NaT", "us"), micro)


def in_range(times: Times) -> Times:
    """As nanoseconds, without the fill values that would overflow them."""
    coarse = times.astype("datetime64[us]")
    return np.where((coarse > FIRST) & (coarse < LAST), times, np.datetime64("NaT", "s")).astype("datetime64[ns]")


def as_seconds(times: np.ndarray) -> Floats:
    """Seconds since 1970, NaN where there is no time. Numeric times stay as they are."""
    return (times - np.datetime64(0, "s")) / np.timedelta64(1, "s") if times.dtype.kind == "M" else times
