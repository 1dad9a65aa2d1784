"""Maps and reference files with values that a formula gives."""

import numpy as np
import pandas as pd
import xarray as xr

from sstpref.geometry.projection import LONLAT, choose_projection, transform
from sstpref.geometry.region import Region
from sstpref.io.grids.grid import resolve_grid
from sstpref.io.grids.masks import keep_cells
from sstpref.io.outputs.cf import MappedVariable, map_dataset

SST = MappedVariable.from_variable(xr.DataArray(0.0, name="sst"))
KERGUELEN, DATELINE, GREENWICH = (64, -54, 76, -46), (172, -54, -172, -46), (-8, -54, 8, -46)
RECORD = {"summary": "A sample at 6 m, in °C.", "parameters": [{"name": "alpha", "estimate": 1.5, "lower": np.nan}]}


def ocean(lon, lat):
    return 20 + 0.3 * lat + 4 * np.sin(np.radians(lon) + 0.7)


def grid_over(bbox, spec="soda3", crs=None):
    region = Region.from_bbox(bbox)
    projection = choose_projection([region.west, region.east], [region.south, region.north], LONLAT, crs)
    return resolve_grid(spec, region, projection)


def sample_map(bbox=KERGUELEN, spec="soda3", crs=None, series=False, start="2020-01", months=2):
    """``ocean``, with the ignorable model 1 too warm. The data supports the cells north of 50° S."""
    grid = grid_over(bbox, spec, crs)
    lon, lat = transform(*grid.centres(), grid.crs, LONLAT)
    one = np.where(keep_cells(grid, "land"), 1.0, np.nan)
    edges = np.datetime64(start, "M") + np.arange(months + 1)
    periods = np.column_stack([edges[:-1], edges[1:]]) if series else edges[[0, -1]][None]
    one = one * np.ones((months, 1, 1)) if series else one
    layers = {
        "sst": ocean(lon, lat) * one,
        "sst_variance": 0.25 * one,
        "sst_standard_error": 0.5 * one,
        "sst_ignorable": ocean(lon, lat) * one + 1,
        "sst_ignorable_variance": 0.16 * one,
        "sst_correction": -one,
        "relative_error": np.where(lat > -50, 0.2, 0.9) * one,
        "n_obs": np.zeros(one.shape, int),
    }
    return map_dataset(grid, layers, response=SST, periods=periods, series=series, depth=6.0, record=RECORD)


def soda(names=("xt_ocean", "yt_ocean", "st_ocean"), year=2020, months=4, step=0.5):
    """A band in SODA3's layout: ``ocean``, plus 1 for each month after January, minus 2 for each level down."""
    lon, lat = np.arange(step / 2, 360, step), np.arange(-58 + step / 2, -42, step)
    time = pd.date_range(f"{year}-01", periods=months, freq="MS") + pd.Timedelta(days=15, hours=1)
    values = ocean(lon, lat[:, None]) + np.arange(months)[:, None, None, None] - 2 * np.arange(3)[:, None, None]
    x, y, z = names
    coords = {
        "time": time,
        z: (z, [5.03355, 15.10065, 25.21935], {"units": "meters", "positive": "up"}),
        y: (y, lat, {"units": "degrees_N"}),
        x: (x, lon, {"units": "degrees_E"}),
    }
    dims, attrs = ("time", z, y, x), {"units": "degrees C", "cell_methods": "time: mean"}
    ds = xr.Dataset({"temp": (dims, values.astype("f4"), attrs), "salt": (dims, values.astype("f4") * 0 + 35)}, coords)
    ds["time"].encoding = {"units": "days since 1980-01-01", "dtype": "float64"}
    ds["temp"].encoding = {"_FillValue": -1e20}
    return ds


def series_map(freq, count, start="2020-01-01"):
    """A small map that is 0 everywhere, with a layer for each period."""
    grid, edges = grid_over((172, -52, 174, -50)), pd.date_range(start, periods=count + 1, freq=freq).to_numpy()
    zero = np.zeros((count, *grid.shape))
    periods, layers = np.column_stack([edges[:-1], edges[1:]]), {"sst": zero, "sst_variance": zero + 1}
    layers |= {"sst_background": zero + 2, "sst_anomaly": zero - 2}
    return map_dataset(grid, layers, response=SST, periods=periods, series=True, depth=6.0, record=RECORD)
