"""Reading the part that is needed of a gridded field: a reference, a background or a covariate."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from sstpref.errors import InputError, warn
from sstpref.geometry.projection import LONLAT
from sstpref.geometry.region import Region, wrap_longitude
from sstpref.io.attributes import CELSIUS
from sstpref.io.grids.curvilinear import displaced, refusal, true_places
from sstpref.io.grids.grid import region_in
from sstpref.io.grids.open import find_axes, horizontal_pairs, metres_per_unit, open_gridded, source_name
from sstpref.io.grids.time_axis import TimeAxis, join_axes, read_steps, steps_spanning
from sstpref.io.tracks.parse.roles import temperature_scale
from sstpref.io.valid_range import valid_range

#: The most values that are held at once.
MAX_VALUES = 100_000_000
# Best first.
_TEMPERATURES = (
    ("standard_name", r"sea_(surface|water)_(\w+_)?temperature"),
    ("name", r"sst|temp|analysed_sst|thetao|tos|t_an|water_temp|temperature|sea_surface_temperature|votemper|theta"),
)
_FIRST_CHOICES = ("temp", "sst", "analysed_sst", "thetao", "t_an")
_DEPTH_NAMES = r"depth\w*|st_ocean|z?lev(el)?|z|z_[lt]|pres(sure)?|altitude"
# Cells kept beyond the region, for interpolation.
_MARGIN = 2
# A grid with a greater share of its cells out of place is refused.
_MOST_ASTRAY = 0.5


@dataclass(frozen=True, eq=False)
class Field:
    """One variable at one depth, cut to a region but not yet read. ``x`` and ``y`` ascend, in the units of ``crs``."""

    name: str
    data: xr.DataArray
    plane: tuple[Hashable, Hashable]
    x: np.ndarray
    y: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    crs: pyproj.CRS | None
    steps: TimeAxis | None
    depth: float | None
    temperature: bool
    #: Cells that do not lie where ``x`` and ``y`` say, and are read as missing.
    astray: np.ndarray | None = None

    def read(self, step: int = 0) -> np.ndarray:
        """One time step as (y, x), in Celsius if a temperature."""
        data = self.data if self.steps is None or self.steps.dim is None else self.data.isel({self.steps.dim: step})
        values = self.cells_of(data.variable)
        values[~(np.abs(values) < 1e19)] = np.nan
        invalid = valid_range(self.data.attrs, self.data.encoding).excludes(values)
        if invalid.any() and (invalid | np.isnan(values)).all():
            warn(
                f"{self.name}: every value of {self.data.name!r} in a step is outside its valid range, and is read as "
                "missing. If its units were changed, delete its valid_range, valid_min and valid_max."
            )
        values[invalid if self.astray is None else invalid | self.astray] = np.nan
        return self._in_celsius(values) if self.temperature else values

    def cells_of(self, variable: xr.Variable) -> np.ndarray:
        """This field's cells, as (y, x), of any variable on its plane."""
        first = self.rows.min()
        # Runs of neighbouring columns are read as slices: picking each one is slow in a compressed file.
        runs = np.split(self.columns, np.flatnonzero(np.abs(np.diff(self.columns)) != 1) + 1)
        blocks = []
        try:
            for run in runs:
                window = slice(first, self.rows.max() + 1), slice(run.min(), run.max() + 1)
                block = variable.isel(dict(zip(self.plane, window, strict=True))).compute()
                blocks.append(block.transpose(*self.plane).to_numpy()[:, run - run.min()])
        except (OSError, RuntimeError) as error:
            raise InputError(f"{self.name} is damaged ({error}). Fetch it again.") from None
        return np.hstack(blocks)[self.rows - first].astype(float)

    def _in_celsius(self, values: np.ndarray) -> np.ndarray:
        # Land is sometimes a number that the file does not declare.
        values[values <= -99] = np.nan
        if np.isnan(values).all():
            return values
        units, typical = str(self.data.attrs.get("units", "")), float(np.nanmedian(values))
        scale, kelvin = temperature_scale(units), 250 < typical < 320
        if kelvin != (scale == "K"):
            said, read_as = f"is marked {units!r}" if units else "has no units", "kelvin" if kelvin else "Celsius"
            warn(f"{self.name}: {self.data.name!r} {said}, and its values are read as {read_as}.")
        values = values - 273.15 if kelvin else (values - 32) / 1.8 if scale == "F" else values
        if self.crs is not None and np.nanmedian(values) > 50:
            raise InputError(
                f"{self.name}: {self.data.name!r} has values near {typical:.4g}, which no sea has. "
                "Set its units, or name another variable with variable= (--variable)."
            )
        return values


