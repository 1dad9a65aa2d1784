"""Tracks of one name in several sources, which may be one animal or a number used again."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sstpref.io.tracks.clean.legs import FIX_ERROR_KM, impossible_legs, leg_lengths, points_of, reach
from sstpref.io.tracks.clean.rows import SourceRows
from sstpref.io.tracks.parse.table import Floats, ReadOptions, column_option, listing, note
from sstpref.io.tracks.parse.zones import DAY, as_seconds

#: A name that a file gives its tracks merely by counting them.
_COUNTER = re.compile(r"(?i)(track|traj(ectory)?|id)?[ _-]?0*\d{0,2}|unknown")
#: A file follows on from another if it starts within a day, or within this many of their usual steps.
_STEPS_BETWEEN_FILES = 10
#: A tag that is silent for this long between two files may have been put on another animal.
_LONG_SILENCE = 14 * DAY
_TRACKS_SEARCHED = 50


@dataclass
class _Piece:
    """The usable rows of one track in one source, in order of time."""

    part: SourceRows
    seconds: Floats
    points: Floats


def keep_apart(parts: list[SourceRows], options: ReadOptions) -> None:
    """Rename the tracks that share a name across sources without being one animal, and say where that is in doubt."""
    if options.columns.get("track"):
        return
    holders: dict[str, list[SourceRows]] = defaultdict(list)
    for part in parts:
        for label in part.frame["track"].cat.categories if "track" in part.frame else ():
            holders[label].append(part)
    stems = Counter(Path(part.name).stem for part in parts)
    parted, joined = {}, {}
    for label, having in holders.items():
        pieces = [piece for part in having if (piece := _piece(part, label))] if having[1:] and label else []
        if len(pieces) < 2:
            continue
        pieces.sort(key=lambda piece: piece.seconds[0])
        animals, doubtful = _animals(label, pieces)
        if len(animals) > 1:
            parted[label] = pieces
            for animal in animals:
                first = Path(animal[0].part.name)
                renamed = f"{first.stem if stems[first.stem] == 1 else first.as_posix()}: {label}"
                for piece in animal:
                    piece.part.frame["track"] = piece.part.frame["track"].cat.rename_categories({label: renamed})
        if doubtful:
            joined[label] = pieces
    if parted:
        part = next(iter(parted.values()))[0].part
        nameable = "track" in part.roles and not part.counted
        remedy = f" If they are one, give {column_option('track', part.roles['track'])}." if nameable else ""
        note(f"{_shared(parted)} do not follow on from each other, so they are kept apart.{remedy}")
    if joined:
        note(f"{_shared(joined)} are joined. If they are not one animal, rename them.")


def _animals(label: str, pieces: list[_Piece]) -> tuple[list[list[_Piece]], bool]:
    """The pieces of each animal, and whether any were joined on little evidence."""
    if _COUNTER.fullmatch(label):
        chains = _chains(pieces)
        return chains, len(chains) < len(pieces)
    if _clash(pieces):
        return [[piece] for piece in pieces], False
    spells = _spells(pieces)
    # Transmitters' numbers are used again. An animal may keep its name from one season to the next.
    return (spells, False) if label.isdecimal() else ([pieces], len(spells) > 1)


def _shared(found: dict[str, list[_Piece]]) -> str:
    sources = listing((Path(piece.part.name).name for piece in next(iter(found.values()))), 3)
    return f"The tracks called {listing(map(repr, found), 5)} in several sources ({sources})"


def _piece(part: SourceRows, label: str) -> _Piece | None:
    rows = np.flatnonzero((part.frame["track"] == label).to_numpy() & part.usable)
    seconds = as_seconds(part.frame["time"].to_numpy()[rows])
    order = np.argsort(seconds, kind="stable")
    return _Piece(part, seconds[order], points_of(part.frame, part, rows[order])) if rows.size else None


def _clash(pieces: list[_Piece]) -> bool:
    """Whether most of the legs from one source to another are impossible."""
    seconds = np.concatenate([piece.seconds for piece in pieces])
    order = np.argsort(seconds, kind="stable")
    source = np.repeat(np.arange(len(pieces)), [piece.seconds.size for piece in pieces])[order]
    points = np.concatenate([piece.points for piece in pieces])[order]
    # Two sources may place one animal a little differently, as with raw and smoothed positions.
    far = leg_lengths(points) > FIX_ERROR_KM
    impossible = (impossible_legs(seconds[order], points)[0] & far)[np.diff(source) != 0]
    return bool(impossible.size and impossible.sum() > min(impossible.size - 1, max(1, impossible.size / 3)))


def _spells(pieces: list[_Piece]) -> list[list[_Piece]]:
    """The pieces, parted at each long silence. The names of floats and of numbered instruments are never reused."""
    steps = np.diff(np.unique(np.concatenate([piece.seconds for piece in pieces])))
    if not steps.size or all(piece.part.has_levels or piece.part.serial for piece in pieces):
        return [pieces]
    longest = max(_LONG_SILENCE * pieces[0].part.dated, _STEPS_BETWEEN_FILES * float(np.median(steps)))
    spells: list[list[_Piece]] = []
    end = -np.inf
    for piece in pieces:
        if piece.seconds[0] - end > longest:
            spells.append([])
        spells[-1].append(piece)
        end = max(end, piece.seconds[-1])
    return spells


def _chains(pieces: list[_Piece]) -> list[list[_Piece]]:
    chains: list[list[_Piece]] = []
    for piece in pieces:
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
    return bool(soon and not later.part.counted and np.linalg.norm(later.points[0] - earlier.points[-1]) <= reach(gap))
