"""Boxes on the plane or on the globe, where a box may cross 180° or 0°."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sstpref.errors import InputError


def wrap_longitude(lon: ArrayLike, west: float = -180.0) -> NDArray[np.float64]:
    """Move longitudes by whole turns into ``[west, west + 360)``, leaving those already there untouched.

    >>> wrap_longitude([190.0, -10.0]).tolist()
    [-170.0, -10.0]
    """
    values = np.asarray(lon, dtype=float)
    return values - 360.0 * np.floor((values - west) / 360.0)


@dataclass(frozen=True)
class Region:
    """A box. A geographic one has ``-180 <= west < 180`` and ``east >= west``, so ``east`` may pass 180."""

    west: float
    south: float
    east: float
    north: float
    geographic: bool = True

    @classmethod
    def from_bbox(cls, bbox: Sequence[float], geographic: bool = True) -> Region:
        """Check a user's ``(west, south, east, north)``.

        >>> Region.from_bbox((170, -60, -170, -50)).east
        190.0
        """
        try:
            west, south, east, north = (float(edge) for edge in bbox)
        except (TypeError, ValueError):
            raise InputError(f"bbox is {bbox!r}. Give four numbers: west, south, east, north.") from None
        ordered = south < north and (west != east if geographic else west < east)
        if not (np.isfinite([west, south, east, north]).all() and ordered):
            raise InputError(f"bbox {tuple(bbox)} encloses nothing. Give it as west, south, east, north.")
        if not geographic:
            return cls(west, south, east, north, False)
        if south < -90 or north > 90:
            raise InputError(f"bbox {tuple(bbox)} has a latitude beyond 90°. Give it as west, south, east, north.")
        width = min(east - west, 360.0) if east > west else (east - west) % 360.0 or 360.0
        west = float(wrap_longitude(west))
        return cls(west, south, west + width, north)

    @classmethod
    def around(cls, x: ArrayLike, y: ArrayLike, geographic: bool = True) -> Region:
        """The smallest box that holds the points."""
        xs, ys = np.ravel(x).astype(float), np.ravel(y).astype(float)
        if not geographic:
            return cls(float(xs.min()), float(ys.min()), float(xs.max()), float(ys.max()), False)
        xs = np.unique(wrap_longitude(xs))
        gaps = np.diff(xs, append=xs[0] + 360.0)
        widest = int(gaps.argmax())
        west, east = (xs[0], xs[-1]) if widest == xs.size - 1 else (xs[widest + 1], xs[widest] + 360.0)
        return cls(float(west), float(ys.min()), float(east), float(ys.max()))

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        return self.west, self.south, self.east, self.north

    @property
    def centre(self) -> tuple[float, float]:
        return (self.west + self.east) / 2, (self.south + self.north) / 2

    def unwrap(self, x: ArrayLike) -> NDArray[np.float64]:
        """Longitudes as one unbroken run around this box. Planar coordinates pass through."""
        return wrap_longitude(x, self.centre[0] - 180.0) if self.geographic else np.asarray(x, dtype=float)

    def contains(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.bool_]:
        """Whether each point is in the box, edges included."""
        slack = 1e-9 * max(self.east - self.west, self.north - self.south)
        xs, ys = self.unwrap(x), np.asarray(y, dtype=float)
        along = (xs >= self.west - slack) & (xs <= self.east + slack)
        return along & (ys >= self.south - slack) & (ys <= self.north + slack)

    def padded(self, along_x: float, along_y: float) -> Region:
        """The box grown on each side, stopping at the poles and at a full turn."""
        south, north = self.south - along_y, self.north + along_y
        if not self.geographic:
            return replace(self, west=self.west - along_x, south=south, east=self.east + along_x, north=north)
        along_x = min(along_x, (360.0 - (self.east - self.west)) / 2)
        west = float(wrap_longitude(self.west - along_x))
        return Region(west, max(south, -90.0), west + self.east - self.west + 2 * along_x, min(north, 90.0))
