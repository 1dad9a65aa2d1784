"""DataFrames and GeoDataFrames, and the files that hold one: Parquet and point layers."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sstpref.errors import InputError
from sstpref.geometry.projection import LONLAT, parse_crs, transform
from sstpref.io.tracks.formats.header import unique_names
from sstpref.io.tracks.parse.table import NotTracksError, ReadOptions, Table, check_size, listing, note, option


def read_frame(frame: pd.DataFrame, name: str, options: ReadOptions, kind: str = "DataFrame") -> Table:
    """A DataFrame's columns, with any named or dated index among them."""
    geometry: Any = frame.geometry if getattr(frame, "active_geometry_name", None) is not None else None
    plain = pd.DataFrame(frame).drop(columns=[] if geometry is None else [geometry.name])
    if isinstance(plain.index, pd.DatetimeIndex) and plain.index.name is None:
        plain = plain.rename_axis("time")
    if levels := [level for level in plain.index.names if level is not None and level not in plain.columns]:
        plain = plain.reset_index(levels)
    plain = plain.set_axis(unique_names(plain.columns), axis=1).reset_index(drop=True)
    table = Table(name, kind, plain)
    if geometry is not None:
        table.crs = geometry.crs
        if not any(options.columns.get(role) for role in ("lon", "lat", "x", "y")):
            _add_points(table, geometry, options)
    return table


def read_parquet(path: Path, options: ReadOptions) -> Table:
    import pyarrow.parquet

    if path.is_dir():
        return read_frame(pd.read_parquet(path), str(path), options, "Parquet table")
    described = pyarrow.parquet.read_metadata(path)
    check_size(str(path), described.num_rows, described.num_columns)
    if b"geo" in (described.metadata or {}):
        import geopandas

        return read_frame(geopandas.read_parquet(path), str(path), options, "point layer")
    return read_frame(pd.read_parquet(path), str(path), options, "Parquet table")


def read_feather(path: Path, options: ReadOptions) -> Table:
    import pyarrow.ipc

    with pyarrow.ipc.open_file(path) as file:
        spatial = b"geo" in (file.schema.metadata or {})
    if spatial:
        import geopandas

        return read_frame(geopandas.read_feather(path), str(path), options, "point layer")
    return read_frame(pd.read_feather(path), str(path), options, "Feather table")


def read_layer(path: Path, options: ReadOptions) -> Table:
    """The points in a file that GDAL opens."""
    import geopandas
    import pyogrio

    path = path.absolute()
    layers = dict(pyogrio.list_layers(path))
    layer = options.source_layer
    if layer is None:
        points = [name for name, shape in layers.items() if shape and ("Point" in shape or shape == "Unknown")]
        if len(points) > 1:
            points = [name for name in points if pyogrio.read_info(path, name, force_feature_count=True)["features"]]
        if not points:
            raise NotTracksError(f"{path} has no layer of points. Give the readings as points, one for each.")
        if len(points) > 1:
            raise InputError(
                f"{path} has several layers of points: {listing(points)}. "
                f"Choose one, as with {option('source_layer', points[0])}."
            )
        layer = points[0]
    elif layer not in layers:
        raise InputError(f"{path} has no layer {layer!r}. Give source_layer (--source-layer) one of {listing(layers)}.")
    check_size(str(path), pyogrio.read_info(path, layer)["features"])
    return read_frame(
        geopandas.read_file(path, layer=layer, encoding=options.encoding), str(path), options, "point layer"
    )


def _add_points(table: Table, geometry: Any, options: ReadOptions) -> None:
    """Positions from the geometry: longitude and latitude if its CRS is known."""
    import shapely

    shapes = np.asarray(geometry.array)
    shapes = np.where(shapely.is_empty(shapes), np.array(None), shapes)
    single = (shapely.get_type_id(shapes) == shapely.GeometryType.MULTIPOINT) & (
        shapely.get_num_geometries(shapes) == 1
    )
    shapes[single] = shapely.get_geometry(shapes[single], 0)
    other = shapely.get_type_id(shapes) > shapely.GeometryType.POINT
    if other.any() and (other | shapely.is_missing(shapes)).all():
        raise NotTracksError(
            f"{table.name} holds {shapes[other][0].geom_type} shapes, not points. Give a point for each reading, "
            "such as the centroid, or name position columns with columns= (--column)."
        )
    table.rejected["not a point"] = other
    x, y = shapely.get_x(shapes), shapely.get_y(shapes)
    crs = geometry.crs if options.source_crs is None else parse_crs(options.source_crs)
    if crs is None or crs.geodetic_crs is None:
        note(
            f"{table.name} has no CRS, so its points stay in their own units. Give one with source_crs= (--source-crs)."
        )
        roles, table.crs = ("x", "y"), None
    elif crs.is_geographic:
        roles = ("lon", "lat")
    else:
        (x, y), roles = transform(x, y, crs, LONLAT), ("lon", "lat")
    table.frame["geometry x"], table.frame["geometry y"] = x, y
    table.roles = dict.fromkeys(("lon", "lat", "x", "y")) | dict(zip(roles, ("geometry x", "geometry y"), strict=True))
