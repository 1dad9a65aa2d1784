"""From any source's table to columns with fixed names and units."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyproj

from sstpref.errors import InputError
from sstpref.geometry.projection import LONLAT, parse_crs, transform
from sstpref.geometry.region import wrap_longitude
from sstpref.io.tracks.clean.quality import flagged
from sstpref.io.tracks.clean.response import OTHER_LEVEL, read_response, without_fills
from sstpref.io.tracks.parse.numbers import (
    as_labels,
    as_text,
    is_text,
    matches,
    read_angles,
    read_numbers,
    report_unreadable,
)
from sstpref.io.tracks.parse.roles import CLUES, by_key, find_column, find_roles, is_guess, key, units_of, words
from sstpref.io.tracks.parse.table import (
    Floats,
    Mask,
    ReadOptions,
    Table,
    check_size,
    column_option,
    listing,
    note,
    option,
)
from sstpref.io.tracks.parse.time_columns import time_columns
from sstpref.io.tracks.parse.times import read_times

OUTSIDE_SELECTION = "outside the selection"
_CLASSES = {name: name for name in "G3210ABZ"} | {"-1": "A", "-2": "B", "-3": "Z", "-9": "Z", "GPS": "G"}
_RESERVED = {"obs", "lon", "lat", "time", "track", "sst", "location_class"}


@dataclass
class SourceRows:
    """One source's rows under the names of canonical tracks, none yet removed."""

    name: str
    kind: str
    frame: pd.DataFrame
    roles: dict[str, str]
    #: Rows that cannot be used, and rows that only lack a response, by reason in order of precedence.
    unusable: dict[str, Mask]
    lacking: dict[str, Mask] = field(default_factory=dict)
    attrs: dict[str, dict[str, Any]] = field(default_factory=dict)
    response: str | None = None
    crs: pyproj.CRS | None = None
    depth: float | None = None
    #: The shallowest and deepest level of each profile.
    extent: tuple[Floats, Floats] | None = None


def interpret(table: Table, options: ReadOptions) -> SourceRows:
    """Find the role of each column, and read its values."""
    check_size(table.name, *table.frame.shape)
    described = {name: table.attrs.get(name, {}) for name in table.frame}
    roles = find_roles(described, table.name, options.columns, table.roles)
    found = SourceRows(table.name, table.kind, pd.DataFrame(index=range(len(table.frame))), roles, {})
    if options.where:
        found.unusable[OUTSIDE_SELECTION] = ~_selected(table, options)
    found.unusable |= table.rejected
    used = set(roles.values())
    for role in roles.keys() - options.columns.keys():
        if is_guess(role, roles[role], described[roles[role]]) and table.keep_others:
            what = "temperature" if role == "value" else role
            note(f"{table.name}: {roles[role]!r} is taken as the {what}. Name another with {column_option(role)}.")

    _add_positions(found, table, options)
    if "time" in roles or "time" not in {*options.columns, *table.roles}:
        used.update(_add_times(found, table, options))
    if "time" in found.frame:
        _add_tracks(found, table, options, used)
        _doubt_planar(found)
    elif "track" in roles:
        used.remove(roles.pop("track"))

    if "value" in roles:
        real = "lon" in found.frame or found.crs is not None
        measured = read_response(table, roles, options, found.frame, real)
        found.response = measured.name if measured.name == "sst" else _variable_name(measured.name, found.frame)
        found.frame[found.response], found.attrs[found.response] = measured.values, measured.attrs
        found.lacking, found.depth, found.extent = measured.lacking, measured.depth, measured.extent
        if measured.depth is not None and measured.depths is not None:
            found.frame["depth"] = measured.depths
            found.attrs["depth"] = {"standard_name": "depth", "units": "m", "positive": "down"}
    if "depth" in roles and "depth" not in found.frame:
        # Depths that select nothing are a covariate like any other.
        used.remove(roles.pop("depth"))
    _add_optional_roles(found, table, options)
    if table.keep_others and not (OTHER_LEVEL in found.lacking and found.lacking[OTHER_LEVEL].any()):
        # Beside a profile's levels, another column has no one value.
        _add_others(found, table, options, used)
    return found


def _selected(table: Table, options: ReadOptions) -> Mask:
    keep = np.ones(len(table.frame), bool)
    for wanted, values in options.where.items():
        labels = pd.Series(as_labels(table.frame[find_column(wanted, table.frame.columns, table.name)]))
        allowed = pd.Series([str(value) for value in np.ravel(values)])
        numbers = pd.to_numeric(allowed, errors="coerce").dropna()
        keep &= (labels.isin(allowed) | pd.to_numeric(labels, errors="coerce").isin(numbers)).to_numpy()
    return keep


