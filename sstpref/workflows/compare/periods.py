"""Which time steps of a reference stand for each layer of a map."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sstpref.errors import InputError, warn
from sstpref.io.grids.time_axis import DAY, TimeAxis, describe_period, find_time, overlap

_ENOUGH = 0.9


def map_periods(ds: xr.Dataset) -> tuple[str | None, np.ndarray | None]:
    """A map's time dimension, if it has one, and the (n, 2) period of its layers, if they are dated."""
    name = find_time(ds)
    if name is None or ds[name].dtype.kind != "M":
        return None, None
    dim = name if name in ds.dims else None
    if f"{name}_bnds" in ds.variables:
        return dim, ds[f"{name}_bnds"].to_numpy().astype("datetime64[s]").reshape(-1, 2)
    # Selecting layers drops the bounds, but not the attributes.
    ends = [str(ds.attrs.get(f"time_coverage_{end}", "")).removesuffix("Z") for end in ("start", "end")]
    if all(ends) and ds[name].size == 1 and ds.attrs.get("time_coverage_resolution") != "P1M":
        return dim, np.array([ends], dtype="datetime64[s]")
    months = np.atleast_1d(ds[name].to_numpy()).astype("datetime64[M]")
    return dim, (months[:, None] + np.arange(2)).astype("datetime64[s]")


def parse_time(time: Any) -> np.ndarray:
    """The period that a year, a month, a day or a range of them covers.

    >>> describe_period(*parse_time("2020-01/2020-03"))
    '2020-01 to 2020-03'
    """
    if isinstance(time, xr.DataArray):
        time = time.to_numpy()[()]
    ends = [time.start, time.stop] if isinstance(time, slice) else time
    if not isinstance(ends, list | tuple):
        ends = str(time).split("/")
    try:
        first, last = (_whole(end) for end in (ends * 2 if len(ends) == 1 else ends))
        if first < last + 1:
            return np.array([first.astype("datetime64[s]"), (last + 1).astype("datetime64[s]")])
    except (ValueError, TypeError):
        pass
    raise InputError(f"time is {time!r}. Give a year, a month, a day or a range: 2020-01 or 2020-01/2020-03.")


def _whole(moment: Any) -> np.datetime64:
    text = str(moment).strip()
    if not re.fullmatch(r"\d{4}(-\d\d(-\d\d([T ].*)?)?)?", text):
        raise ValueError(text)
    return np.datetime64(text[:10])


def step_weights(steps: TimeAxis | None, periods: np.ndarray | None, time: Any, name: str) -> tuple[np.ndarray, str]:
    """(layer, step) weights, in days, and the reference's time in words."""
    count, chosen = 1 if periods is None else len(periods), None if time is None else parse_time(time)
    name = "The reference" if name == "the reference" else name
    if steps is None:
        if periods is not None:
            _note(f"{name} has no dates, so it is taken to be of the map's period.")
        return np.ones((count, 1)), ""
    if steps.spans is None:
        wanted = periods if chosen is None or count > 1 else chosen[None]
        return _by_calendar_month(np.asarray(steps.months), wanted, name), "calendar months"

    spans = steps.spans
    has = describe_period(spans.min(), spans.max())
    if chosen is None and periods is None:
        if len(spans) > 1:
            raise InputError(f"{name} covers {has}, and the map has no dates. Choose its time with time= (--time).")
        return np.ones((1, 1)), has
    if chosen is not None:
        wanted, weights = chosen[None], overlap(spans, chosen)[None]
        if periods is not None and count > 1:
            weights = weights * (_month(np.asarray(steps.stamps)) == _month(periods[:, :1]))
        if not weights.any():
            which = " in the map's calendar months" if count > 1 else ""
            asked = describe_period(*chosen)
            raise InputError(f"{name} covers {has}, and has nothing for {asked}{which}. Give another time= (--time).")
    else:
        wanted = np.asarray(periods)
        # A map of one instant has a period of no length.
        wanted = np.column_stack([wanted[:, 0], np.maximum(wanted[:, 1], wanted[:, 0] + np.timedelta64(1, "s"))])
        weights = np.array([overlap(spans, period) for period in wanted])
        if not weights.any():
            raise InputError(
                f"{name} covers {has} and the map covers {describe_period(wanted.min(), wanted.max())}, so they do not "
                f"overlap. Give a reference for the map's dates, or choose its time with {_example(spans, wanted)}."
            )
    used = spans[weights.any(axis=0)]
    words = describe_period(used.min(), used.max())
    if (share := weights.sum() / (np.diff(wanted).sum() / DAY)) < _ENOUGH and chosen is None:
        period = describe_period(wanted.min(), wanted.max())
        _note(f"{name} covers only {share:.0%} of the map's period, {period}, so the season may be part of the bias.")
    elif share < _ENOUGH and count == 1:
        _note(f"{name} covers only {share:.0%} of the chosen time, so {words} is used.")
    elif not weights.any(axis=1).all():
        _note(f"{name} has nothing for {(~weights.any(axis=1)).sum()} of the map's months, which are left out.")
    return weights, words


def _note(message: str) -> None:
    warn(message)


def _month(dates: np.ndarray) -> np.ndarray:
    return dates.astype("datetime64[M]").astype(int) % 12 + 1


def _by_calendar_month(months: np.ndarray, periods: np.ndarray | None, name: str) -> np.ndarray:
    if periods is None:
        if months.size > 1:
            raise InputError(f"{name} has several months, and the map no dates. Choose with time= (--time 2000-01).")
        return np.ones((1, 1))
    weights = np.zeros((len(periods), months.size))
    for row, (start, end) in zip(weights, periods, strict=True):
        days = pd.date_range(start, max(start, end - np.timedelta64(1, "s")), freq="D").month.to_numpy()
        if absent := sorted(set(days.tolist()) - set(months.tolist())):
            raise InputError(
                f"{name} has no month {absent[0]}, which the map covers. Choose with time= (--time 2000-01)."
            )
        row[:] = np.bincount(days, minlength=13)[months] / np.bincount(months)[months]
    _note(f"{name} has months but no year, so it is matched by calendar month.")
    return weights


def _example(spans: np.ndarray, wanted: np.ndarray) -> str:
    """The option that picks the map's season in one of the reference's years, or else the reference's first step."""
    first, last = (moment.astype("datetime64[M]") for moment in (wanted.min(), wanted.max() - np.timedelta64(1, "s")))
    shift = 12 * int(np.floor((spans.max().astype("datetime64[M]") - 1 - last).astype(int) / 12))
    period = np.array([first + shift, last + shift + 1]).astype("datetime64[s]")
    period = np.clip(period, spans.min(), spans.max())
    text = describe_period(*(period if overlap(spans, period).any() else spans[0])).replace(" to ", "/")
    return f"time={text!r} (--time {text})"
