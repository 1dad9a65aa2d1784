"""Wildlife Computers exports, whose temperatures take their positions from a second file."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sstpref.errors import InputError
from sstpref.io.tracks.formats.text import read_text
from sstpref.io.tracks.parse.numbers import as_labels, as_text, matches, read_angles
from sstpref.io.tracks.parse.roles import by_key
from sstpref.io.tracks.parse.table import Floats, ReadOptions, Table, listing, note
from sstpref.io.tracks.parse.times import read_times

#: A reading is placed between two fixes at most this many seconds apart, or else at a fix this close in time.
MAX_FIX_GAP = 3 * 86400.0
MAX_FIX_OFFSET = 6 * 3600.0

_SST_FILE = re.compile(r"(.*?)[-_ ]?SST\.csv", re.IGNORECASE)


def is_wildlife(table: Table) -> bool:
    names = by_key(table.frame.columns).keys()
    return {"deployid", "date"} <= names and bool({"instr", "ptt"} & names)


def tag_prefix(path: Path) -> str | None:
    """What the names of a tag's files start with, if this is its SST file."""
    found = _SST_FILE.fullmatch(path.name)
    return found[1] if found else None


def location_files(path: Path) -> list[Path]:
    """The Locations files beside an SST file, the plain one first."""
    prefix = tag_prefix(path)
    if prefix is None:
        return []
    pattern = re.compile(re.escape(prefix) + r"[-_ ]?(?:(?<=-)\d+-)?Locations.*\.csv", re.IGNORECASE)
    return sorted(
        (other for other in path.parent.iterdir() if pattern.fullmatch(other.name)), key=lambda p: (len(p.name), p)
    )


def read_wildlife(table: Table, path: Path | None, options: ReadOptions) -> Table:
    """Name the roles of any of a tag's tables, and give an SST table its positions."""
    columns = by_key(table.frame.columns)
    table.kind, table.keep_others = "Wildlife Computers table", False
    table.roles["time"] = columns["date"]
    if "ptt" in columns and not as_text(table.frame[columns["deployid"]]).is_valid().true_count:
        table.roles["track"] = columns["ptt"]
    if "quality" in columns:
        table.roles["location_class"] = columns["quality"]
        if "type" in columns:
            # For a Fastloc fix, Quality counts satellites.
            by_gps = matches(as_text(table.frame[columns["type"]]), "(?i)gps")
            classes = np.where(by_gps, "G", as_labels(table.frame[columns["quality"]]))
            table.frame = table.frame.assign(**{columns["quality"]: classes})
    if "temperature" not in columns:
        return table

    lon, lat = _positions(table, options)
    unplaced = np.isnan(lon) | np.isnan(lat)
    partners = location_files(path) if path and unplaced.any() else []
    if not partners:
        if unplaced.all() and unplaced.size:
            raise InputError(
                f"{table.name} has temperatures but no positions. Put the tag's Locations file beside it, "
                "named as exported: TAG-SST.csv and TAG-Locations.csv."
            )
        return table
    if len(partners) > 1:
        note(f"{table.name} takes its positions from {partners[0].name}, not {listing(p.name for p in partners[1:])}.")
    fixes = _fixes(read_text(partners[0], replace(options, columns={})), options)
    seconds, tags = _seconds(table, options), _tags(table)
    for by_light in (False, True):
        # Positions from daylight are often wrong by hundreds of km, so they only fill the satellites' gaps.
        before = int(np.isnan(lon).sum())
        usable = fixes if by_light else fixes[~fixes["light"]]
        for tag, own in usable.groupby("tag"):
            rows = np.flatnonzero((np.isnan(lon) | np.isnan(lat)) & (tags == tag))
            lon[rows], lat[rows] = interpolate_fixes(seconds[rows], *own[["seconds", "lon", "lat"]].to_numpy().T)
        if by_light and (count := before - int(np.isnan(lon).sum())):
            note(f"{table.name}: {count:,} readings are placed by light-based positions, which can be far off.")
    names = columns.get("longitude", "Longitude"), columns.get("latitude", "Latitude")
    table.frame = table.frame.assign(**{names[0]: lon, names[1]: lat})
    table.kind = f"Wildlife Computers pair, with {partners[0].name}"
    table.roles["location_class"] = None
    table.rejected["no fix near its time"] = np.isnan(lon) & np.isfinite(seconds)
    return table


def interpolate_fixes(seconds: Floats, fix_seconds: Floats, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """Positions at ``seconds`` from fixes in order of time. NaN far from any fix.

    >>> [float(axis[0]) for axis in interpolate_fixes(np.array([30.0]), *np.array([[0.0, 40], [179, -177], [0, 4]]))]
    [182.0, 3.0]
    """
    lon = np.unwrap(lon, period=360.0)
    after = np.searchsorted(fix_seconds, seconds).clip(0, fix_seconds.size - 1)
    before = (after - 1).clip(0)
    between = (fix_seconds[before] <= seconds) & (seconds <= fix_seconds[after])
    between &= fix_seconds[after] - fix_seconds[before] <= MAX_FIX_GAP
    nearest = np.where(np.abs(fix_seconds[before] - seconds) < np.abs(fix_seconds[after] - seconds), before, after)
    close = np.abs(fix_seconds[nearest] - seconds) <= MAX_FIX_OFFSET
    east, north = (
        np.where(between, np.interp(seconds, fix_seconds, axis), np.where(close, axis[nearest], np.nan))
        for axis in (lon, lat)
    )
    return east % 360.0, north


def _fixes(table: Table, options: ReadOptions) -> pd.DataFrame:
    columns = by_key(table.frame.columns)
    if not {"date", "latitude", "longitude", "deployid"} <= columns.keys():
        raise InputError(f"{table.name} lacks DeployID, Date, Latitude or Longitude. Export the tag's Locations again.")
    lon, lat = _positions(table, options)
    fixes = pd.DataFrame({"tag": _tags(table), "seconds": _seconds(table, options), "lon": lon, "lat": lat})
    fixes["light"] = "type" in columns and matches(as_text(table.frame[columns["type"]]), "(?i)gpe|light")
    invalid = "quality" in columns and matches(as_text(table.frame[columns["quality"]]), "(?i)^z$")
    fixes = fixes[(np.abs(lat) <= 90) & (np.abs(lon) <= 360) & ~np.asarray(invalid)].dropna()
    return fixes.sort_values("seconds", kind="stable").drop_duplicates(["tag", "seconds"])


def _positions(table: Table, options: ReadOptions) -> tuple[Floats, Floats]:
    columns = by_key(table.frame.columns)
    lon, lat = (
        read_angles(table, columns[name], options, letters)[0] if name in columns else np.full(len(table.frame), np.nan)
        for name, letters in (("longitude", "EW"), ("latitude", "NS"))
    )
    return lon, lat


def _seconds(table: Table, options: ReadOptions) -> Floats:
    times, _ = read_times(table, [by_key(table.frame.columns)["date"]], options, planar=False)
    return (times.astype("datetime64[ns]") - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def _tags(table: Table) -> np.ndarray:
    return as_labels(table.frame[by_key(table.frame.columns)["deployid"]])
