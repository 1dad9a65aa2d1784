"""Joining the sources, and choosing and counting the rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sstpref.errors import InputError, NoReadingsAtDepthError
from sstpref.geometry.region import Region
from sstpref.io.tracks.clean.interpret import OUTSIDE_SELECTION, SourceRows
from sstpref.io.tracks.clean.response import OTHER_LEVEL, OUTSIDE_DEPTH
from sstpref.io.tracks.parse.table import Mask, column_option, listing, note, option
from sstpref.io.tracks.parse.times import parse_bound

OUTSIDE_BOX = "outside the box"
OUTSIDE_DATES = "outside the dates"
_ORDER = ("time", "lon", "lat", "x", "y", "track")


@dataclass
class KeptRows:
    """The rows that are kept, and the account of the rest."""

    parts: list[SourceRows]
    frame: pd.DataFrame
    response: str | None
    rows_read: int
    dropped: dict[str, int] = field(default_factory=dict)
    #: The box and dates that were asked for, as attributes.
    bounds: dict[str, Any] = field(default_factory=dict)


def combine(
    parts: list[SourceRows], bbox: Sequence[float] | None, start: Any, end: Any, keep_missing: bool
) -> KeptRows:
    """One sorted table of the usable rows in the box and the dates. Each other row is counted under one reason."""
    response = _check_alike(parts)
    timed = any("time" in part.frame for part in parts)
    reasons: dict[str, int] = {"": 0}
    unusable, lacking = [], []
    for part in parts:
        everywhere = np.ones(len(part.frame), bool)
        untimed = {"no time": everywhere} if timed and "time" not in part.frame else {}
        unmeasured = {"no temperature" if response == "sst" else "no value": everywhere}
        unusable.append(_first_reason(part.unusable | untimed, len(part.frame), reasons))
        lacking.append(
            _first_reason(unmeasured if response != part.response else part.lacking, len(part.frame), reasons)
        )
    frame = pd.concat([part.frame for part in parts], ignore_index=True) if parts[1:] else parts[0].frame
    reason, why_lacking = np.concatenate(unusable), np.concatenate(lacking)
    selection = KeptRows(parts, frame, response, len(frame))
    if frame.empty:
        raise InputError(f"{_named(parts)} has no rows of data. Give a row for each reading.")

    def drop(label: str, rows: Mask) -> None:
        reason[rows & (reason == 0)] = reasons.setdefault(label, len(reasons))

    placed = reason == 0
    order = np.flatnonzero(placed)
    track = np.zeros(len(frame), np.intp)
    if timed:
        track = _ranks(frame["track"])
        order = order[np.lexsort((frame["time"].to_numpy()[order], track[order]))]
    if start is not None or end is not None:
        drop(OUTSIDE_DATES, ~_within_dates(selection, start, end))
    if bbox is not None:
        geographic = "lon" in frame
        region = Region.from_bbox(bbox, geographic)
        with np.errstate(invalid="ignore"):
            inside = region.contains(*(frame[axis].to_numpy() for axis in _axes(frame)))
        drop(OUTSIDE_BOX, ~inside)
        selection.bounds["bbox"] = [float(edge) for edge in bbox]
        if timed:
            frame = frame.assign(visit=_visits(frame, order, track, inside))

    candidates = reason == 0
    if timed and not keep_missing:
        reason[candidates] = why_lacking[candidates]
    else:
        # In a survey a blank is a site that was not sampled, which a bad reading is not.
        for label in [OTHER_LEVEL] if keep_missing else reasons.keys() - {"", "no temperature", "no value"}:
            drop(label, why_lacking == reasons.get(label, -1))
    if timed:
        drop("repeated row", _repeats(frame, order[reason[order] == 0], track, response))

    counts = Counter(dict(zip(reasons, np.bincount(reason, minlength=len(reasons)).tolist(), strict=True)))
    kept = counts.pop("")
    selection.dropped = dict((+counts).most_common())
    if not kept:
        refusal = NoReadingsAtDepthError if OUTSIDE_DEPTH in selection.dropped else InputError
        raise refusal(_why_nothing(selection, placed, candidates))
    _note_losses(selection, kept, candidates)
    if timed and len(parts) > 1:
        _note_overlap(selection, order[reason[order] == 0], track)
    first = [name for name in (*_ORDER, response) if name in frame and (name in _axes(frame) or name not in ("x", "y"))]
    selection.frame = frame[list(dict.fromkeys([*first, *frame]))].iloc[order[reason[order] == 0]]
    if "visit" in frame and (selection.frame["visit"] % 1 == 0).all():
        selection.frame = selection.frame.astype({"visit": np.int32})  # A user's where() turns it to floats.
    return selection


def _axes(frame: pd.DataFrame) -> tuple[str, str]:
    return ("lon", "lat") if "lon" in frame else ("x", "y")


def _named(parts: list[SourceRows]) -> str:
    return parts[0].name if len(parts) == 1 else f"The input ({listing((part.name for part in parts), 3)})"


def _check_alike(parts: list[SourceRows]) -> str | None:
    """The response of sources that can be joined."""
    traits = {
        "kinds of position or CRS": lambda part: ("lon" in part.frame, part.crs),
        "kinds of time": lambda part: part.frame["time"].dtype.kind if "time" in part.frame else None,
        "responses": lambda part: part.response,
        "depths": lambda part: part.depth,
    }
    for label, trait in traits.items():
        having = [part for part in parts if trait(part) is not None]
        for part in having[1:]:
            if trait(part) != trait(having[0]):
                raise InputError(f"{having[0].name} and {part.name} have different {label}. Read them separately.")
    return next((part.response for part in parts if part.response), None)


def _first_reason(masks: dict[str, Mask], rows: int, reasons: dict[str, int]) -> np.ndarray:
    """For each row the number of the first reason that applies, or 0."""
    numbers = np.zeros(rows, np.int16)
    for label, mask in reversed(masks.items()):
        numbers[mask] = reasons.setdefault(label, len(reasons))
    return numbers


def _ranks(names: pd.Series) -> np.ndarray:
    codes, distinct = pd.factorize(names)
    return np.append(np.argsort(np.argsort(np.asarray(distinct, dtype=object))), -1)[codes]


def _within_dates(selection: KeptRows, start: Any, end: Any) -> Mask:
    if "time" not in selection.frame:
        raise InputError(
            f"{_named(selection.parts)} has no time, so start and end (--start, --end) cannot apply. "
            f"Leave them out, or name the column with {column_option('time')}."
        )
    times = selection.frame["time"].to_numpy()
    bounds: dict[str, Any] = {}
    for keyword, given in (("start", start), ("end", end)):
        if given is None:
            continue
        if times.dtype.kind == "M":
            bounds[keyword] = parse_bound(given, keyword)
            selection.bounds[keyword] = pd.Timestamp(bounds[keyword]).isoformat()
            continue
        try:
            bounds[keyword] = float(given) if keyword == "start" else float(np.nextafter(float(given), np.inf))
        except (TypeError, ValueError):
            raise InputError(
                f"{keyword} (--{keyword}) is {given!r}, but the times are numbers. Give a number."
            ) from None
        selection.bounds[keyword] = bounds[keyword]
    if len(bounds) == 2 and bounds["start"] >= bounds["end"]:
        raise InputError(f"start (--start) {start} is after end (--end) {end}. Swap them.")
    within = np.ones(times.size, bool)
    if "start" in bounds:
        within &= times >= bounds["start"]
    if "end" in bounds:
        within &= times < bounds["end"]
    return within


def _visits(frame: pd.DataFrame, order: np.ndarray, track: np.ndarray, inside: Mask) -> np.ndarray:
    """How often each row's track has come back into the box, or into an earlier box."""
    steps = np.flatnonzero(inside[order])
    rows = order[steps]
    returns = np.diff(steps, prepend=0) > 1
    if "visit" in frame:
        returns |= np.diff(frame["visit"].to_numpy()[rows], prepend=0) != 0
    total = pd.Series(np.cumsum(returns))
    visits = np.zeros(len(frame), np.int32)
    visits[rows] = total - total.groupby(track[rows]).transform("first")
    return visits