def list_sources(source: Any) -> list[Any]:
    """The files of a glob or a list, or the one source."""
    if isinstance(source, list | tuple):
        if not source:
            raise InputError("The list of gridded files is empty. Give one or more.")
        return [part for item in source for part in list_sources(item)]
    if isinstance(source, str | os.PathLike) and not os.path.exists(source):
        return [*sorted(glob.glob(os.path.expanduser(source)))] or [source]
    return [source]


@contextmanager
def open_fields(
    source: Any,
    *,
    variable: str | None,
    region: Region | None,
    region_crs: pyproj.CRS | None = None,
    depth: float | None,
    temperature: bool,
) -> Iterator[list[Field]]:
    """A field for each file of ``source``. A planar ``region`` is in ``region_crs``, or else in the field's own."""
    with ExitStack() as stack:
        fields = []
        for item in list_sources(source):
            ds, name = stack.enter_context(open_gridded(item)), source_name(item, "The gridded field")
            key = _choose_variable(ds, variable, temperature, name)
            fields.append(_cut(ds, key, name, region, region_crs, depth, temperature))
        yield fields


def open_field(
    source: Any,
    *,
    variable: str | None = None,
    region: Region | None = None,
    region_crs: pyproj.CRS | None = None,
    depth: float | None = None,
    period: Any = None,
    temperature: bool = False,
) -> xr.DataArray:
    """The part of a field around ``region``, in memory, on (y, x), (time, y, x) or (month, y, x).

    Axes ascend, longitudes run unbroken around the region, and ``attrs["crs"]`` is WKT where there is one. Dated steps
    have a ``start`` and an ``end``, and are cut to ``period``, two dates, if they span it. Otherwise all are kept, to
    be matched by calendar month.
    """
    with open_fields(
        source, variable=variable, region=region, region_crs=region_crs, depth=depth, temperature=temperature
    ) as fields:
        first = fields[0]
        if any(not (np.array_equal(first.x, other.x) and np.array_equal(first.y, other.y)) for other in fields):
            raise InputError(f"{first.name} and the files given with it are on different grids. Give one product.")
        steps, picks = joined_steps(fields)
        coords: dict[str, np.ndarray] = {}
        spans = {}
        if steps is not None and steps.stamps is not None and steps.spans is not None:
            keep = np.argsort(steps.stamps)
            if period is not None:
                near = steps_spanning(steps.spans[keep], np.asarray(period, dtype="datetime64[s]"))
                keep = keep if near is None else keep[near]
            coords["time"], picks = steps.stamps[keep].astype("datetime64[ns]"), [picks[index] for index in keep]
            spans = {"start": ("time", steps.spans[keep, 0]), "end": ("time", steps.spans[keep, 1])}
        elif steps is not None and steps.months is not None:
            coords["month"] = np.unique(steps.months)
        _check_size(first.name, len(picks) * first.x.size * first.y.size)
        values = np.array([field.read(step) for field, step in picks])
        if steps is not None and steps.months is not None:
            values = np.array([values[steps.months == month].mean(axis=0) for month in coords["month"]])
    attrs = {key: first.data.attrs[key] for key in ("units", "long_name") if key in first.data.attrs}
    attrs |= {"units": CELSIUS} if temperature else {}
    attrs |= {} if first.crs is None else {"crs": first.crs.to_wkt()}
    values, coords = values if coords else values[0], coords | {"y": first.y, "x": first.x}
    return xr.DataArray(values, coords | spans, list(coords), first.data.name, attrs)


def joined_steps(fields: list[Field]) -> tuple[TimeAxis | None, list[tuple[Field, int]]]:
    """The steps of several files as one series, and where to read each."""
    if len(fields) > 1:
        steps = join_axes([field.steps for field in fields], [field.name for field in fields])
        return steps, [(field, index) for field in fields for index in field.steps.indices]  # type: ignore[union-attr]
    field = fields[0]
    if field.steps is None or field.steps.nominal:
        return None, [(field, 0)]
    return field.steps, [(field, index) for index in field.steps.indices]


