"""Reconstructed paths, written as CF trajectories or as a GeoPackage."""

from __future__ import annotations

import datetime
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from sstpref._version import __version__
from sstpref.errors import InputError
from sstpref.geometry.projection import LONLAT, parse_crs, transform
from sstpref.io.attributes import CF_CONVENTIONS
from sstpref.io.outputs.atomic import atomic_output, check_output

_SUFFIXES = (".nc", ".nc4", ".gpkg")
_TIES = ("tie", "tie_lower", "tie_upper")
_TIME_UNITS = {"seconds": "s", "milliseconds": "ms", "microseconds": "us"}


def check_paths_output(path: str | os.PathLike[str], overwrite: bool = False) -> Path:
    """Raise now what :func:`write_paths` would raise after a long job."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path} is not a name that paths can be written to. End it with .nc or .gpkg.")
    return check_output(path, overwrite)


def write_paths(reconstruction: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a reconstruction in the format that the suffix names. Only a NetCDF file can be drawn from again."""
    path = check_paths_output(path, overwrite)
    paths = whole_paths(reconstruction)
    if path.suffix.lower() == ".gpkg":
        _write_layers(paths, path, overwrite)
    else:
        with atomic_output(path, overwrite) as temporary:
            _as_trajectories(paths).to_netcdf(temporary, engine="netcdf4")
    return path


def whole_paths(reconstruction: xr.Dataset) -> xr.Dataset:
    """A reconstruction in one layout, whether it was reopened from its file or cut down to one track or time."""
    ds = reconstruction
    needed = {*path_axes(ds), "radius_95", "track", "time"}
    if ds.attrs.get("sstpref_kind") != "reconstruction" or not needed <= set(ds.variables):
        raise InputError("The Dataset is not a whole reconstruction. Give the result of ds.pref.reconstruct().")
    ds = ds.drop_vars(["crs", *(["lon", "lat"] if "x" in needed else [])], errors="ignore")
    ds = ds.reset_coords([name for name in path_axes(ds) if name in ds.coords]).drop_encoding()
    layers, ties, draws = _layer_names(ds)
    if "obs" in ds.dims:
        ds = _unpack(ds)
    layers += ties
    for dim, names in {"track": layers, "time": layers, "partner": ties, "draw": draws}.items():
        if names and dim not in ds.dims:
            ds = ds.drop_vars([*names, dim], errors="ignore").merge(ds[names].expand_dims(dim), compat="override")
    if not ds["radius_95"].notnull().any():
        raise InputError("The reconstruction holds no position. Select other tracks or times.")
    return ds.transpose("draw", "track", "partner", "time", ..., missing_dims="ignore")


def _layer_names(ds: xr.Dataset) -> tuple[list[str], list[str], list[str]]:
    """The variables that have a value for each position, the ties, and the draws among the first."""
    draws = [f"{name}_draws" for name in path_axes(ds) if f"{name}_draws" in ds]
    return [*path_axes(ds), "radius_95", *draws], [name for name in _TIES if name in ds], draws


def _pack(paths: xr.Dataset) -> xr.Dataset:
    """Each track's own positions along ``obs``, padded at the end. Ties keep the shared axis, as ``tie_time``."""
    layers, ties, _ = _layer_names(paths)
    placed = paths["radius_95"].notnull().values
    order = np.argsort(~placed, axis=1, kind="stable")[:, : placed.sum(axis=1).max()]
    picks = {"track": np.arange(len(order))[:, None] + 0 * order, "time": order}
    packed = paths[layers].isel({dim: xr.Variable(("row", "obs"), index) for dim, index in picks.items()})
    packed = packed.drop_vars("track").rename(row="track").transpose("track", ...)
    packed["time"] = packed["time"].where(packed["radius_95"].notnull())
    rest = paths.drop_vars(layers)
    return packed.merge(rest.rename(time="tie_time") if ties else rest.drop_vars("time")).assign_attrs(paths.attrs)


def _unpack(ds: xr.Dataset) -> xr.Dataset:
    """The inverse of :func:`_pack`."""
    layers, ties, _ = _layer_names(ds)
    times = np.atleast_2d(ds["time"].values)
    row, obs = np.nonzero(np.isfinite(times))
    axis, column = np.unique(times[row, obs], return_inverse=True)
    result = ds.drop_vars([*layers, "time"])
    result = result.reindex(tie_time=axis).rename(tie_time="time") if ties else result.assign_coords(time=axis)
    for name in layers:
        packed = ds[name].variable.transpose(..., "track", "obs", missing_dims="ignore")
        table = np.full((*packed.shape[:-1], axis.size), np.nan)
        if "track" in packed.dims:
            table[..., row, column] = packed.values[..., row, obs]
        else:
            table[..., column] = packed.values[..., obs]
        result[name] = (
            (*packed.dims[:-1], "time"),
            table,
            {k: v for k, v in packed.attrs.items() if k != "grid_mapping"},
        )
    return result


def path_axes(paths: xr.Dataset) -> tuple[str, str]:
    return ("x", "y") if "x" in paths.variables else ("lon", "lat")


def path_crs(paths: xr.Dataset) -> pyproj.CRS | None:
    if path_axes(paths)[0] == "lon":
        return LONLAT
    return parse_crs(paths.attrs["crs"]) if "crs" in paths.attrs else None


