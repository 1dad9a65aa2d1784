"""Tracks from any source, in the one form that the rest of sstpref works on."""

from __future__ import annotations

import json
import math
import textwrap
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sstpref.arguments import public
from sstpref.errors import InputError
from sstpref.geometry.projection import parse_crs
from sstpref.io.attributes import json_ready
from sstpref.io.tracks.clean.response import OTHER_LEVEL
from sstpref.io.tracks.clean.rows import FIX_ONLY, INTERPOLATED, REPEATED
from sstpref.io.tracks.clean.select import KeptRows, combine
from sstpref.io.tracks.parse.cf_time import is_since
from sstpref.io.tracks.parse.dates import ORDERS
from sstpref.io.tracks.parse.roles import CLUES, RESPONSE_MARK, check_roles, key, temperature_scale
from sstpref.io.tracks.parse.table import ReadOptions, listing
from sstpref.io.tracks.parse.zones import parse_zone
from sstpref.io.tracks.sources import read_sources

_LONGEST_CREDIT = 600
_ATTRS = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "track": {"long_name": "name of the track"},
    "visit": {"long_name": "number of times the track has come back into the box"},
    "location_class": {"long_name": "Argos location class, or G for GPS"},
    INTERPOLATED: {"long_name": "1 where the position is worked out from fixes at other times"},
}


@public()
def open_tracks(
    source: Any,
    *,
    depth: float | None = None,
    bbox: Sequence[float] | None = None,
    start: Any = None,
    end: Any = None,
    columns: Mapping[str, str | None] | None = None,
    where: Mapping[str, Any] | None = None,
    source_crs: Any = None,
    source_layer: str | None = None,
    depth_tolerance: float | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    temperature_units: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    keep_missing: bool = False,
    progress: Callable[[str], None] | None = None,
) -> xr.Dataset:
    """Read tracks, or a survey, from files or from memory.

    Parameters
    ----------
    source
        A path, a glob, a folder, a DataFrame, a GeoDataFrame or a Dataset, or a list of those.
    depth
        Metres (or decibars) below the surface, 6 by default. Down to 6, a profile gives its shallowest level within
        ``depth_tolerance``. Below that it is interpolated.
    bbox
        West, south, east and north, in degrees or in the units of planar data. It may cross 180°.
    start, end
        The first and last year, month, day or instant to keep: ``end="2024-03"`` takes all of March.
    columns
        The column for a role, where it is not found unaided: ``{"value": "temp"}``. None leaves a role empty. The roles
        are time, lon, lat, x, y, track, value, depth, effort, trials, location_class, error_semi_major,
        error_semi_minor and error_orientation.
    where
        Keep the rows in which a column has a value, or one of a list: ``{"survey": 1997}``.
    source_crs
        The CRS of the positions, if the source does not say.
    source_layer
        The sheet, layer or NetCDF group, in a file that has several.
    depth_tolerance
        How far a level may be from ``depth``, 6 m by default.
    date_format
        ``"dmy"``, ``"mdy"`` or ``"ymd"``; a `strptime` pattern; or units such as ``"days since 1950-01-01"``.
    timezone
        The zone of times that state none, such as ``"Australia/Hobart"`` or ``"+10:00"``. UTC by default.
    temperature_units
        ``"C"``, ``"K"`` or ``"F"``, over what the source says. It also declares the response a temperature.
    encoding, decimal
        A text file's encoding and decimal mark, where they cannot be told from the file.
    keep_missing
        Keep the positions that have no reading.
    progress
        Called with a line of text for each file.

    Returns
    -------
    xarray.Dataset
        ``time``, ``lon``, ``lat``, ``track`` and ``sst`` along ``obs``, sorted by track and time. Planar data has ``x``
        and ``y``, and a response other than temperature keeps its name. The attribute ``dropped`` counts the rows left
        out, by reason.

    Examples
    --------
    >>> table = pd.DataFrame({"Date": ["2024-03-31", "2024-04-01"], "Lon": 290.0, "Lat": -50.0, "Temp (K)": 277.15})
    >>> tracks = open_tracks(table, end="2024-03")
    >>> tracks.lon.item(), tracks.sst.item(), tracks.attrs["dropped"]
    (-70.0, 4.0, '{"outside the dates": 1}')
    """
    options = ReadOptions(
        columns=_mapping(columns, "columns", "{'value': 'temp'}"),
        where=_mapping(where, "where", "{'survey': 1997}"),
        depth=_metres(depth, "depth"),
        depth_tolerance=_metres(depth_tolerance, "depth_tolerance"),
        source_crs=None if source_crs is None else parse_crs(source_crs),
        source_layer=source_layer,
        date_format=date_format,
        timezone=timezone,
        temperature_units=temperature_units,
        encoding=encoding,
        decimal=decimal,
    )
    _check(options)
    given = vars(options) | {"bbox": bbox, "start": start, "end": end}
    if isinstance(source, xr.Dataset):
        options = replace(options, columns=_still_to_apply(options.columns, source))
    parts = read_sources(source, options, progress)
    selection = combine(parts, bbox, start, end, keep_missing)
    tracks = _as_dataset(selection)
    if isinstance(source, xr.Dataset):
        _carry_over(tracks, source)
    _record_options(tracks, given, selection.bounds)
    return tracks


