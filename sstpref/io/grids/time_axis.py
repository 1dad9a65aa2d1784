"""The time axis of a gridded field: which span each of its steps stands for."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sstpref.errors import InputError

DAY = np.timedelta64(86400, "s")
_NAMES = r"(valid_|ocean_)?time(_counter)?\d?|t|mt|date|month|mon"
_MONTHS_SINCE = r"\s*months? since (\d{1,4})-(\d{1,2}).*"


class TimeAxis(NamedTuple):
    """Dated steps have ``stamps`` and (n, 2) ``spans``. A climatology has only calendar ``months``."""

    dim: str | None
    stamps: np.ndarray | None = None
    spans: np.ndarray | None = None
    months: np.ndarray | None = None


def find_time(field: xr.Dataset | xr.DataArray) -> str | None:
    """The name of the time coordinate, for choice one that is a dimension."""
    found = [
        str(name)
        for name, coordinate in field.coords.items()
        if coordinate.ndim <= 1
        and (
            re.fullmatch(_NAMES, str(name), re.IGNORECASE)
            or coordinate.attrs.get("axis") == "T"
            or coordinate.attrs.get("standard_name") == "time"
            or (
                name in field.dims and (coordinate.dtype.kind == "M" or " since " in str(coordinate.attrs.get("units")))
            )
        )
    ]
    return min(found, key=lambda name: name not in field.dims, default=None)


def read_steps(ds: xr.Dataset, field: xr.Dataset | xr.DataArray, name: str) -> TimeAxis | None:
    """The steps of ``field``, a part of ``ds``, or None if it has no time."""
    if (key := find_time(field)) is None:
        return None
    time = field[key]
    dim, attrs = str(time.dims[0]) if time.ndim else None, {**time.encoding, **time.attrs}
    values = np.atleast_1d(time.to_numpy())
    if not values.size:
        raise InputError(f"{name} has no time steps. Check how it was cut.")
    if values.dtype.kind in "fiu" and " since " not in str(attrs.get("units")):
        if np.isin(values, np.arange(1, 13)).all():
            return _numbered_months(dim, values.astype(int), name)
        if values.size == 1:
            return None
        raise InputError(f"{name}: {key!r} has no units such as 'days since 1980-01-01'. Set them, or select one step.")
    try:
        parts = _calendar_parts(values, attrs)
        # Climatologies are stamped with a nominal year, often 0 or 1.
        if "climatology" in attrs or parts[:, 0].max() < 1700:
            return TimeAxis(dim, months=parts[:, 1]) if len(parts) > 1 else None
        stamps = _as_dates(parts)
        if attrs.get("bounds") in ds.variables and ds[attrs["bounds"]].size == 2 * values.size:
            bounds = ds[attrs["bounds"]]
            spans = _as_dates(_calendar_parts(bounds.to_numpy().ravel(), attrs | bounds.attrs)).reshape(-1, 2)
            # Some files give their bounds in other units than they say.
            if ((spans[:, 0] <= stamps) & (stamps <= spans[:, 1]) & (spans[:, 0] < spans[:, 1])).all():
                return TimeAxis(dim, stamps, spans)
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"{name}: the times in {key!r} cannot be read ({error}). Check their units.") from None
    averaged = re.search(r"time: *mean", str(field.attrs.get("cell_methods"))) is not None
    return TimeAxis(dim, stamps, usual_spans(stamps, averaged))


def _numbered_months(dim: str | None, months: np.ndarray, name: str) -> TimeAxis:
    """Months counted from 1. Where a SODA file does so, its year is in its name."""
    year = re.search(r"soda[^/\\]*_((?:19|20)\d\d)\.nc4?$", name, re.IGNORECASE)
    if year is None:
        return TimeAxis(dim, months=months)
    stamps = (np.datetime64(year[1], "M") + (months - 1)).astype("datetime64[s]") + 14 * DAY
    return TimeAxis(dim, stamps, _months_around(stamps))


def _calendar_parts(values: np.ndarray, attrs: dict) -> np.ndarray:
    """(year, month, day, second of the day) for each time, in whatever calendar it has."""
    if values.dtype.kind in "fiu":
        if since := re.fullmatch(_MONTHS_SINCE, attrs["units"], re.IGNORECASE):
            count = int(since[1]) * 12 + int(since[2]) - 1 + np.floor(values + 1e-6).astype(int)
            return np.column_stack([count // 12, count % 12 + 1, count * 0 + 15, count * 0])
        import cftime

        calendar = str(attrs.get("calendar", "standard")).lower()
        dates = cftime.num2date(values, re.sub(r"since 0+-", "since 0001-", attrs["units"]), calendar)
    else:
        dates = values if hasattr(values[0], "calendar") else pd.DatetimeIndex(values)
    return np.array([(t.year, t.month, t.day, t.hour * 3600 + t.minute * 60 + t.second) for t in dates], dtype=int)


def _as_dates(parts: np.ndarray) -> np.ndarray:
    month = ((parts[:, 0] - 1970) * 12 + parts[:, 1] - 1).astype("datetime64[M]")
    # A 360-day calendar has a 30 February.
    day = np.minimum(month.astype("datetime64[D]") + (parts[:, 2] - 1), (month + 1).astype("datetime64[D]") - 1)
    return day.astype("datetime64[s]") + parts[:, 3]


def _months_around(stamps: np.ndarray) -> np.ndarray:
    return (stamps.astype("datetime64[M]")[:, None] + np.arange(2)).astype("datetime64[s]")


def usual_spans(stamps: np.ndarray, averaged: bool) -> np.ndarray:
    """Without bounds: calendar months for monthly steps, whole days for daily ones, and otherwise centred spans."""
    gaps = np.diff(np.unique(stamps)) / DAY
    if gaps.size:
        step = float(np.median(gaps))
        monthly = gaps.min() >= 27 and (gaps.min() <= 32 or _mid_month(stamps))
    else:
        step, monthly = 1.0, averaged and _mid_month(stamps)
    if monthly:
        return _months_around(stamps)
    if abs(step - 1) < 0.01:
        return (stamps.astype("datetime64[D]")[:, None] + np.arange(2)).astype("datetime64[s]")
    return stamps[:, None] + np.array([-1, 1]) * round(step * 43200)


def _mid_month(stamps: np.ndarray) -> bool:
    day = (stamps - stamps.astype("datetime64[M]")) / DAY + 1
    return bool(((day >= 13) & (day < 19)).all())


def overlap(spans: np.ndarray, period: np.ndarray) -> np.ndarray:
    """The days that each span shares with a period."""
    return np.maximum((np.minimum(spans[:, 1], period[1]) - np.maximum(spans[:, 0], period[0])) / DAY, 0.0)


def describe_period(start: np.datetime64, end: np.datetime64) -> str:
    """A period whose end is exclusive, in whole months where it is made of them.

    >>> describe_period(np.datetime64("2024-01-01"), np.datetime64("2024-04-01"))
    '2024-01 to 2024-03'
    """
    unit = "M" if all(moment == moment.astype("datetime64[M]") for moment in (start, end)) else "D"
    moments = (start, max(start, end - np.timedelta64(1, "s")))
    return " to ".join(dict.fromkeys(str(moment.astype(f"datetime64[{unit}]")) for moment in moments))
