"""The measured value: its flags, its scale and its depth."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sstpref.errors import InputError
from sstpref.io.tracks.clean.depths import profile_of, read_depths
from sstpref.io.tracks.clean.profiles import DEPTH_TOLERANCE, SURFACE_DEPTH, at_depth, depth_range
from sstpref.io.tracks.clean.quality import Flags, out_of_range, switched_off
from sstpref.io.tracks.parse.numbers import read_numbers, report_unreadable, without_fills
from sstpref.io.tracks.parse.roles import by_key, is_temperature, key, stated_scale, temperature_scale, units_of
from sstpref.io.tracks.parse.table import Floats, Levels, Mask, ReadOptions, Table, column_option, note, option

#: Wide enough for any sea, in °C.
TEMPERATURE_RANGE = (-5.0, 45.0)
OTHER_LEVEL = "another level of the same profile"
OUTSIDE_DEPTH = "outside the depth range"
SWITCHED_OFF = "every sensor reads 0"

_TEMPERATURE_FILLS = (-99.99, -99.9, -99.0, 99.0, 99.9, 99.99, 999.0, 999.9, 999.99, 9999.0, 99999.0, 999999.0)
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


class _Checked(NamedTuple):
    """A column's numbers, and where its flags and its valid range condemn them."""

    values: Floats
    flagged: Mask
    invalid: Mask


def read_response(
    table: Table, roles: dict[str, str], options: ReadOptions, flags: Flags, *, rows: pd.DataFrame, real: bool
) -> Measured:
    """The response at the wanted depth.

    ``rows`` has the track, time and position, by which `profile_of` finds the levels of one profile. ``real`` says that
    the positions are on Earth, so that a temperature must be one that a sea can have.
    """
    column = roles["value"]
    attrs = table.attrs.get(column, {})
    temperature = options.temperature_units is not None or is_temperature(column, attrs)
    what = "temperature" if temperature else "value"
    lacking: dict[str, Mask] = {}
    wanted = options.depth if options.depth is not None else table.depth
    depths = None
    profile = np.arange(len(rows))
    if table.levels is None:
        # Depths that select nothing are not read, so their units do not matter.
        if "depth" in roles and (temperature or wanted is not None):
            depths = read_depths(table, roles["depth"], options)
            if "time" in rows:
                profile = profile_of(rows, depths)
        values, lacking[f"unreadable {what}"] = read_numbers(table, column, options, small=temperature)
        remedy = f"Name another column with {column_option('value')}."
        report_unreadable(table, column, lacking[f"unreadable {what}"], ~np.isnan(values), "a number", remedy)
        checked = {"value": _checked(table, column, values, flags, "value" if temperature else None)}
        if depths is not None:
            checked["depth"] = _Checked(depths, flags.bad(roles["depth"], "depth"), np.zeros(len(rows), bool))
        for role in checked.keys() - options.columns.keys():
            checked[role] = _best_version(table, roles[role], role, checked[role], options, flags, profile)
        values, depths = checked["value"].values, checked["depth"].values if depths is not None else None
        lacking[f"{what} flagged bad"] = np.logical_or.reduce([version.flagged for version in checked.values()])
        lacking[f"{what} out of its valid range"] = checked["value"].invalid
        if temperature and not table.reread:
            sensors = table.frame.columns.difference([*roles.values(), *flags.names])
            lacking[SWITCHED_OFF] = switched_off(table, values, depths, sensors)
        values = np.where(np.logical_or.reduce(list(lacking.values())), np.nan, values)
    else:
        values = np.where(out_of_range(table, column, table.levels.value), np.nan, table.levels.value)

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

    tolerance = DEPTH_TOLERANCE if options.depth_tolerance is None else options.depth_tolerance
    if table.levels is not None:
        _select(measured, replace(table.levels, value=values), len(rows), wanted, tolerance, what)
    elif table.depth is not None and wanted == table.depth:
        measured.depth = table.depth
    elif depths is not None and np.isfinite(depths).any():
        lacking[f"no {what}"] = np.isnan(values)
        lacking["no depth"] = np.isnan(depths)
        # Each profile is kept in the row of its reading nearest the depth, whose time may be its own.
        usable = np.flatnonzero(np.isfinite(values) & np.isfinite(depths))
        aim = 0.0 if wanted is None or wanted <= SURFACE_DEPTH else wanted
        usable = usable[np.argsort(np.abs(depths[usable] - aim), kind="stable")]
        first = np.zeros(len(rows), np.intp)
        first[profile[usable[::-1]]] = usable[::-1]
        lacking[OTHER_LEVEL] = first[profile] != np.arange(len(rows))
        _select(measured, Levels(first[profile], depths, values), len(rows), wanted, tolerance, what)
    elif wanted is not None and wanted > SURFACE_DEPTH + tolerance:
        note(f"{table.name} has no depths, so its readings are taken to be from {wanted:g} m.")
        measured.depth = wanted
    lacking[f"no {what}"] = lacking.get(f"no {what}", np.isnan(measured.values))
    return measured


def _select(measured: Measured, levels: Levels, rows: int, depth: float | None, tolerance: float, what: str) -> None:
    measured.depth = SURFACE_DEPTH if depth is None else depth
    measured.values, measured.depths = at_depth(levels, rows, measured.depth, tolerance)
    measured.extent = depth_range(levels, rows)
    measured.lacking.setdefault(f"no {what}", np.isnan(measured.extent[0]))
    measured.lacking[OUTSIDE_DEPTH] = np.isnan(measured.values)


def _checked(table: Table, column: str, values: Floats, flags: Flags, role: str | None) -> _Checked:
    return _Checked(values, flags.bad(column, role), out_of_range(table, column, without_fills(values)))


def _best_version(
    table: Table, column: str, role: str, raw: _Checked, options: ReadOptions, flags: Flags, profile: np.ndarray
) -> _Checked:
    """The adjusted version of a column in each profile that has one, as in Argo's tables."""
    name = by_key(table.frame.columns).get(key(column) + "adjusted")
    if name is None:
        return raw
    if role == "depth":
        adjusted = _Checked(read_depths(table, name, options), flags.bad(name), raw.invalid)
    else:
        values = without_fills(read_numbers(table, name, options)[0])
        adjusted = _checked(table, name, np.where(values == 99999, np.nan, values), flags, None)
    use = np.bincount(profile, np.isfinite(adjusted.values) | adjusted.flagged)[profile] > 0
    return _Checked(*(np.where(use, *versions) for versions in zip(adjusted, raw, strict=True)))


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