def _repeats(frame: pd.DataFrame, order: np.ndarray, track: np.ndarray, response: str | None) -> Mask:
    """The rows that repeat an earlier one. Only rows that share a track and a time need comparing."""
    times = frame["time"].to_numpy()[order]
    same = (times[1:] == times[:-1]) & (np.diff(track[order]) == 0)
    tied = np.unique(np.concatenate([order[1:][same], order[:-1][same]]))
    # A temperature sent twice is one reading whatever its row number. Survey records may differ in a covariate alone.
    compared = ["track", "time", *_axes(frame), "sst"] if response == "sst" else list(frame)
    repeats = np.zeros(len(frame), bool)
    repeats[tied] = frame[compared].iloc[tied].duplicated()
    return repeats


def _note_overlap(selection: KeptRows, order: np.ndarray, track: np.ndarray) -> None:
    """MEOP, for one, publishes the same profiles at several resolutions."""
    parts = selection.parts
    source = np.repeat(np.arange(len(parts)), [len(part.frame) for part in parts])[order]
    times = selection.frame["time"].to_numpy()[order]
    shared = np.flatnonzero((times[1:] == times[:-1]) & (np.diff(track[order]) == 0) & (np.diff(source) != 0))
    if shared.size:
        first, second = (parts[number].name for number in source[shared[0] : shared[0] + 2])
        note(
            f"{shared.size:,} readings share their track and time with one from another source, as in {first} and "
            f"{second}. If those are two versions of the same data, give only one."
        )