def _add_positions(found: SourceRows, table: Table, options: ReadOptions) -> None:
    roles = found.roles
    given = options.source_crs if options.source_crs is not None else table.crs
    crs = None if given is None else parse_crs(given)
    pair = ("lon", "lat") if "lon" in roles else ("x", "y")
    angular = "lon" in roles or (crs is not None and crs.is_geographic)
    axes, unreadable = [], np.zeros(len(table.frame), bool)
    for role, hemispheres in zip(pair, ("EW", "NS"), strict=True):
        name = roles[role]
        values, bad = read_angles(table, name, options, hemispheres) if angular else read_numbers(table, name, options)
        report_unreadable(table, name, bad, ~np.isnan(values), "a position", f"Name another: {column_option(role)}.")
        if angular and not (values < 0).any():
            values = np.where(_in_far_hemisphere(table, name, hemispheres), -values, values)
        axes.append(values)
        unreadable |= bad
    x, y = axes
    missing = np.isnan(x) | np.isnan(y)
    if angular and crs is not None and crs.is_projected and (np.abs(y) > 360).sum() > (np.abs(y) <= 360).sum():
        angular = False  # Projected coordinates under the names of longitude and latitude.
    if angular:
        possible = (np.abs(y) <= 90) & (x >= -360) & (x <= 720)
        filled = np.isnan(without_fills(x) + without_fills(y)) | np.isin(y, (99999, 999999, 999, -99, 99))
        if (~possible & ~missing & ~filled).sum() > possible.sum():
            first = int((~possible & ~missing & ~filled).argmax())
            raise InputError(
                f"{table.place(first)}: {x[first]:g}, {y[first]:g} is no longitude and latitude, nor are most others. "
                "If the columns are swapped, name them with columns= (--column lon=NAME --column lat=NAME). "
                f"If they are projected, give their CRS, as with {option('source_crs', 'EPSG:3031')}."
            )
        x, y = np.where(possible, x, np.nan), np.where(possible, y, np.nan)
        if crs is not None and crs.is_geographic:
            x, y = transform(x, y, crs, LONLAT)
        with np.errstate(invalid="ignore"):
            found.frame["lon"], found.frame["lat"] = wrap_longitude(x), y
    else:
        possible = (np.abs(x) < 1e19) & (np.abs(y) < 1e19) & ~((x == y) & np.isnan(without_fills(x)))
        if crs is not None and key(units_of(roles[pair[0]], table.attrs.get(roles[pair[0]], {}))) == "km":
            scale = 1000.0 / crs.axis_info[0].unit_conversion_factor
            x, y = x * scale, y * scale
        found.frame["x"], found.frame["y"], found.crs = x, y, crs
    found.unusable |= {"unreadable position": unreadable, "no position": missing, "impossible position": ~possible}
    bad = flagged(table, roles[pair[0]], roles[pair[1]], "position")
    found.unusable["position flagged bad"] = bad | table.rejected.get("position flagged bad", False)


def _doubt_planar(found: SourceRows) -> None:
    """GIS programs export longitude and latitude as X and Y."""
    frame = found.frame
    bare = "x" in frame and found.crs is None and frame["time"].dtype.kind == "M" and found.kind != "Dataset"
    if bare and frame["x"].abs().max() <= 360 and frame["y"].abs().max() <= 90:
        note(
            f"{found.name}: x and y are taken as planar. If they are longitude and latitude, "
            f"give {option('source_crs', 'EPSG:4326')}."
        )


def _in_far_hemisphere(table: Table, name: str, hemispheres: str) -> Mask | bool:
    """Where unsigned degrees are south or west, by their heading or by a column of letters beside them."""
    far = {"NS": "s|south", "EW": "w|west"}[hemispheres]
    if re.search(rf" (degrees? ?)?({far})$", words(f"{name} {units_of(name, table.attrs.get(name, {}))}")):
        return True
    position = list(table.frame).index(name)
    for other in table.frame.columns[position + 1 : position + 2]:
        if is_text(table.frame[other]) and set(as_labels(table.frame[other].head(200))) - {""} <= set(hemispheres):
            return as_labels(table.frame[other]) == hemispheres[1]
    return False