def fixes_of(paths: xr.Dataset) -> pd.DataFrame | None:
    """The observed fixes of the tracks in ``paths``, unless the user has dropped them."""
    columns = ("track", "time", "x", "y", "outlier")
    if not all(f"fix_{name}" in paths for name in columns):
        return None
    fixes = pd.DataFrame({name: paths[f"fix_{name}"].values for name in columns})
    fixes["track"] = np.array(json.loads(paths.attrs["sstpref_model"])["tracks"], dtype=object)[fixes["track"]]
    return fixes[fixes["track"].isin(paths["track"].values)]


def _as_trajectories(paths: xr.Dataset) -> xr.Dataset:
    """CF's incomplete multidimensional form (appendix H.4.1)."""
    ds, crs, (x_name, y_name) = _pack(paths).copy(), path_crs(paths), path_axes(paths)
    ds["track"].attrs["cf_role"] = "trajectory_id"
    if crs is not None and not crs.is_geographic:
        for name, values in zip(("lon", "lat"), transform(ds["x"].values, ds["y"].values, crs, LONLAT), strict=True):
            ds[name] = ds["x"].dims, np.where(ds["x"].notnull(), values, np.nan)
        for name in "xy":
            ds[name].attrs["standard_name"] = f"projection_{name}_coordinate"
        ds["crs"] = (), np.int32(0), crs.to_cf()
        ds["radius_95"].attrs["grid_mapping"] = "crs"
    for name, (standard_name, units) in {
        "lon": ("longitude", "degrees_east"),
        "lat": ("latitude", "degrees_north"),
    }.items():
        for layer in {name, f"{name}_draws"} & set(ds.variables):
            ds[layer].attrs |= {"standard_name": standard_name, "units": units}
    ds = ds.set_coords([name for name in {x_name, y_name, "lon", "lat"} if name in ds])

    for name in map(str, ds.variables):
        variable = ds.variables[name]
        if variable.ndim and variable.dtype.kind in "fi":
            variable.encoding = {"zlib": True, "complevel": 1}
        elif name in ("track", "partner"):
            # Strings named after their dimension would be a coordinate variable, which CF wants numeric.
            variable.encoding = {"dtype": "S1", "char_dim_name": f"{name}_length"}
        if name in ("time", "tie_time", "fix_time"):
            variable.encoding |= _time_encoding(variable.values) | ({} if name == "time" else {"_FillValue": None})
            variable.attrs = {"long_name": "time", **variable.attrs}
            if variable.dtype.kind == "M":
                variable.attrs |= {"standard_name": "time", "units_metadata": "leap_seconds: none"}
    ds["time"].attrs["axis"] = "T"
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return ds.assign_attrs(
        Conventions=CF_CONVENTIONS,
        featureType="trajectory",
        title=ds.attrs.get("title", "Reconstructed paths"),
        history="\n".join(filter(None, [ds.attrs.get("history"), f"{now} written by sstpref {__version__}"])),
    )


def _time_encoding(times: np.ndarray) -> dict[str, Any]:
    """Whole numbers of a unit, which doubles hold exactly, so that reopened times equal those of the tracks."""
    if times.dtype.kind != "M":
        return {}
    times = times[np.isfinite(times)]
    exact = (name for name, code in _TIME_UNITS.items() if (times.astype(f"datetime64[{code}]") == times).all())
    day = times.min().astype("datetime64[D]")
    return {"units": f"{next(exact, 'microseconds')} since {day}", "calendar": "standard", "dtype": "float64"}


def _write_layers(paths: xr.Dataset, path: Path, overwrite: bool) -> None:
    # GeoPandas is slow to import, and NetCDF does not need it.
    from sstpref.io.outputs.geopackage import line_layer, point_layer, write_geopackage

    crs, (x, y) = path_crs(paths), path_axes(paths)
    row, column = np.nonzero(paths["radius_95"].notnull().values)
    names, times = paths["track"].values, paths["time"].values

    def placed(name: str) -> np.ndarray:
        return paths[name].values[..., row, column]

    columns = {"track": names[row], "time": times[column], "radius_95": placed("radius_95")}
    layers = {
        "positions": point_layer(placed(x), placed(y), crs, columns),
        "paths": line_layer(placed(x), placed(y), names[row], crs),
    }
    if (fixes := fixes_of(paths)) is not None:
        layers["fixes"] = point_layer(fixes["x"].to_numpy(), fixes["y"].to_numpy(), crs, fixes.drop(columns=["x", "y"]))
    if f"{x}_draws" in paths:
        draws = enumerate(zip(placed(f"{x}_draws"), placed(f"{y}_draws"), strict=True))
        layers["draws"] = pd.concat([line_layer(*draw, names[row], crs).assign(draw=i) for i, draw in draws])
    if "tie" in paths:
        ties = paths[list(_TIES)].to_dataframe(["track", "partner", "time"]).dropna().reset_index()
        # Each pair once, also when only some tracks were selected.
        ties = ties[(ties["track"] < ties["partner"]) | ~ties["partner"].isin(names)]
        nowhere = np.zeros(len(ties))
        layers["ties"] = point_layer(nowhere, nowhere, crs, ties).set_geometry([None] * len(ties), crs=crs)
    write_geopackage(path, {name: layer for name, layer in layers.items() if len(layer)}, overwrite=overwrite)
