"""Which rows of a source are one animal's. Tracks are never merged in silence."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from sstpref.io.tracks.clean.columns import holds_classes
from sstpref.io.tracks.clean.flag_schemes import condemns
from sstpref.io.tracks.clean.legs import BOUNCE_RATIO, leg_lengths, points_of
from sstpref.io.tracks.clean.rows import SourceRows
from sstpref.io.tracks.parse.numbers import as_labels, as_text, is_text, matches
from sstpref.io.tracks.parse.roles import by_name, is_flag, key
from sstpref.io.tracks.parse.table import ReadOptions, Table, column_option, listing, note

_SAMPLE_ROWS = 2000
_KINDS_OF_FIX = re.compile(r"(?i)(fast(loc)?[ -]?)?gps|argos.*|gpe\d?|user|iridium")


def add_tracks(found: SourceRows, table: Table, options: ReadOptions, used: set[str]) -> None:
    """Name each row's track, from its column or else from the source."""
    name = found.roles.get("track")
    if table.keep_others and not table.reread:
        found.identities = _identities(found, table, used)
    if name is not None:
        labels = as_labels(table.frame[name])
        distinct = len(pd.unique(labels))
        numbers_rows = key(name) == "id" and distinct == len(labels) > 10 and not options.columns.get("track")
        if numbers_rows:
            note(f"{table.name}: {name!r} differs in every row, so it names no track. The file is taken as one track.")
        elif (labels != "").any():
            labels = labels if table.reread else _with_unnamed_tags(table, name, labels)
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


def _with_unnamed_tags(table: Table, name: str, labels: np.ndarray) -> np.ndarray:
    """Call by its tag an animal that is never named. Where a tag has a name at times, it was off the animal between."""
    blank = labels == ""
    other = next((other for other in by_name("track", table.frame.columns) if other != name), None)
    if other is None or key(other) == "id" or not blank.any():
        return labels
    tags = pd.Series(as_labels(table.frame[other]))
    unnamed = blank & ~tags.isin(["", *pd.unique(tags[~blank])]).to_numpy()
    if not unnamed.any():
        return labels
    note(f"{table.name}: {unnamed.sum():,} rows have no {name!r}, so their tracks are named by {other!r}.")
    return np.where(unnamed, tags.where(~tags.isin(pd.unique(labels)), other + " " + tags), labels)


def _identities(found: SourceRows, table: Table, used: set[str]) -> list[str]:
    """The columns that might tell animals apart, that which gives the shortest legs first."""
    rows = np.flatnonzero(found.usable)
    # An odd stride meets both of two animals that report in turn.
    rows = rows[np.argsort(found.frame["time"].to_numpy()[rows], kind="stable")][:: rows.size // _SAMPLE_ROWS | 1]
    sample, points = table.frame.iloc[rows], points_of(found.frame, found, rows)
    free = [name for name in sample if name not in used and not is_flag(name, table.attrs.get(name, {}))]
    named = by_name("track", free)

    def mean_leg(labels: np.ndarray) -> float:
        groups = pd.factorize(labels)[0]
        order = np.argsort(groups, kind="stable")
        return float(leg_lengths(points[order])[np.diff(groups[order]) == 0].mean())

    legs = {}
    for name in dict.fromkeys(named + free):
        labels = as_labels(sample[name])
        distinct = set(labels) - {""}
        if not 1 < len(distinct) <= rows.size / 3 or _describes_fixes(sample[name], distinct):
            continue
        numbered = name in named or re.search("(id|serial(no|number)?)$", key(name))
        worded = is_text(sample[name]) and matches(as_text(sample[name]), r"\pL").any()
        leg, whole = mean_leg(labels), float(leg_lengths(points).mean())
        if leg * BOUNCE_RATIO < whole or numbered or worded:
            legs[name] = leg if leg * BOUNCE_RATIO < whole else whole
    return sorted(legs, key=legs.__getitem__)


def _describes_fixes(column: pd.Series, labels: set[str]) -> bool:
    """Whether a column holds location classes, kinds of fix, or verdicts on quality."""
    return holds_classes(column) or all(_KINDS_OF_FIX.fullmatch(text) or condemns(text) is not None for text in labels)
