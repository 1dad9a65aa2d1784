"""Which rows are one animal's. Tracks are never merged in silence."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sstpref.io.tracks.clean.columns import holds_classes
from sstpref.io.tracks.clean.rows import SourceRows
from sstpref.io.tracks.parse.numbers import as_labels, as_text, is_text, matches
from sstpref.io.tracks.parse.roles import by_name, is_flag, key
from sstpref.io.tracks.parse.table import Floats, Mask, ReadOptions, Table, column_option, listing, note
from sstpref.io.tracks.parse.zones import DAY, as_seconds

_EARTH_RADIUS_KM = 6371.0
#: A leg is impossible past this error of two fixes plus this speed, which few birds keep up, in km and km/s.
_FIX_ERROR_KM, _TOP_SPEED = 50.0, 0.015
#: Fixes of one instant are in two places if many are this far apart in km, or if any are that far.
_APART_KM, _FAR_APART_KM = 1.0, 200.0
#: A wild Argos fix makes two legs impossible. Two animals under one name make more, and at least this share.
_LEGS_OF_A_WILD_FIX, _IMPOSSIBLE_SHARE = 2, 0.25
#: A name that a file gives its tracks merely by counting them.
_COUNTER = re.compile(r"(?i)(track|traj(ectory)?|id)?[ _-]?0*\d{0,2}|unknown")
#: A file follows on from another if it starts within a day, or within this many of their usual steps.
_STEPS_BETWEEN_FILES = 10
_TRACKS_SEARCHED = 50


def add_tracks(found: SourceRows, table: Table, options: ReadOptions, used: set[str]) -> None:
    """Name each row's track, from its column or else from the source."""
    name = found.roles.get("track")
    if not table.reread:
        found.identities = _identities(table, used)
    if name is not None:
        labels = as_labels(table.frame[name])
        distinct = len(pd.unique(labels))
        numbers_rows = key(name) == "id" and distinct == len(labels) > 10 and not options.columns.get("track")
        if numbers_rows:
            note(f"{table.name}: {name!r} differs in every row, so it names no track. The file is taken as one track.")
        elif (labels != "").any():
            found.frame["track"] = pd.Categorical(labels)
            found.unusable["no track name"] = labels == ""
            return
        del found.roles["track"]
    elif "track" not in options.columns and found.identities and found.frame["time"].notna().any():
        note(
            f"{table.name} is taken as one track. If one of {listing(found.identities, 5)} tells animals apart, "
            f"say so, as with {column_option('track', found.identities[0])}."
        )
    found.frame["track"] = pd.Categorical.from_codes(np.zeros(len(table.frame), int), pd.Index([table.track], object))