def _depth_advice(selection: KeptRows, candidates: Mask) -> str:
    """Which depths exist, and the option that reaches them."""
    top, bottom = np.concatenate(
        [part.extent or np.full((2, len(part.frame)), np.nan) for part in selection.parts], axis=1
    )[:, candidates]
    wanted = next(part.depth for part in selection.parts if part.depth is not None)
    reachable = np.clip(wanted, np.nanquantile(top, 0.9, method="lower"), None)
    suggestion = reachable if reachable > wanted else np.nanmedian(bottom)
    advice = (
        f"The shallowest levels are at {np.nanmin(top):g} to {np.nanmax(top):g} m, and the deepest is at "
        f"{np.nanmax(bottom):g} m. Choose among them, as with {option('depth', round(float(suggestion)))}."
    )
    if np.array_equal(top, bottom, equal_nan=True):
        advice += f" If those are not the sensor's depths, give {column_option('depth', None)}."
    return advice


def _why_nothing(selection: KeptRows, placed: Mask, candidates: Mask) -> str:
    dropped, frame = selection.dropped, selection.frame[placed]
    counts = ", ".join(f"{reason}: {count:,}" for reason, count in dropped.items())
    message = f"{_named(selection.parts)} has no reading left of {selection.rows_read:,} rows ({counts})."
    if OUTSIDE_DEPTH in dropped:
        return f"{message} {_depth_advice(selection, candidates)}"
    if candidates.any():
        return f"{message} Check the column and its units, or name another with {column_option('value')}."
    if OUTSIDE_DATES in dropped:
        message += f" The data runs from {frame['time'].min()} to {frame['time'].max()}: check start and end."
    if OUTSIDE_BOX in dropped:
        x, y = (frame[axis] for axis in _axes(frame))
        edges = Region.around(x, y, "lon" in frame).bounds
        extent = " ".join(f"{edge:.7g}" for edge in np.round(edges, 2))
        message += f" The data lies within {extent}: check bbox (--bbox), which is west, south, east, north."
    if OUTSIDE_SELECTION in dropped:
        message += " Check the values given to where (--where)."
    elif not placed.any():
        message += f" Check those columns, or name others, as with {column_option('time')}."
    return message


def _note_losses(selection: KeptRows, kept: int, candidates: Mask) -> None:
    """Speak up when so many rows are lost that an option is probably wrong."""
    dropped = selection.dropped
    if dropped.get(OUTSIDE_DEPTH, 0) > kept:
        note(
            f"{dropped[OUTSIDE_DEPTH]:,} readings have no level near the depth, and {kept:,} do. "
            + _depth_advice(selection, candidates)
        )
    for reason in ("impossible temperature", "impossible position", "no track name"):
        if dropped.get(reason, 0) > kept / 20:
            note(f"{_named(selection.parts)}: {dropped[reason]:,} rows are left out ({reason}). Check that column.")
