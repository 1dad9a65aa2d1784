"""Which cells of a grid get a value: those off the land, or outside the user's polygons."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely

from sstpref.errors import InputError
from sstpref.geometry.projection import LONLAT, parse_crs, transform
from sstpref.geometry.region import wrap_longitude
from sstpref.io.grids.grid import Grid
from sstpref.io.grids.land import is_land
from sstpref.io.grids.open import source_name

_VERTEX_COLUMNS = (
    (("x", "easting"), ("y", "northing"), None),
    (("lon", "long", "longitude"), ("lat", "latitude"), LONLAT),
)


def keep_cells(grid: Grid, mask: Any) -> np.ndarray:
    """True for each cell whose centre is not masked. ``mask`` is "land", "none", None, or polygons to blank."""
    keep = np.ones(grid.shape, bool)
    if grid.columns is not None:
        keep &= grid.columns
    word = mask.strip().lower() if isinstance(mask, str) else None
    if mask is None or mask is False or word == "none":
        return keep
    x, y = grid.centres()
    if word == "land" or mask is True:
        if grid.crs is None:
            raise InputError("The data has no CRS, so its land is unknown. Give crs= (--crs), or polygons as the mask.")
        return keep & ~is_land(*transform(x, y, grid.crs, LONLAT))

    polygons, crs = read_polygons(mask, None)
    west, south, east, north = polygons.bounds
    could_be_degrees = max(-south, north) <= 90 and max(-west, east) <= 720
    if crs is not None and grid.crs is not None:
        x, y = transform(x, y, grid.crs, crs)
    elif crs is not None and crs.is_geographic:
        raise InputError("The mask is in degrees, but the data has no CRS. Give the data's as crs= (--crs).")
    elif crs is None and grid.crs is not None and grid.geographic != could_be_degrees:
        if grid.geographic:
            raise InputError("The mask has no CRS and is not in degrees. Give a vector file or GeoDataFrame with one.")
        # Within 90 m of a projection's origin, these can only be degrees.
        (x, y), crs = transform(x, y, grid.crs, LONLAT), LONLAT
    if grid.geographic if crs is None else crs.is_geographic:
        x = wrap_longitude(np.where(np.isfinite(x), x, np.nan), west)
    shapely.prepare(polygons)
    return keep & ~shapely.intersects_xy(polygons, x, y)


def read_polygons(source: Any, crs: Any = None) -> tuple[Any, pyproj.CRS | None]:
    """One geometry, and its CRS: the one that it states, or else ``crs``.

    ``source`` is a geometry or several, a GeoDataFrame, a vector file, or a ring's vertices in a table or CSV file.
    """
    name = source_name(source, "The geometry")
    if isinstance(source, str | os.PathLike):
        source = _read_file(Path(source).expanduser())
    stated = getattr(source, "crs", None)
    if hasattr(source, "geometry"):
        shapes = list(source.geometry)
    elif isinstance(source, pd.DataFrame):
        shapes, stated = _ring(source, name)
    elif hasattr(source, "__geo_interface__") or isinstance(source, dict):
        shapes = [source if isinstance(source, shapely.Geometry) else _from_geojson(source, name)]
    elif isinstance(source, list | tuple | np.ndarray) and all(isinstance(s, shapely.Geometry) for s in source):
        shapes = list(source)
    else:
        raise InputError(f"A {type(source).__name__} is no polygon. Give a geometry, a GeoDataFrame or a vector file.")

    parts = shapely.get_parts(shapely.get_parts(np.array(shapes, dtype=object)))
    parts = parts[(shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)]
    if not parts.size:
        raise InputError(f"{name} holds no polygon. Give areas, not lines or points.")
    if not (valid := shapely.is_valid(parts)).all():
        raise InputError(
            f"{name} has a polygon that is not valid: {shapely.is_valid_reason(parts[~valid][0])}. "
            "Repair it with shapely.make_valid, or with Fix Geometries in QGIS."
        )
    crs = stated or crs
    return shapely.force_2d(shapely.union_all(parts)), None if crs is None else parse_crs(crs)


def _from_geojson(source: Any, name: str) -> Any:
    try:
        return shapely.geometry.shape(source)
    except (AttributeError, KeyError, TypeError, ValueError, shapely.errors.ShapelyError):
        raise InputError(f"{name} is not a GeoJSON geometry. Give a polygon, a GeoDataFrame or a file.") from None


def _read_file(path: Path) -> Any:
    if not os.path.exists(path):
        raise InputError(
            f"There is no file {path}. Give a vector file of polygons. A mask can also be 'land' or 'none'."
        )
    try:
        if path.suffix.lower() in (".csv", ".tsv", ".txt"):
            return _read_vertices(path)
        import geopandas

        if path.suffix.lower() in (".parquet", ".geoparquet"):
            return geopandas.read_parquet(path)
        layers = geopandas.list_layers(path).dropna()
        areas = layers["name"][layers["geometry_type"].str.contains("Polygon|Unknown|Collection")].tolist()
        if len(areas) > 1:
            raise InputError(f"{path} has several layers of polygons: {', '.join(areas)}. Save one on its own.")
        return geopandas.read_file(path, layer=areas[0] if areas else 0)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"{path} does not open as polygons ({error}). Give a GeoPackage, shapefile or GeoJSON."
        ) from None


def _read_vertices(path: Path) -> pd.DataFrame:
    from sstpref.io.tracks.formats.text import read_text
    from sstpref.io.tracks.parse.numbers import read_numbers
    from sstpref.io.tracks.parse.table import ReadOptions

    options = ReadOptions()
    table = read_text(path, options)
    known = {word for xs, ys, _ in _VERTEX_COLUMNS for word in (*xs, *ys)}
    columns = [column for column in table.frame.columns if str(column).strip().lower() in known]
    return pd.DataFrame({column: read_numbers(table, column, options)[0] for column in columns})


def _ring(table: pd.DataFrame, name: str) -> tuple[list[Any], pyproj.CRS | None]:
    columns = {str(column).strip().lower(): column for column in table.columns}
    for xs, ys, crs in _VERTEX_COLUMNS:
        pair = [columns[word] for words in (xs, ys) for word in [w for w in words if w in columns][:1]]
        if len(pair) == 2:
            vertices = table[pair].apply(pd.to_numeric, errors="coerce").to_numpy(float, copy=True)
            if len(vertices) < 3 or not np.isfinite(vertices).all():
                raise InputError(f"{name} is no ring. Give three or more vertices, each with two numbers.")
            if crs is not None and np.ptp(vertices[:, 0]) < 360:
                vertices[:, 0] = np.unwrap(vertices[:, 0], period=360)
            return [shapely.Polygon(vertices)], crs
    raise InputError(f"{name} has no columns x and y, or lon and lat. Give a ring's vertices under those names.")