def response_name(tracks: xr.Dataset) -> str | None:
    """The variable that holds the response, if there is one."""
    marked = (name for name, variable in tracks.variables.items() if variable.attrs.get(RESPONSE_MARK) == "response")
    return next(
        (str(name) for name in (tracks.attrs.get("response"), *marked, "sst") if name in tracks.variables), None
    )


def dropped_counts(tracks: xr.Dataset) -> dict[str, int]:
    """The rows that reading left out, by reason. Reasons that start with "outside" are the user's own selection."""
    return {reason: int(count) for reason, count in _json_attr(tracks, "dropped").items()}


def lost_counts(counts: Mapping[str, int]) -> dict[str, int]:
    """Of ``dropped_counts``, the rows that were wanted and could not be used."""
    harmless = (OTHER_LEVEL, FIX_ONLY, REPEATED)
    return {why: count for why, count in counts.items() if not why.startswith("outside") and why not in harmless}


def _json_attr(tracks: xr.Dataset, name: str) -> dict[str, Any]:
    try:
        return dict(json.loads(tracks.attrs[name]))
    except (KeyError, TypeError, ValueError):
        return {}


def _mapping(given: Any, keyword: str, example: str) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{keyword} is {given!r}. Give a dictionary, such as {example}.")
    if keyword == "columns":
        return {role: None if name is None else str(name) for role, name in (given or {}).items()}
    return dict(given or {})


def _metres(given: Any, keyword: str) -> float | None:
    try:
        if given is None or 0 <= float(given) < math.inf:
            return None if given is None else float(given)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{keyword} (--{keyword.replace('_', '-')}) is {given!r}. Give a number of metres, 0 or more.")


def _check(options: ReadOptions) -> None:
    check_roles(options.columns)
    form = options.date_format
    if form is not None and not (form in ORDERS or "%" in form or is_since(form)):
        raise InputError(
            f"date_format (--date-format) is {form!r}. Give dmy, mdy or ymd, a pattern such as '%d/%m/%Y %H:%M', "
            "or units such as 'days since 1950-01-01'."
        )
    if options.timezone is not None:
        parse_zone(options.timezone)
    if options.temperature_units is not None and temperature_scale(options.temperature_units) is None:
        raise InputError(f"temperature_units (--temperature-units) is {options.temperature_units!r}. Give C, K or F.")
    if options.decimal not in (None, ".", ","):
        raise InputError(f"decimal (--decimal) is {options.decimal!r}. Give '.' or ','.")


