"""Dates far from all the others, as a GPS week rollover, a reset clock or a mistyped year leaves them."""

from __future__ import annotations

import numpy as np

from sstpref.io.tracks.parse.table import Mask, Times, note, option

STRAY_DATE = "date far from all the others"
#: At most this share of the rows, at either end, can be strays. Whole tracks past half of it are another season's.
_SHARE = 0.2
#: A gap sets them apart if it is this many days, this many times the span of the rest, and this many usual steps.
_SHORTEST_GAP, _SPANS, _STEPS = 180, 3, 20
#: No tag falls silent for this many days and then reports again, so one that seems to has a wrong clock.
_CLOCK_FAULT = 5 * 365
_ROLLOVER = 1024 * 7


def stray_dates(source: str, times: Times, track: np.ndarray, *, early: bool, late: bool) -> Mask:
    """Name the dates that lie far before or after the rest, and say which of them to leave out.

    Those are years from the rest of their own track. ``early`` and ``late`` say which ends to look at.
    """
    days = times.astype("datetime64[D]").astype(np.int64)
    wrong = np.zeros(days.size, bool)
    if days.size * _SHARE <= 1 or np.ptp(days) <= _SHORTEST_GAP:
        return wrong
    if early and (wrong := _rolled_over(days, track)).any():
        ends = days[wrong].min(), days[wrong].max()
        note(
            f"{source}: {_rows_are(wrong)} dated {_span(*ends)}, 1,024 weeks before the rest of their track, as "
            f"after a GPS week rollover. They are left out. To keep them, give {option('start', _date(ends[0]))}."
        )
    wrong[~wrong] = _far_from_the_rest(source, days[~wrong], track[~wrong], {"start": early, "end": late})
    return wrong


def _rolled_over(days: np.ndarray, track: np.ndarray) -> Mask:
    """The rows that would fit into their own track 1,024 weeks later, however many they are."""
    order = np.lexsort((days, track))
    wrong = np.zeros(days.size, bool)
    leaps = (np.diff(track[order]) == 0) & (np.diff(days[order]) > _ROLLOVER - _CLOCK_FAULT)
    leaps &= days[order[1:]] <= np.datetime64("today").astype(np.int64)  # Else it is the later rows that are wrong.
    for before, after in zip(order[:-1][leaps], order[1:][leaps], strict=True):
        own = track == track[before]
        earlier = own & (days <= days[before]) & (days > days[before] - _CLOCK_FAULT)
        first, last = days[after], days[own].max()
        moved = days[earlier] + _ROLLOVER
        if moved.max() > first - _SHORTEST_GAP and moved.min() < last + _SHORTEST_GAP:
            wrong |= earlier
    return wrong


def _far_from_the_rest(source: str, days: np.ndarray, track: np.ndarray, looked_at: dict[str, bool]) -> Mask:
    first, last = _main_run(days)
    main_tracks = np.unique(track[(days >= first) & (days <= last)])
    wrong = np.zeros(days.size, bool)
    for keyword, rows, edge in (("start", days < first, first), ("end", days > last, last)):
        if not (looked_at[keyword] and rows.any()):
            continue
        parted = rows & np.isin(track, main_tracks)
        ends = days[rows].min(), days[rows].max()
        said = f"{source}: {_rows_are(rows)} dated {_span(*ends)}, far from the others ({_span(first, last)})."
        if (faulty := parted & (np.abs(days - edge) > _CLOCK_FAULT)).any():
            wrong |= faulty
            bound = option(keyword, _date(ends[keyword == "end"]))
            note(f"{said} {_rows_are(faulty)} left out. To keep all, give {bound}.")
        elif parted.any() or rows.mean() <= _SHARE / 2 or first - _SHORTEST_GAP < ends[0] + _ROLLOVER <= last:
            note(f"{said} To leave out such dates, give {option(keyword, _date(edge))}.")
    return wrong


def _main_run(days: np.ndarray) -> tuple[int, int]:
    """The first and last day of the middle of the rows, and of all that no long gap parts from it."""
    distinct = np.unique(days)
    middle = np.quantile(days, _SHARE, method="higher"), np.quantile(days, 1 - _SHARE, method="lower")
    low, high = np.searchsorted(distinct, sorted(middle)).tolist()
    step = float(np.median(np.diff(distinct[low : high + 1]))) if high > low else 0.0
    while True:
        gap = max(_SHORTEST_GAP, _STEPS * step, min(_SPANS * (distinct[high] - distinct[low]), _CLOCK_FAULT))
        breaks = np.flatnonzero(np.diff(distinct) > gap)
        grown = (
            int(breaks[breaks < low].max(initial=-1)) + 1,
            int(breaks[breaks >= high].min(initial=distinct.size - 1)),
        )
        if grown == (low, high):
            return int(distinct[low]), int(distinct[high])
        low, high = grown


def _rows_are(rows: Mask) -> str:
    return "1 row is" if rows.sum() == 1 else f"{rows.sum():,} rows are"


def _date(day: int) -> str:
    return str(np.datetime64(int(day), "D"))


def _span(first: int, last: int) -> str:
    return _date(first) if first == last else f"{_date(first)} to {_date(last)}"