def _add_times(found: SourceRows, table: Table, options: ReadOptions) -> list[str]:
    names = time_columns(table, found.roles)
    if not names:
        return []
    times, unreadable = read_times(table, names, options, planar="x" in found.frame)
    remedy = f"Give its form, as with {option('date_format', '%d/%m/%Y %H:%M')}, or another {column_option('time')}."
    report_unreadable(table, names[0], unreadable, ~np.isnan(times), "a date", remedy)
    found.frame["time"], found.roles["time"] = times, " + ".join(names)
    if times.dtype.kind == "f" and (units := units_of(names[0], table.attrs.get(names[0], {}))):
        found.attrs["time"] = {"units": units}
    found.unusable |= {"unreadable time": unreadable, "no time": np.isnan(times)}
    found.unusable["time flagged bad"] = flagged(table, names[0]) | table.rejected.get("time flagged bad", False)
    return names


def _add_tracks(found: SourceRows, table: Table, options: ReadOptions, used: set[str]) -> None:
    name = found.roles.get("track")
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
    elif "track" not in options.columns and found.frame["time"].dropna().size:
        head = table.frame.drop(columns=list(used)).iloc[:: max(1, len(table.frame) // 2000)]
        groups = [
            other
            for other in head
            if is_text(head[other])
            and 1 < len(set(as_labels(head[other])) - {""}) <= len(head) / 3
            and matches(as_text(head[other]), r"\pL").any()
        ]
        if groups and table.keep_others:
            note(
                f"{table.name} is taken as one track. If one of {listing(groups, 5)} tells animals apart, "
                f"say so, as with {column_option('track', groups[0])}."
            )
    found.frame["track"] = pd.Categorical.from_codes(np.zeros(len(table.frame), int), pd.Index([table.track], object))


def _add_optional_roles(found: SourceRows, table: Table, options: ReadOptions) -> None:
    for role in ("effort", "trials", "error_semi_major", "error_semi_minor", "error_orientation"):
        if name := found.roles.get(role):
            values, bad = read_numbers(table, name, options)
            report_unreadable(
                table, name, bad, ~np.isnan(values), "a number", f"Leave it: {column_option(role, None)}."
            )
            in_km = role.startswith("error_semi") and key(units_of(name, table.attrs.get(name, {}))) == "km"
            found.frame[role] = without_fills(values) * (1000.0 if in_km else 1.0)
            if role.startswith("error"):
                found.attrs[role] = {"units": "m" if "semi" in role else "degree"}
    if name := found.roles.get("location_class"):
        codes, labels = pd.factorize(as_labels(table.frame[name]))
        classes = [_CLASSES.get(re.sub(r"^LC ?|\.0$", "", label.upper()), "") for label in labels]
        found.frame["location_class"] = pd.Categorical(np.array(classes, dtype=object)[codes])


def _add_others(found: SourceRows, table: Table, options: ReadOptions, used: set[str]) -> None:
    """Keep the numeric columns that have no role."""
    flags = by_key(table.frame.columns).get("visible")
    for name in table.frame:
        column = table.frame[name]
        if name in used or name == flags or column.dtype.kind not in "fiubOSUT" or re.fullmatch(r"column \d+", name):
            continue
        if is_text(column) and matches(as_text(column.head(50)), r"[^\P{L}eE]|[:/]").sum() > 0.2 * min(len(column), 50):
            continue
        try:
            values, unreadable = read_numbers(table, name, options)
        except InputError:
            continue
        if is_text(column) and np.isfinite(values).sum() <= 4 * unreadable.sum():
            continue
        report_unreadable(table, name, unreadable, ~unreadable, "a number", "")
        kept = _variable_name(name, found.frame)
        exact = column.dtype.kind in "iub" and isinstance(column.dtype, np.dtype)
        found.frame[kept] = column.to_numpy() if exact else without_fills(values)
        # Under its units, an unused longitude would be taken for the position at a second reading.
        described = table.attrs.get(name, {})
        attrs = {} if "x" in found.roles and re.match("degrees?_?[en]", units_of(name, described)) else described
        found.attrs[kept] = {label: attrs[label] for label in ("units", "long_name") if label in attrs}
        if found.frame.shape[1] % 50 == 0:
            found.frame = found.frame.copy()


def _variable_name(name: str, taken: pd.DataFrame) -> str:
    """A column's own name, unless NetCDF forbids it or canonical tracks give it a meaning."""
    name = re.sub(r"^\W+", "", re.sub(r"[/\x00-\x1f]", "_", name)).strip() or "column"
    while name in taken or name in _RESERVED or (name in CLUES and name.startswith(("error", "effort", "trials"))):
        name = f"source_{name}"
    return name