def _check_size(name: str, size: int) -> None:
    if size > MAX_VALUES:
        raise InputError(
            f"{name} has {size:,} values around the region, and the limit is {MAX_VALUES:,}. "
            "Coarsen it, or average it by month, first."
        )


def _choose_variable(ds: xr.Dataset, variable: str | None, temperature: bool, name: str) -> str:
    planes = [{*ds[x].dims, *ds[y].dims} for x, y, _ in horizontal_pairs(ds)]
    if not planes:
        find_axes(ds, name)
    names = [str(key) for key, item in ds.data_vars.items() if any(plane <= set(item.dims) for plane in planes)]
    names = [key for key in names if ds[key].dtype.kind in "fiub"]
    listed = ", ".join(names[:20]) or "none"
    if variable is not None:
        if variable not in names:
            raise InputError(f"{name} has no gridded variable {variable!r}. It has: {listed}.")
        return variable
    found = names
    if temperature:
        matches = (
            [k for k in names if re.fullmatch(form, str({"name": k, **ds[k].attrs}.get(attr)), re.IGNORECASE)]
            for attr, form in _TEMPERATURES
        )
        by_units = [key for key in names if temperature_scale(str(ds[key].attrs.get("units", "")))]
        unmarked = [key for key in names if not ds[key].attrs.get("units")]
        found = next(filter(None, matches), by_units or unmarked)
        if len(usual := [key for key in found if key.lower() in _FIRST_CHOICES]) == 1:
            found = usual
    if len(found) != 1:
        what = f"{'several' if found else 'no'} gridded {'temperatures' if temperature else 'variables'}"
        raise InputError(f"{name} has {what}. Name one with variable= (--variable). It has: {listed}.")
    return found[0]


def _cut(
    ds: xr.Dataset,
    key: str,
    name: str,
    region: Region | None,
    region_crs: pyproj.CRS | None,
    depth: float | None,
    temperature: bool,
) -> Field:
    axes, data = find_axes(ds, name, key), ds[key]
    plane = (ds[axes.y].dims[0], ds[axes.x].dims[0])
    steps = read_steps(ds, data, name)
    level = None
    for dim in [dim for dim in data.dims if dim not in plane and (steps is None or dim != steps.dim)]:
        if _is_depth(data[dim]) and dim in data.coords:
            index, level = _nearest_level(data[dim], depth, name)
        elif data.sizes[dim] == 1:
            index = 0
        else:
            raise InputError(
                f"{name}: {key!r} also varies along {dim!r}. Select one with .isel({dim}=0), and give that."
            )
        data = data.isel({dim: index})
    if level is None:
        scalars = [item for item in data.coords.values() if item.ndim == 0 and _is_depth(item)]
        level = _nearest_level(scalars[0], depth, name)[1] if scalars else None
        if temperature and not scalars and depth is not None and depth > 20:
            warn(f"{name} has no depths, so it may be of the surface. It is taken to be from {depth:g} m.")

    x, y = (ds[axis].to_numpy().astype(float) * axes.scale for axis in (axes.x, axes.y))
    crs = axes.crs
    if region is not None:
        region_crs = LONLAT if region.geographic else region_crs
        if crs is None and region.geographic:
            if metres_per_unit(ds[axes.x]) or np.abs(y).max() > 90 or np.abs(x).max() > 720:
                raise InputError(f"{name} has x and y but no CRS. State it with .rio.write_crs(), or give lon and lat.")
            crs = LONLAT
        elif crs is None and region_crs is not None and (metres := metres_per_unit(ds[axes.x])):
            x, y = (axis * metres / region_crs.axis_info[0].unit_conversion_factor for axis in (x, y))
        if crs is not None and region_crs is not None:
            region = region_in(region, region_crs, crs)
        elif crs is not None and crs.is_geographic:
            raise InputError(f"{name} is in degrees, but the data has no CRS. Give the data's as crs= (--crs).")
    x, columns = _longitudes(x) if crs is not None and crs.is_geographic else np.unique(x, return_index=True)
    y, rows = np.unique(y, return_index=True)
    if crs is not None and crs.is_geographic and region is not None:
        x, columns = _around(x, columns, region)
    if region is not None:
        across, up = _window(x, region.west, region.east), _window(y, region.south, region.north)
        if across is None or up is None:
            raise InputError(
                f"{name} covers {x[0]:g} to {x[-1]:g} by {y[0]:g} to {y[-1]:g}, and so misses the region, "
                f"{region.west:g} to {region.east:g} by {region.south:g} to {region.north:g}. Give one that covers it."
            )
        x, columns, y, rows = x[across], columns[across], y[up], rows[up]
    _check_size(name, x.size * y.size)
    field = Field(name, data, plane, x, y, rows, columns, crs, steps, level, temperature)
    return _without_strays(ds, field) if crs is not None and crs.is_geographic else field


