"""Places at which to predict. Unlike tracks, they keep their order and shape, and none is dropped."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from sstpref.errors import InputError
from sstpref.geometry.projection import LONLAT, parse_crs
from sstpref.io.tracks.parse.roles import find_roles


class Points(NamedTuple):
    """Flat arrays, and a Dataset of coordinates in which results go back to the points' own shape."""

    x: np.ndarray
    y: np.ndarray
    crs: pyproj.CRS | None
    time: np.ndarray | None
    columns: dict[str, np.ndarray]
    template: xr.Dataset
    dims: tuple[Any, ...]
    shape: tuple[int, ...]


def read_points(source: Any, data_crs: pyproj.CRS | None, wanted: Sequence[str] = ()) -> Points:
    """From a Dataset, a DataFrame, a GeoDataFrame, a dictionary of columns, or an array (n, 2) in ``data_crs``."""
    dataset, crs = _as_dataset(source, data_crs)
    attrs = {str(name): variable.attrs for name, variable in dataset.variables.items()}
    try:
        roles = find_roles(attrs, "The table of points", {}, {"value": None, "track": None, "depth": None})
    except InputError:
        raise InputError(
            f"The points have no positions, or several, among {', '.join(attrs)}. Give just lon and lat, or x and y."
        ) from None
    pairs = [pair for pair in (("lon", "lat"), ("x", "y")) if set(pair) <= set(roles)]
    pair = pairs[0] if data_crs is not None and data_crs.is_geographic else pairs[-1]
    if pair[0] == "lon":
        crs = LONLAT
    elif (crs := crs or data_crs) is not None and crs.is_geographic:
        raise InputError("The points have x and y but no CRS. Give lon and lat, or a GeoDataFrame.")
    names = [roles[role] for role in pair]
    time_axis = dataset[roles["time"]] if "time" in roles else None
    # The one stamp of a map is the middle of its period, not a date to predict for.
    if time_axis is not None and (time_axis.ndim or "bounds" not in time_axis.attrs):
        names.append(roles["time"])
    extra = [name for name in wanted if name in dataset]
    arrays = xr.broadcast(*(dataset[name] for name in names + extra))
    flat = [array.to_numpy().ravel() for array in arrays]
    try:
        x, y = (values.astype(float) for values in flat[:2])
        time = flat[2] if names[2:] else None
        if time is not None and time.dtype.kind not in "fiu":
            time = pd.to_datetime(time, utc=True, format="ISO8601").tz_localize(None).to_numpy()
    except (TypeError, ValueError):
        raise InputError("The points' positions must be numbers, and their times dates or ISO 8601 text.") from None
    columns = {name: values.astype(float) for name, values in zip(extra, flat[len(names) :], strict=True)}
    template = xr.Dataset(coords={**arrays[0].coords, **{name: dataset[name].variable for name in names}})
    return Points(x, y, crs, time, columns, template, arrays[0].dims, arrays[0].shape)


def _as_dataset(source: Any, data_crs: pyproj.CRS | None) -> tuple[xr.Dataset, pyproj.CRS | None]:
    if isinstance(source, xr.DataArray):
        source = source.coords.to_dataset()
    if isinstance(source, xr.Dataset):
        return source, parse_crs(source.attrs["crs"]) if "crs" in source.attrs else None
    crs = getattr(source, "crs", None) if getattr(source, "active_geometry_name", None) else None
    x, y = ("lon", "lat") if (own := crs or data_crs) is not None and own.is_geographic else ("x", "y")
    try:
        if getattr(source, "active_geometry_name", None):
            geometry = source.geometry.to_crs(LONLAT) if crs is not None and crs.is_geographic else source.geometry
            others = source.drop(columns=[source.active_geometry_name, "lon", "lat", "x", "y"], errors="ignore")
            table = pd.DataFrame(others).assign(**{x: geometry.x, y: geometry.y})
        elif isinstance(source, pd.DataFrame):
            table = source
        elif isinstance(source, Mapping):
            table = pd.DataFrame(
                dict(zip(source, np.broadcast_arrays(*map(np.atleast_1d, source.values())), strict=True))
            )
        else:
            table = pd.DataFrame(np.atleast_2d(np.asarray(source, dtype=float)), columns=[x, y])
    except (TypeError, ValueError):
        raise InputError("points must be a Dataset, a table with positions, or an array of shape (n, 2).") from None
    return xr.Dataset({str(name): ("obs", column.to_numpy()) for name, column in table.items()}), crs
