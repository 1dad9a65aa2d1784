"""Counts of time since an origin, in the spellings of UDUNITS and the calendars of CF."""

from __future__ import annotations

import datetime as dt
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sstpref.errors import InputError
from sstpref.io.tracks.parse.table import Floats, Times, note, option
from sstpref.io.tracks.parse.zones import DAY, duration, in_range, zone_hours

REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")
MODEL_CALENDARS = ("noleap", "365_day", "all_leap", "366_day", "360_day")
# These differ from the standard calendar by leap seconds alone, 37 at most.
_CALENDAR_NAMES = {"": "standard", "utc": "standard", "tai": "standard", "no_leap": "noleap"}

_YEAR = 365.242198781 * DAY  # The tropical year, as UDUNITS has it.
_SECONDS = {
    "ns|nsecs?|nanosec(ond)?s?": 1e-9,
    "[uµμ]s|usecs?|microsec(ond)?s?": 1e-6,
    "ms|msecs?|millisec(ond)?s?": 1e-3,
    "s|sec(ond)?s?": 1.0,
    "min(ute)?s?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "d|((decimal|julian|fractional)[ _])?days?": DAY,
    "weeks?": 7 * DAY,
    "fortnights?": 14 * DAY,
    "months?": _YEAR / 12,
    "common_years?": 365 * DAY,
    "julian_years?": 365.25 * DAY,
    "yrs?|years?": _YEAR,
}
_UNITS = re.compile(r"\s*(?P<unit>[^\W\d][\w ]*?)(?:\s+(?:since|after|from|ref)\s+|\s*@\s*)(?P<origin>[+-]?\d.*?)\s*")
_DATES = (r"([+-]?\d{1,4})(?:[-/](\d\d?)(?:[-/](\d\d?))?)?(?!\d)", r"(\d{4})(\d\d)(\d\d)(?!\d)")
_CLOCKS = (r"(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?(?![\d:])", r"(\d\d)(\d\d)(\d\d(?:\.\d*)?)?(?!\d)")
#: MATLAB's datenum, whose day 1 is 1 January of the year 0 in the Gregorian calendar carried back.
DATENUM = "days since 0000-01-00"
_JULIAN_DAY_OF_1970 = 2_440_588
# Twice the time since the earliest origin in use, 4713 BC. A larger count is a fill value.
_LONGEST = 4e11


class _Origin(NamedTuple):
    date: tuple[int, int, int]
    seconds: float
    #: Hours east of UTC, if a zone is stated.
    zone: float | None


def is_since(units: str) -> bool:
    """Whether units count time from an origin."""
    return " since " in units.lower() or bool((found := _UNITS.fullmatch(units.lower())) and _length(found["unit"]))


def states_zone(units: str) -> bool:
    """Whether the origin says which zone it is in."""
    found = _UNITS.fullmatch(units.lower())
    origin = _parse_origin(found["origin"]) if found else None
    return origin is not None and origin.zone is not None


def known_calendar(calendar: str) -> str | None:
    """A calendar under the name that cftime knows it by."""
    name = calendar.strip().lower()
    name = _CALENDAR_NAMES.get(name, name)
    return name if name in REAL_CALENDARS + MODEL_CALENDARS else None


