"""The plane on which a model measures distance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
from numpy.typing import ArrayLike, NDArray

from sstpref.errors import InputError
from sstpref.geometry.region import Region, wrap_longitude

Pair = tuple[NDArray[np.float64], NDArray[np.float64]]

LONLAT = pyproj.CRS("EPSG:4326")
MAX_SCALE_ERROR = 0.10
_UTM_LATITUDES = (-80.0, 84.0)


def parse_crs(crs: Any) -> pyproj.CRS:
    """A user's CRS, in any spelling that pyproj takes."""
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"crs {crs!r} is not known. Give an EPSG code such as 'EPSG:3031', or PROJ text.") from None


@lru_cache(maxsize=32)
def _transformer(source: pyproj.CRS, target: pyproj.CRS) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def transform(x: ArrayLike, y: ArrayLike, source: pyproj.CRS, target: pyproj.CRS) -> Pair:
    """Coordinates in another CRS, each in its CRS's own units, easting or longitude first."""
    xs, ys = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    if source == target:
        return xs, ys
    flat = wrap_longitude(xs.ravel()) if source.is_geographic else xs.ravel()
    # pyproj reads an array of one element as a scalar, which NumPy deprecates.
    arguments = (flat.tolist(), ys.ravel().tolist()) if flat.size == 1 else (flat, ys.ravel())
    new_x, new_y = _transformer(source, target).transform(*arguments)
    return np.reshape(new_x, xs.shape), np.reshape(new_y, xs.shape)


@dataclass(frozen=True)
class Projection:
    """From the data's coordinates to the model's plane, which is in km.

    Planar data without a CRS has neither ``source`` nor ``crs``, and stays in its own units.
    """

    source: pyproj.CRS | None = None
    crs: pyproj.CRS | None = None
    note: str = ""

    @property
    def geographic(self) -> bool:
        """Whether the data's coordinates are longitude and latitude."""
        return self.source is not None and self.source.is_geographic

    @property
    def _km_per_unit(self) -> float:
        return 1.0 if self.crs is None else self.crs.axis_info[0].unit_conversion_factor / 1000.0

    def forward(self, x: ArrayLike, y: ArrayLike, crs: pyproj.CRS | None = None) -> Pair:
        """Positions on the plane, from the data's coordinates or from those of ``crs``."""
        if self.crs is None or self.source is None:
            return np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        east, north = transform(x, y, crs or self.source, self.crs)
        return east * self._km_per_unit, north * self._km_per_unit

    def inverse(self, x: ArrayLike, y: ArrayLike, crs: pyproj.CRS | None = None) -> Pair:
        """Positions on the plane, back in the data's coordinates or in those of ``crs``."""
        xs, ys = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        if self.crs is None or self.source is None:
            return xs, ys
        return transform(xs / self._km_per_unit, ys / self._km_per_unit, self.crs, crs or self.source)

    def to_plane(self, x: ArrayLike, y: ArrayLike, crs: pyproj.CRS | None = None) -> NDArray[np.float64]:
        """``forward``, as rows (n, 2)."""
        return np.column_stack(self.forward(x, y, crs))

    def from_plane(self, points: NDArray[np.float64], crs: pyproj.CRS | None = None) -> Pair:
        """``inverse``, of rows (n, 2)."""
        return self.inverse(points[:, 0], points[:, 1], crs)

    def scale_error(self, x: ArrayLike, y: ArrayLike) -> float:
        """The largest relative error in a short distance, at points in the data's coordinates."""
        if self.crs is None or self.source is None:
            return 0.0
        lon, lat = transform(np.ravel(x), np.ravel(y), self.source, LONLAT)
        here = self.forward(lon, lat, LONLAT)
        worst = 0.0
        for bearing in (0.0, 45.0, 90.0, 135.0):
            lon_2, lat_2, _ = pyproj.Geod(ellps="WGS84").fwd(lon, lat, np.full(lon.shape, bearing), lon * 0 + 1000.0)
            there = self.forward(lon_2, lat_2, LONLAT)
            with np.errstate(invalid="ignore"):
                error = np.abs(np.hypot(there[0] - here[0], there[1] - here[1]) - 1.0)
            worst = max(worst, float(np.nan_to_num(error, nan=np.inf, posinf=np.inf).max()))
        return worst


def choose_projection(x: ArrayLike, y: ArrayLike, source: pyproj.CRS | None, crs: Any = None) -> Projection:
    """The plane for data at ``x``, ``y`` in ``source``: ``crs`` if given, else UTM, else stereographic.

    >>> choose_projection([70.0, 76.0], [-50.0, -52.0], LONLAT).crs.to_epsg()
    32743
    """
    if crs is not None:
        chosen = parse_crs(crs)
        if not chosen.is_projected:
            raise InputError(f"crs {crs!r} is not projected, so it has no distances. Give a projected CRS, or none.")
        projection = Projection(source or chosen, chosen)
        if not np.isfinite(projection.forward(x, y)).all():
            raise InputError(f"Some positions lie outside what crs {crs!r} can show. Give another CRS, or none.")
        return projection
    if source is None or not source.is_geographic:
        return Projection(source, source)

    lon, lat = np.ravel(x).astype(float), np.ravel(y).astype(float)
    centre_lon, centre_lat = Region.around(lon, lat).centre
    if lat.min() < _UTM_LATITUDES[0] or lat.max() > _UTM_LATITUDES[1]:
        reason = "The data lies beyond UTM's latitudes"
    else:
        zone = int((wrap_longitude(centre_lon) + 180.0) // 6) + 1
        utm = Projection(source, pyproj.CRS.from_epsg((32700 if centre_lat < 0 else 32600) + zone))
        # Past a quarter turn from its meridian, transverse Mercator folds over the pole.
        near = np.abs(wrap_longitude(lon - centre_lon)).max() < 85.0
        if near and utm.scale_error(lon, lat) <= MAX_SCALE_ERROR:
            return utm
        reason = f"UTM would distort distances at the data by over {MAX_SCALE_ERROR:.0%}"
    local = _stereographic(lon, lat)
    return Projection(source, local, f"{reason}, so a local stereographic projection is used.")


def _stereographic(lon: NDArray[np.float64], lat: NDArray[np.float64]) -> pyproj.CRS:
    """Centred on the smallest cap that holds the data, and scaled to halve the worst error."""
    east, north = np.radians(lon), np.radians(lat)
    points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    centre = points.mean(axis=0)
    for step in range(2, 200):
        centre += (points[(points @ centre).argmin()] - centre) / step
    centre /= np.linalg.norm(centre)
    edge_scale = 2.0 / (1.0 + max(float((points @ centre).min()), -0.9))
    lon_0, lat_0 = np.degrees(np.arctan2(centre[1], centre[0])), np.degrees(np.arcsin(centre[2]))
    return pyproj.CRS(
        f"+proj=stere +lat_0={lat_0:.3f} +lon_0={lon_0:.3f} +k={2.0 / (1.0 + edge_scale):.4f} +datum=WGS84 +units=m"
    )