def _identities(table: Table, used: set[str]) -> list[str]:
    """The columns that split the rows into a few groups, under names or under what is called an identifier."""
    head = table.frame.iloc[:: max(1, len(table.frame) // 2000)]
    free = [name for name in head if name not in used and not is_flag(name, table.attrs.get(name, {}))]
    named = by_name("track", free)

    def could_name(name: str) -> bool:
        numbered = name in named or re.search("(id|serial(no|number)?)$", key(name))
        if not (numbered or (is_text(head[name]) and matches(as_text(head[name]), r"\pL").any())):
            return False
        return 1 < len(set(as_labels(head[name])) - {""}) <= len(head) / 3 and not holds_classes(head[name])

    return [name for name in dict.fromkeys(named + free) if could_name(name)] if table.keep_others else []


@dataclass
class _Piece:
    """The usable rows of one track in one source, in order of time."""

    part: SourceRows
    seconds: Floats
    points: Floats


def keep_apart(parts: list[SourceRows], options: ReadOptions) -> None:
    """Rename the tracks that share a name across sources without being one animal."""
    if options.columns.get("track"):
        return
    holders: dict[str, list[SourceRows]] = defaultdict(list)
    for part in parts:
        for label in part.frame["track"].cat.categories if "track" in part.frame else ():
            holders[label].append(part)
    stems = Counter(Path(part.name).stem for part in parts)
    parted, joined = [], []
    for label, having in holders.items():
        pieces = [piece for part in having if (piece := _piece(part, label))] if having[1:] and label else []
        if len(pieces) < 2:
            continue
        counter = bool(_COUNTER.fullmatch(label))
        animals = _chains(pieces) if counter else [[piece] for piece in pieces] if _clash(pieces) else [pieces]
        if len(animals) > 1:
            parted.append((label, pieces))
            for animal in animals:
                first = Path(animal[0].part.name)
                renamed = f"{first.stem if stems[first.stem] == 1 else first.as_posix()}: {label}"
                for piece in animal:
                    piece.part.frame["track"] = piece.part.frame["track"].cat.rename_categories({label: renamed})
        if counter and len(animals) < len(pieces):
            joined.append((label, pieces))
    if parted:
        part = parted[0][1][0].part
        nameable = "track" in part.roles and not part.counted
        remedy = f" If they are one, give {column_option('track', part.roles['track'])}." if nameable else ""
        note(f"{_shared(parted)} do not follow on from each other, so they are kept apart.{remedy}")
    if joined:
        note(f"{_shared(joined)} follow on from each other, so they are joined. If they are not one, rename them.")


def note_two_places(parts: list[SourceRows], frame: pd.DataFrame, order: np.ndarray, track: np.ndarray) -> None:
    """Name the tracks that are in two places at once. ``order`` has the rows kept, by track and time."""
    if all(part.reread for part in parts) or frame["time"].dtype.kind != "M":
        return
    if "location_class" in frame:
        order = order[(frame["location_class"] != "Z").to_numpy()[order]]  # Argos itself disowns those.
    seconds, owner = as_seconds(frame["time"].to_numpy()[order]), track[order]
    same = np.diff(owner) == 0
    impossible, certain = _impossible_legs(seconds, _points(frame, parts[0], order))
    legs, bad, sure = (np.bincount(owner[1:], same & rows) for rows in (True, impossible, certain))
    split = np.flatnonzero((sure > 0) | ((bad > _LEGS_OF_A_WILD_FIX) & (bad >= _IMPOSSIBLE_SHARE * legs)))
    if not split.size:
        return
    labels = frame["track"].iloc[order[np.searchsorted(owner, split)]].tolist()
    first = order[1:][same & impossible & (owner[1:] == split[0])][0]
    part = parts[int(np.searchsorted(np.cumsum([len(part.frame) for part in parts]), first, side="right"))]
    note(
        f"{part.name}: the track {listing(map(repr, labels), 3)} is in two places at once, as at "
        f"{frame['time'].iloc[first]:%Y-%m-%d %H:%M}. If it is several animals, name the column that tells them apart, "
        f"as with {column_option('track', next(iter(part.identities), 'NAME'))}."
    )


def _shared(found: list[tuple[str, list[_Piece]]]) -> str:
    sources = listing((Path(piece.part.name).name for piece in found[0][1]), 3)
    return f"The tracks called {listing((repr(label) for label, _ in found), 5)} in several sources ({sources})"


def _points(frame: pd.DataFrame, part: SourceRows, rows: np.ndarray) -> Floats:
    """Positions in km, in three dimensions on the globe. A plane without a CRS has no known distances."""
    if "lon" not in frame:
        km = 0.0 if part.crs is None else part.crs.axis_info[0].unit_conversion_factor / 1000
        return frame[["x", "y"]].to_numpy()[rows] * km
    lon, lat = (np.radians(frame[axis].to_numpy()[rows]) for axis in ("lon", "lat"))
    return _EARTH_RADIUS_KM * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _impossible_legs(seconds: Floats, points: Floats) -> tuple[Mask, Mask]:
    """The legs that no animal could cover, and those that no error of a fix could explain either."""
    km, interval = np.linalg.norm(np.diff(points, axis=0), axis=1), np.diff(seconds)
    if not (seconds % DAY).any():
        # With dates alone, two fixes of one day may be a day's travel apart.
        return km > _FAR_APART_KM + _TOP_SPEED * interval, (interval == 0) & (km > _TOP_SPEED * DAY)
    at_once = interval == 0
    return km > np.where(at_once, _APART_KM, _FIX_ERROR_KM + _TOP_SPEED * interval), at_once & (km > _FAR_APART_KM)


def _piece(part: SourceRows, label: str) -> _Piece | None:
    rows = np.flatnonzero((part.frame["track"] == label).to_numpy() & part.usable)
    seconds = as_seconds(part.frame["time"].to_numpy()[rows])
    order = np.argsort(seconds, kind="stable")
    return _Piece(part, seconds[order], _points(part.frame, part, rows[order])) if rows.size else None


def _clash(pieces: list[_Piece]) -> bool:
    """Whether most of the legs from one source to another are impossible."""
    seconds = np.concatenate([piece.seconds for piece in pieces])
    order = np.argsort(seconds, kind="stable")
    source = np.repeat(np.arange(len(pieces)), [piece.seconds.size for piece in pieces])[order]
    points = np.concatenate([piece.points for piece in pieces])[order]
    # Two sources may place one animal a little differently, as with raw and smoothed positions.
    far = np.linalg.norm(np.diff(points, axis=0), axis=1) > _FIX_ERROR_KM
    impossible = (_impossible_legs(seconds[order], points)[0] & far)[np.diff(source) != 0]
    return bool(impossible.sum() > max(1, impossible.size / 3))


def _chains(pieces: list[_Piece]) -> list[list[_Piece]]:
    chains: list[list[_Piece]] = []
    for piece in sorted(pieces, key=lambda piece: piece.seconds[0]):
        chain = next((chain for chain in chains[-_TRACKS_SEARCHED:] if _follows_on(chain[-1], piece)), None)
        if chain is None:
            chains.append(chain := [])
        chain.append(piece)
    return chains


def _follows_on(earlier: _Piece, later: _Piece) -> bool:
    """Whether a piece repeats the fixes of another, or takes up where it ends."""
    if earlier.part.serial != later.part.serial:
        return False
    gap = later.seconds[0] - earlier.seconds[-1]
    if gap <= 0:
        _, ours, theirs = np.intersect1d(earlier.seconds, later.seconds, return_indices=True)
        comparable = earlier.points.any()
        return bool(comparable and ours.size and np.allclose(earlier.points[ours], later.points[theirs], 0, 1e-3))
    steps = np.concatenate([np.diff(np.unique(piece.seconds)) for piece in (earlier, later)])
    longest = max(DAY * later.part.dated, _STEPS_BETWEEN_FILES * float(np.median(steps)) if steps.size else 0.0)
    soon = gap <= longest or bool(later.part.serial)
    km = float(np.linalg.norm(later.points[0] - earlier.points[-1]))
    return bool(soon and not later.part.counted and km <= _FIX_ERROR_KM + _TOP_SPEED * gap)