def decode_since(numbers: Floats, units: str, calendar: str, source: str) -> Times:
    """CF times. A real calendar gives the true instant, and a model's calendar the date of the same name.

    >>> str(decode_since(np.array([1.5]), "days since 1950-01-01 00:00:00 UTC", "standard", "a.nc")[0])
    '1950-01-02T12:00:00.000000000'
    """
    remedy = f"State the units, as with {option('date_format', 'days since 1950-01-01')}."
    if (known := known_calendar(calendar)) is None:
        raise InputError(f"{source}: the calendar {calendar!r} gives no dates. {remedy}")
    refusal = InputError(f"{source}: the time units {units!r} are not understood. {remedy}")
    found = _UNITS.fullmatch(units.lower())
    if not found or not (length := _length(found["unit"])) or not (origin := _parse_origin(found["origin"])):
        raise refusal
    if origin.date in ((0, 0, 0), (0, 1, 0)):
        origin, known = origin._replace(date=(0, 1, 1), seconds=origin.seconds - DAY), "proleptic_gregorian"
    elif origin.date[0] == 0 and known in ("standard", "gregorian", "julian"):
        raise InputError(
            f"{source}: {units!r} counts from a year 0, which its calendar lacks and on which programs differ by a "
            f"year. State the units. For MATLAB's datenum they are {option('date_format', DATENUM)}."
        )
    if length in (_YEAR, _YEAR / 12):
        if known == "360_day":
            length = round(length / _YEAR * 360) * DAY
        else:
            note(f"{source}: {units!r} is read in equal steps of {length / DAY:.4f} days, not by the calendar.")
    if known == "julian" and origin.date[0] >= 1900:
        # MEOP and NCEI write this for an ordinary count of days.
        known = "standard"
        if origin.date not in ((1950, 1, 1), (1970, 1, 1)):
            note(f"{source}: the calendar 'julian' with a modern origin is read as the standard one, 13 days apart.")

    seconds = np.where(np.abs(numbers) < _LONGEST / length, numbers, np.nan) * length
    seconds += origin.seconds - (origin.zone or 0) * 3600
    days = np.floor(np.nan_to_num(seconds) / DAY)
    try:
        midnights = _midnights(days, origin, known)
    except (ValueError, TypeError, OverflowError):
        raise refusal from None
    if known in MODEL_CALENDARS and (unreal := int((np.isnat(midnights) & ~np.isnan(seconds)).sum())):
        note(f"{source}: {unreal:,} times of the calendar {calendar!r} fall on no real date, and are left out.")
    # A count of days in floating point is a little off the second that it stands for.
    return in_range(midnights + duration(np.round(seconds - days * DAY, 3 if length > 1 else 6)))


def _length(unit: str) -> float | None:
    return next((seconds for form, seconds in _SECONDS.items() if re.fullmatch(form, unit)), None)


def _parse_origin(text: str) -> _Origin | None:
    date = next(filter(None, (re.match(form, text) for form in _DATES)), None)
    if date is None:
        return None
    year, month, day = (int(part or 1) for part in date.groups())
    rest, seconds = text[date.end() :].lstrip(" t_"), 0.0
    if clock := next(filter(None, (re.match(form, rest) for form in _CLOCKS)), None):
        hour, minute, second = (float(part or 0) for part in clock.groups())
        if hour > 24 or minute > 59 or second >= 61:
            return None
        rest, seconds = rest[clock.end() :], hour * 3600 + minute * 60 + second
    # An offset may lack its plus sign, and may be followed by UTC.
    zone = re.sub(r"^(?=\d)", "+", re.sub(r"(?<=\d) *(utc|gmt|z)$", "", rest.strip(" ()")))
    hours = zone_hours(zone) if zone else None
    return None if zone and hours is None else _Origin((year, month, day), seconds, hours)


def _midnights(days: Floats, origin: _Origin, calendar: str) -> NDArray[np.datetime64]:
    """The start of each day, counted from the origin's."""
    import cftime

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)  # CF frowns on years before 1, which Julian days need.
        start = cftime.datetime(*origin.date, calendar=calendar)
        if calendar in REAL_CALENDARS:
            return (days.astype(np.int64) + (start.toordinal() - _JULIAN_DAY_OF_1970)).astype("datetime64[D]")
        distinct, which = np.unique(days, return_inverse=True)
        return np.array([_same_name(start + dt.timedelta(days=day)) for day in distinct], "datetime64[D]")[which]


def _same_name(date: Any) -> dt.date | None:
    try:
        return dt.date(date.year, date.month, date.day)
    except ValueError:
        return None