def _as_dataset(selection: KeptRows) -> xr.Dataset:
    parts, frame = selection.parts, selection.frame
    attrs_of = {name: attrs for part in reversed(parts) for name, attrs in part.attrs.items()} | _ATTRS
    tracks = xr.Dataset()
    for name, column in frame.items():
        values = column.to_numpy(copy=True) if name not in ("track", "location_class") else _strings(column)
        tracks[name] = ("obs", values, dict(attrs_of.get(str(name), {})))
    if "time" in tracks and tracks["time"].dtype.kind == "M":
        tracks["time"].attrs = {"standard_name": "time"}

    roles: dict[str, dict[str, None]] = {}
    for part in parts:
        for role, source_column in part.roles.items():
            roles.setdefault(role, {})[source_column] = None
    tracks.attrs = {
        "source": listing((Path(part.name).name.removeprefix("The ") for part in parts), 50),
        "source_format": listing(dict.fromkeys(part.kind for part in parts)),
        "rows_read": selection.rows_read,
        "dropped": json.dumps(selection.dropped),
        "roles": json.dumps({role: ", ".join(names) for role in CLUES if (names := roles.get(role))}),
        **selection.bounds,
    }
    if credit := dict.fromkeys(line for part in parts for line in part.credit):
        tracks.attrs["credit"] = textwrap.shorten(". ".join(credit), _LONGEST_CREDIT, placeholder=" …")
    if selection.response:
        tracks.attrs["response"] = selection.response
        tracks[selection.response].attrs[RESPONSE_MARK] = "response"
    if parts[0].crs is not None:
        tracks.attrs["crs"] = tracks["x"].attrs["crs_wkt"] = parts[0].crs.to_wkt()
    if depths := [part.depth for part in parts if part.depth is not None]:
        tracks.attrs["depth"] = depths[0]
    return tracks


def _record_options(tracks: xr.Dataset, given: dict[str, Any], bounds: dict[str, Any]) -> None:
    """Keep the keywords that read the same rows again from the files, with those of an earlier reading."""
    recorded = _json_attr(tracks, "reading_options")
    for keyword, value in given.items():
        if isinstance(value, dict):
            value = recorded.get(keyword, {}) | value or None
        elif keyword in ("start", "end") and tracks.attrs.get(keyword) != bounds.get(keyword):
            continue  # The earlier bound was the tighter.
        if value is not None and value is not False:
            recorded[keyword] = json_ready(value)
    if recorded:
        tracks.attrs["reading_options"] = json.dumps(recorded, default=str)


def _strings(column: pd.Series) -> np.ndarray:
    codes, labels = pd.factorize(column)
    return np.array([*labels, ""], dtype=object)[codes]


def _still_to_apply(columns: Mapping[str, str | None], source: xr.Dataset) -> dict[str, str | None]:
    """Without the choices that a first reading has already applied, whose columns now go by their roles' names."""
    applied = _json_attr(source, "roles")
    return {
        role: name
        for role, name in columns.items()
        if name is None or name in source.variables or key(name) != key(applied.get(role, ""))
    }


def _carry_over(tracks: xr.Dataset, source: xr.Dataset) -> None:
    """Keep the record of the first reading, when tracks are read a second time."""
    if "rows_read" not in source.attrs:
        return
    dropped = Counter(dropped_counts(source)) + Counter(dropped_counts(tracks))
    earlier = _json_attr(source, "roles")
    roles = {
        role: earlier.get(role, name) if name in (role, source.attrs.get("response")) else name
        for role, name in _json_attr(tracks, "roles").items()
        if role in earlier or role != "track"
    }
    record = {name: source.attrs[name] for name in ("source", "source_format", "rows_read") if name in source.attrs}
    for name, tighter in (("start", max), ("end", min)):
        if name in source.attrs and name in tracks.attrs:
            record[name] = tighter(source.attrs[name], tracks.attrs[name])
    kept = {name: value for name, value in source.attrs.items() if name not in ("response", "crs")}
    tracks.attrs = kept | tracks.attrs | record | {"dropped": json.dumps(dict(dropped)), "roles": json.dumps(roles)}
