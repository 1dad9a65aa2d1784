"""Calendar dates in any common spelling. The whole column settles the order of day, month and year."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sstpref.io.tracks.parse.roles import words

ORDERS = ("dmy", "mdy", "ymd")

# English, French, German, Spanish, Portuguese, Italian, Dutch and Scandinavian.
_MONTHS = ("jan|ene|gen", "fe[bv]", "mar|mrz|mrt|maer", "a[pbv]r", "ma[yij]|mag|mei", "jun|juin|giu", "jul|juil|lug",
           "aug|aou|ago", "se[pt]", "o[ck]t|out|ott", "nov", "d[ei]c|de[zs]")  # fmt: skip
_FILLER = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|of|at|de|z|utc|gmt|[年月日]")


class AmbiguousDateError(ValueError):
    """Nothing settles which of ``orders`` is meant. ``index`` is the first date that depends on it."""

    def __init__(self, reason: str, index: int, orders: Sequence[str]) -> None:
        super().__init__(reason)
        self.index, self.orders = index, orders


def read_dates(spellings: Sequence[str], order: str | None = None) -> NDArray[np.datetime64]:
    """Each spelling as a day, or NaT.

    >>> read_dates(["03/04/2024", "25/04/2024", "1 May 2024"]).astype(str).tolist()
    ['2024-04-03', '2024-04-25', '2024-05-01']
    """
    fields = [_fields(spelling) for spelling in spellings]
    days = {each: np.array([_day(*parts, each) for parts in fields], "datetime64[D]") for each in ORDERS}
    if order:
        return days[order]
    read = {each: ~np.isnat(days[each]) for each in ORDERS}
    best = [each for each in ORDERS if read[each].sum() == max(map(np.sum, read.values()))]
    if "ymd" in best and len(best) > 1 and _span(days["ymd"]) >= min(_span(days[each]) for each in best[:-1]):
        best.remove("ymd")  # A short year rarely comes first: only a tighter run of dates argues for it.
    if "dmy" in best and "mdy" in best and all("." in text and "/" not in text for text in spellings if text):
        best.remove("mdy")  # Dates with dots put the day first everywhere.
    chosen = best[0]
    for other in best[1:]:
        differs = (days[chosen] != days[other]) & (read[chosen] | read[other])
        if differs.any():
            raise AmbiguousDateError("no other date settles it", int(differs.argmax()), best)
    if chosen != "ymd":
        other = "mdy" if chosen == "dmy" else "dmy"
        if (contrary := read[other] & ~read[chosen]).any():
            raise AmbiguousDateError("the column mixes two orders", int(contrary.argmax()), (chosen, other))
    return days[chosen]


def _span(days: NDArray[np.datetime64]) -> int:
    known = days[~np.isnat(days)].astype(int)
    return int(np.ptp(known)) if known.size else 0


def _fields(spelling: str) -> tuple[list[str], int | None]:
    """A date's numbers, and its month if that is a word."""
    numbers, month = [], None
    for token in re.findall(r"\d+|[^\W\d]+", words(re.sub(r"[()]", " ", spelling[:80]))):
        if token.isdecimal():
            numbers.append(token)
        elif not _FILLER.fullmatch(token):
            month = next((number for number, form in enumerate(_MONTHS, 1) if re.match(form, token)), None)
            if month is None:
                return [], None
    if month is None and len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    return numbers, month


def _day(numbers: list[str], month: int | None, order: str) -> dt.date | None:
    if len(numbers) != (2 if month else 3):
        return None
    if len(numbers[0]) == 4 or (order == "ymd" and len(numbers[-1]) != 4):
        year, *rest = numbers
    elif order == "ymd" and not month:
        return None
    else:
        *rest, year = numbers
        rest = rest[::-1] if order == "dmy" else rest
    if len(year) not in (2, 4):
        return None
    full_year = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 69 else 1900)
    try:
        return dt.date(full_year, month or int(rest[0]), int(rest[-1]))
    except (ValueError, OverflowError):
        return None
