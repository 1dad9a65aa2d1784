"""The period that each layer of a map stands for, and what to call it."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from sstpref.io.grids.time_axis import DAY, describe_period, find_time

#: Marks a map that has a layer for each period, even if there is only one.
SERIES_ATTR = "sstpref_series"


def duration(start: np.datetime64, end: np.datetime64) -> str:
    """In ISO 8601, as days and seconds."""
    days, seconds = divmod(int((end - start) / np.timedelta64(1, "s")), 86400)
    return f"P{days}D" + (f"T{seconds}S" if seconds else "")


def resolution(periods: np.ndarray) -> str:
    """The step of a series in ISO 8601. Its outer periods may be cut short.

    >>> resolution(np.array([["2023-12", "2024-03"], ["2024-03", "2024-06"]], "datetime64[s]"))
    'P3M'
    """
    start, end = periods[np.diff(periods).argmax()].astype("datetime64[s]")
    first, last = start.astype("datetime64[M]"), end.astype("datetime64[M]")
    inner = periods[1:, 0]
    if first == start and last == end > start and (inner == inner.astype("datetime64[M]")).all():
        years, months = divmod(int((last - first).astype(int)), 12)
        return f"P{12 * years + months}M" if months else f"P{years}Y"
    return duration(start, end)


def is_series(ds: xr.Dataset) -> bool:
    """Whether a map was made with a layer for each period. The first maps had only months, and no mark."""
    return SERIES_ATTR in ds.attrs or ds.attrs.get("time_coverage_resolution") == "P1M"


def map_periods(ds: xr.Dataset) -> tuple[str | None, np.ndarray | None]:
    """A map's time dimension, if it has one, and the (n, 2) period of its layers, if they are dated."""
    name = find_time(ds)
    if name is None or ds[name].dtype.kind != "M":
        return None, None
    dim = name if name in ds.dims else None
    if f"{name}_bnds" in ds.variables:
        return dim, ds[f"{name}_bnds"].to_numpy().astype("datetime64[s]").reshape(-1, 2)
    # Selecting layers drops the bounds, but not the attributes.
    stamps = np.atleast_1d(ds[name].to_numpy()).astype("datetime64[s]")
    ends = [str(ds.attrs.get(f"time_coverage_{end}", "")).removesuffix("Z") for end in ("start", "end")]
    step = str(ds.attrs.get("time_coverage_resolution"))
    if not all(ends):
        return dim, _around(stamps, "P1M")
    whole = np.array(ends, dtype="datetime64[s]")
    if stamps.size == 1 and not is_series(ds) and step == ds.attrs.get("time_coverage_duration", step):
        return dim, whole[None]
    periods = _around(stamps, step)
    # An outer period that was cut short has its stamp in the middle of what is left.
    for side, inside in ((0, periods[:, 0] < whole[0]), (1, periods[:, 1] > whole[1])):
        if step.endswith("D"):
            periods[inside, 1 - side] = stamps[inside] + (stamps[inside] - whole[side])
        periods[inside, side] = whole[side]
    return dim, periods


def _around(stamps: np.ndarray, step: str) -> np.ndarray:
    """The periods of length ``step`` that have these middles."""
    match = re.fullmatch(r"P(\d+)([DMY])", step)
    count, unit = (int(match[1]), match[2]) if match else (1, "M")
    if unit == "D":
        start = (stamps - count * DAY // 2 + DAY // 2 - 1).astype("datetime64[D]")
        start = stamps.astype("datetime64[D]") if count == 1 else start
    else:
        count *= 12 if unit == "Y" else 1
        start = (stamps - (count - 1) * 61 * DAY // 4).astype("datetime64[M]")
    return (start[:, None] + np.array([0, count])).astype("datetime64[s]")


def period_labels(periods: np.ndarray, step: str) -> list[str]:
    """A name for each period of a series, in ISO 8601, with both ends included.

    >>> period_labels(np.array([["2024-01-29", "2024-02-03"]], "datetime64[s]"), "P5D")
    ['2024-01-29/2024-02-02']
    """
    if step == "P1M":
        return periods[:, 0].astype("datetime64[M]").astype(str).tolist()
    labels = [describe_period(*period).replace(" to ", "/") for period in periods]
    return [re.sub(r"^(\d{4})-01/\1-12$", r"\1", label) for label in labels]