def _without_strays(ds: xr.Dataset, field: Field) -> Field:
    """A tripolar grid is rectangular in the south, so only its cells that are out of place are given up."""
    listed = field.data.attrs.get("coordinates", field.data.encoding.get("coordinates", ""))
    if (places := true_places(ds, field.plane, str(listed))) is None:
        return field
    lon, lat = (field.cells_of(ds.variables[key]) for key in places)
    astray = displaced(lon, lat, field.x, field.y)
    if astray.mean() > _MOST_ASTRAY:
        raise refusal(field.name, places)
    if astray.any():
        warn(
            f"{field.name}: {astray.mean():.0%} of the cells around the region are on a curvilinear part of its grid, "
            "and are read as missing. To use them, remap it to a rectangular grid first."
        )
    return replace(field, astray=astray)


def _longitudes(lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One ascending run without repeats, and where each value came from."""
    if (np.abs(np.diff(lon)) >= 180).any() or np.ptp(lon) >= 360 or _has_hole(lon):
        lon = np.round(wrap_longitude(lon, Region.around(lon, lon * 0).west - 1e-6), 9)
    return np.unique(lon, return_index=True)


def _has_hole(lon: np.ndarray) -> bool:
    """Whether a regional field was sorted across the seam, which leaves its widest gap inside it."""
    return lon.size > 2 and bool(np.abs(np.diff(lon)).max() > 2 * (360 - np.ptp(lon)))


def _around(lon: np.ndarray, columns: np.ndarray, region: Region) -> tuple[np.ndarray, np.ndarray]:
    """The longitudes moved by whole turns to meet the region. A whole circle carries on to either side."""
    lon = lon + 360.0 * np.round((region.centre[0] - (lon[0] + lon[-1]) / 2) / 360.0)
    if lon.size > 1 and lon[0] + 360.0 - lon[-1] < 1.5 * np.diff(lon).max():
        return np.concatenate([lon - 360.0, lon, lon + 360.0]), np.tile(columns, 3)
    return lon, columns


def _window(axis: np.ndarray, low: float, high: float) -> slice | None:
    half = np.ptp(axis) / max(axis.size - 1, 1) / 2
    if high < axis[0] - half or low > axis[-1] + half:
        return None
    return slice(max(int(np.searchsorted(axis, low)) - _MARGIN, 0), int(np.searchsorted(axis, high, "right")) + _MARGIN)


def _is_depth(axis: xr.DataArray) -> bool:
    marked = axis.attrs.get("axis") == "Z" or axis.attrs.get("standard_name") == "depth" or "positive" in axis.attrs
    return axis.dtype.kind in "fiu" and (marked or bool(re.fullmatch(_DEPTH_NAMES, str(axis.name), re.IGNORECASE)))


def _nearest_level(axis: xr.DataArray, depth: float | None, name: str) -> tuple[int, float]:
    # Signs are not to be trusted: SODA 3.12.2 says that its depths are heights.
    levels = np.abs(np.atleast_1d(axis.to_numpy()).astype(float)) * (metres_per_unit(axis) or 1.0)
    index = int(np.abs(levels - (depth or 0.0)).argmin())
    if depth is not None and abs(levels[index] - depth) > max(10.0, 0.2 * depth):
        warn(f"{name} has no level near {depth:g} m, so that at {levels[index]:.4g} m is used.")
    return index, float(levels[index])
