"""Covariates and background fields, as functions of place and time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from scipy import ndimage
from scipy.spatial import KDTree

from sstpref.errors import InputError
from sstpref.geometry.projection import parse_crs
from sstpref.geometry.region import wrap_longitude
from sstpref.workflows.prepare.frame import Frame, Period, to_dates, to_days

YEAR = 365.2425
# A coarse grid calls the coast land, so gaps are filled from this many cells away.
_FILL_CELLS = 3
_MONTH = YEAR / 12

When = np.ndarray | Period | None


def moments(when: When) -> np.ndarray:
    """Times that stand for a period evenly."""
    start, end = when if isinstance(when, tuple) else (0.0, 0.0)
    count = int(np.clip(4 * (end - start), 1, 4000))
    return start + (np.arange(count) + 0.5) / count * (end - start)


@dataclass(frozen=True, eq=False)
class Gridded:
    """``values`` (step, y, x), interpolated linearly in space and time.

    ``stamps`` are days since 1970, or days into the year if ``cyclic``.
    """

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray
    stamps: np.ndarray
    cyclic: bool
    crs: pyproj.CRS | None

    @classmethod
    def open(cls, source: Any, name: str, frame: Frame, temperature: bool) -> Gridded:
        from sstpref.io.grids.fields import open_field

        if isinstance(source, xr.Dataset) and name in source:
            source = source[name]
        source, variable = source if isinstance(source, tuple) else (source, None)
        region = frame.reach if frame.region.geographic else None
        period = None if frame.period is None else to_dates(frame.period)
        piece = open_field(
            source, variable=variable, region=region, depth=frame.depth, period=period, temperature=temperature
        )
        crs = parse_crs(piece.attrs["crs"]) if piece.attrs.get("crs") else None
        if crs is not None and crs.is_geographic and frame.projection.crs is None:
            raise InputError(f"{name} is on longitude and latitude, but the data has no CRS. Give crs= (--crs).")
        if min(piece.sizes["x"], piece.sizes["y"]) < 2:
            raise InputError(f"{name} has under two cells across the data. Give a field that covers the region.")
        steps, stamps, cyclic = _time_steps(piece, name, frame.period)
        x, y = (piece[axis].to_numpy().astype(float) for axis in ("x", "y"))
        return cls(x, y, np.array([_fill_gaps(step) for step in steps]), stamps, cyclic, crs)

    def _weights(self, days: np.ndarray) -> np.ndarray:
        """(step, time)."""
        period = YEAR if self.cyclic else None
        return np.array([np.interp(days, self.stamps, row, period=period) for row in np.eye(self.stamps.size)])

    def at(self, frame: Frame, points: np.ndarray, when: When) -> np.ndarray:
        x, y = frame.projection.from_plane(points, self.crs)
        if self.crs is not None and self.crs.is_geographic:
            x = wrap_longitude(x, (self.x[0] + self.x[-1]) / 2 - 180)
        where = np.array([_fractional_index(self.y, y), _fractional_index(self.x, x)])
        inside = np.isfinite(where).all(axis=0)
        result = np.where(inside, 0.0, np.nan)
        if isinstance(when, np.ndarray) and self.stamps.size > 1:
            for step, weight in zip(self.values, self._weights(when), strict=True):
                used = inside & (weight > 0)
                result[used] += weight[used] * ndimage.map_coordinates(step, where[:, used], order=1, mode="nearest")
        else:
            blend = np.tensordot(self._weights(moments(when)).mean(axis=1), self.values, 1)
            result[inside] = ndimage.map_coordinates(blend, where[:, inside], order=1, mode="nearest")
        return result


@dataclass(frozen=True, eq=False)
class Scattered:
    """A column of the input. Away from its rows it takes the nearest row's value."""

    points: np.ndarray
    values: np.ndarray

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    def at(self, frame: Frame, points: np.ndarray, when: When) -> np.ndarray:
        return self.values[self._tree.query(points)[1]]


def _fractional_index(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """NaN beyond the outer cells' edges."""
    padded = np.concatenate([[1.5 * axis[0] - 0.5 * axis[1]], axis, [1.5 * axis[-1] - 0.5 * axis[-2]]])
    return np.interp(values, padded, np.clip(np.arange(-1, axis.size + 1), 0, axis.size - 1), np.nan, np.nan)


def _fill_gaps(step: np.ndarray) -> np.ndarray:
    missing = ~np.isfinite(step)
    if not missing.any() or missing.all():
        return step.astype(float)
    distance, nearest = ndimage.distance_transform_edt(missing, return_indices=True)
    return np.where(distance <= _FILL_CELLS, step[tuple(nearest)], np.nan).astype(float)


def _time_steps(piece: xr.DataArray, name: str, period: Period | None) -> tuple[np.ndarray, np.ndarray, bool]:
    """The field's own steps if they span the period, and otherwise its calendar months."""
    if piece.ndim == 2:
        return piece.to_numpy()[None], np.zeros(1), False
    if period is None or piece.shape[0] == 1:
        return piece.mean([piece.dims[0]]).to_numpy()[None], np.zeros(1), False
    if "time" in piece.dims:
        piece = piece.sortby("time")
        days = to_days(piece["time"])
        half_step = 0.6 * np.median(np.diff(days))
        if days[0] - half_step <= period[0] and period[1] <= days[-1] + half_step:
            near = np.abs(days - np.clip(days, *period)) <= 2 * half_step
            return piece.to_numpy()[near], days[near], False
        piece = piece.groupby("time.month").mean()
    months = piece["month"].to_numpy()
    needed = np.unique(to_dates(moments(period)).astype("datetime64[M]").astype(int) % 12 + 1)
    if absent := sorted(set(needed.tolist()) - set(months.tolist())):
        raise InputError(
            f"{name} has no field for month {', '.join(map(str, absent))}, which the data covers. "
            "Give a whole year, or one field with no time axis."
        )
    return piece.to_numpy(), (months - 0.5) * _MONTH, True
