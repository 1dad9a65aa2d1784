"""The measured value: its flags, its scale and its depth."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sstpref.errors import InputError
from sstpref.io.tracks.clean.profiles import DEPTH_TOLERANCE, SURFACE_DEPTH, at_depth, depth_range
from sstpref.io.tracks.clean.quality import flagged
from sstpref.io.tracks.parse.numbers import read_numbers, report_unreadable
from sstpref.io.tracks.parse.roles import by_key, is_temperature, key, stated_scale, temperature_scale, units_of
from sstpref.io.tracks.parse.table import Floats, Levels, Mask, ReadOptions, Table, column_option, note, option

#: Wide enough for any sea, in °C.
TEMPERATURE_RANGE = (-5.0, 45.0)
OTHER_LEVEL = "another level of the same profile"
OUTSIDE_DEPTH = "outside the depth range"

_FILL_VALUES = (-99999.0, -9999.9, -9999.0, -999.99, -999.9, -999.0, -32767.0, -32768.0)
_TEMPERATURE_FILLS = (-99.99, -99.9, -99.0, 99.0, 99.9, 99.99, 999.0, 999.9, 999.99, 9999.0, 99999.0, 999999.0)
_METRES = {"cm": 0.01, "km": 1000.0, "ft": 0.3048, "feet": 0.3048, "bar": 10.0, "pa": 1e-4, "kpa": 0.1}
_SST_ATTRS = {"standard_name": "sea_water_temperature", "long_name": "sea water temperature", "units": "degree_Celsius"}


@dataclass
class Measured:
    """The response of each row, NaN where there is none."""

    name: str
    attrs: dict[str, Any]
    values: Floats
    #: Why rows have no value, in order of precedence.
    lacking: dict[str, Mask] = field(default_factory=dict)
    depths: Floats | None = None
    #: The depth that was selected, and the shallowest and deepest level of each profile.
    depth: float | None = None
    extent: tuple[Floats, Floats] | None = None


def without_fills(values: Floats) -> Floats:
    """NaN for the numbers that stand for a missing value in any quantity."""
    return np.where((np.abs(values) < 1e19) & ~np.isin(values, _FILL_VALUES), values, np.nan)


def read_response(
    table: Table, roles: dict[str, str], options: ReadOptions, rows: pd.DataFrame, real: bool
) -> Measured:
    """The response at the wanted depth.

    ``rows`` has the track, time and position, which the levels of one profile share. ``real`` says that the positions
    are on Earth, so that a temperature must be one that a sea can have.
    """
    column = roles["value"]
    attrs = table.attrs.get(column, {})
    temperature = options.temperature_units is not None or is_temperature(column, attrs)
    what = "temperature" if temperature else "value"
    lacking: dict[str, Mask] = {}
    depth_column = roles.get("depth")
    depths = None
    profile = np.arange(len(rows))
    if table.levels is None:
        if depth_column:
            depths = read_depths(table, depth_column, options)
            if "time" in rows:
                profile = _profile_of(rows, depths)
        values, lacking[f"unreadable {what}"] = read_numbers(table, column, options, small=temperature)
        remedy = f"Name another column with {column_option('value')}."
        report_unreadable(table, column, lacking[f"unreadable {what}"], ~np.isnan(values), "a number", remedy)
        values, depths, bad = _best_version(table, roles, options, values, depths, profile)
        lacking[f"{what} flagged bad"] = bad
        values = np.where(bad, np.nan, values)
    else:
        values = table.levels.value

    values = without_fills(values)
    if temperature:
        values = _to_celsius(
            np.where(np.isin(values, _TEMPERATURE_FILLS), np.nan, values), table, column, options, real
        )
        impossible = real & ((values < TEMPERATURE_RANGE[0]) | (values > TEMPERATURE_RANGE[1]))
        values[impossible] = np.nan
        if table.levels is None:
            lacking["impossible temperature"] = impossible
        measured = Measured("sst", dict(_SST_ATTRS), values, lacking, depths)
    else:
        kept = {name: attrs[name] for name in ("long_name", "standard_name") if name in attrs}
        units = units_of(column, attrs)
        measured = Measured(column, kept | ({"units": units} if units else {}), values, lacking, depths)

    wanted = options.depth if options.depth is not None else table.depth
    tolerance = DEPTH_TOLERANCE if options.depth_tolerance is None else options.depth_tolerance
    if table.levels is not None:
        _select(measured, replace(table.levels, value=values), len(rows), wanted, tolerance, what)
    elif table.depth is not None and wanted == table.depth:
        measured.depth = table.depth
    elif depths is not None and np.isfinite(depths).any() and (temperature or wanted is not None):
        lacking[f"no {what}"] = np.isnan(values)
        lacking["no depth"] = np.isnan(depths)
        # Each profile is kept in the first of its rows that has a reading.
        usable = np.flatnonzero(np.isfinite(values) & np.isfinite(depths))
        first = np.zeros(len(rows), np.intp)
        first[profile[usable[::-1]]] = usable[::-1]
        lacking[OTHER_LEVEL] = first[profile] != np.arange(len(rows))
        _select(measured, Levels(first[profile], depths, values), len(rows), wanted, tolerance, what)
    elif wanted is not None and wanted > SURFACE_DEPTH + tolerance:
        note(f"{table.name} has no depths, so its readings are taken to be from {wanted:g} m.")
        measured.depth = wanted
    lacking[f"no {what}"] = lacking.get(f"no {what}", np.isnan(measured.values))
    return measured


def read_depths(table: Table, column: str, options: ReadOptions) -> Floats:
    """Metres below the surface. A decibar counts as a metre."""
    attrs = table.attrs.get(column, {})
    depths = without_fills(read_numbers(table, column, options)[0])
    depths = np.where(depths < 99999, depths, np.nan) * _METRES.get(key(units_of(column, attrs)), 1.0)
    upward = str(attrs.get("positive", "")).lower() == "up" or (depths < -2).sum() > (depths > 0).sum()
    return 0.0 - depths if upward and (depths < 0).any() else depths


def _select(measured: Measured, levels: Levels, rows: int, depth: float | None, tolerance: float, what: str) -> None:
    measured.depth = SURFACE_DEPTH if depth is None else depth
    measured.values, measured.depths = at_depth(levels, rows, measured.depth, tolerance)
    measured.extent = depth_range(levels, rows)
    measured.lacking.setdefault(f"no {what}", np.isnan(measured.extent[0]))
    measured.lacking[OUTSIDE_DEPTH] = np.isnan(measured.values)


def _profile_of(rows: pd.DataFrame, depths: Floats) -> np.ndarray:
    """A number that the rows of one profile share. Rows repeated at one depth are no profile."""
    group = rows.groupby(list(rows.columns), sort=False, dropna=False, observed=True).ngroup().to_numpy()
    top, bottom = depth_range(Levels(group, depths, depths), len(rows))
    return pd.factorize(np.where((bottom > top)[group], group, -1 - np.arange(len(rows))))[0]


def _best_version(
    table: Table, roles: dict[str, str], options: ReadOptions, values: Floats, depths: Any, profile: np.ndarray
) -> tuple[Floats, Any, Mask]:
    """Values, depths and bad flags: adjusted for a profile that has such columns, as Argo's tables do."""
    columns = by_key(table.frame.columns)
    versions, bad = {"value": values, "depth": depths}, np.zeros(len(values), bool)
    for role in versions.keys() & roles.keys():
        flags = flagged(table, roles[role])
        adjusted_column = columns.get(key(roles[role]) + "adjusted")
        if adjusted_column and not options.columns.get(role):
            adjusted = without_fills(read_numbers(table, adjusted_column, options)[0])
            adjusted[adjusted == 99999] = np.nan
            adjusted_flags = flagged(table, adjusted_column)
            use = np.bincount(profile, np.isfinite(adjusted) | adjusted_flags)[profile] > 0
            versions[role], flags = np.where(use, adjusted, versions[role]), np.where(use, adjusted_flags, flags)
        bad |= flags
    return versions["value"], versions["depth"], bad


def _to_celsius(values: Floats, table: Table, column: str, options: ReadOptions, real: bool) -> Floats:
    if np.isnan(values).all():
        return values
    scale = temperature_scale(options.temperature_units or "")
    if scale is None:
        scale = stated_scale(column, table.attrs.get(column, {}))
        typical = float(np.nanmedian(values))
        kelvin = 260 < typical < 320
        if kelvin != (scale == "K"):
            said = f"is marked as {scale}" if scale else "has no units"
            scale = "K" if kelvin else None
            note(
                f"{table.name}: {column!r} {said}, and its values near {typical:.4g} are read as "
                f"{'kelvin' if kelvin else 'Celsius'}. If that is wrong, give temperature_units= (--temperature-units)."
            )
        if real and scale is None and TEMPERATURE_RANGE[1] - 5 < typical < 110:
            raise InputError(
                f"{table.name}: {column!r} has values near {typical:.4g}, too warm for a sea in Celsius. "
                f"If they are Fahrenheit, give {option('temperature_units', 'F')}."
            )
    if scale == "K":
        return values - 273.15
    return (values - 32.0) / 1.8 if scale == "F" else values
