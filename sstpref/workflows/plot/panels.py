"""One map panel: a true aspect, degree labels, the coast, a layer and tracks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sstpref.errors import InputError
from sstpref.geometry.projection import LONLAT, Pair, parse_crs, transform
from sstpref.geometry.region import Region, wrap_longitude
from sstpref.io.grids.grid import Grid
from sstpref.io.grids.land import is_land

LAND, COAST, NO_VALUE, INK = "#d9d4c7", "#55524a", "#f7f7f7", "#1a1a1a"
_COAST_SAMPLES = 600


def track_positions(tracks: xr.Dataset) -> tuple[np.ndarray, np.ndarray, pyproj.CRS | None]:
    if "lon" in tracks.variables and "lat" in tracks.variables and not {"x", "y"} <= set(tracks.variables):
        return tracks["lon"].to_numpy(), tracks["lat"].to_numpy(), LONLAT
    return (
        tracks["x"].to_numpy(),
        tracks["y"].to_numpy(),
        parse_crs(tracks.attrs["crs"]) if "crs" in tracks.attrs else None,
    )


def _degrees(value: float, below: str, above: str) -> str:
    return f"{abs(value):g}°{'' if abs(value) in (0, 180) else below if value < 0 else above}"


@dataclass(frozen=True)
class View:
    """What a panel shows: a box in the units of ``crs``."""

    box: Region
    crs: pyproj.CRS | None
    #: Whether only the sea is mapped, so that land can cover the corners of coastal cells.
    at_sea: bool = False

    @classmethod
    def of_cells(cls, grid: Grid, filled: np.ndarray) -> View:
        """The box around the filled cells of a grid."""
        x, y = grid.centres()
        box = Region.around(x[0, filled.any(axis=0)], y[filled.any(axis=1), 0], grid.geographic)
        box = box.padded(*(np.median(np.abs(np.diff(edges))) * grid.scale / 2 for edges in grid.edges()))
        at_sea = grid.crs is not None and not is_land(*transform(x[filled], y[filled], grid.crs, LONLAT)).any()
        return cls(box, grid.crs, at_sea)

    @classmethod
    def of_points(cls, x: np.ndarray, y: np.ndarray, crs: pyproj.CRS | None) -> View:
        box = Region.around(x, y, crs is not None and crs.is_geographic)
        size = max(box.east - box.west, box.north - box.south) or 1.0
        # A thin box is widened, so that one straight track still makes a readable panel.
        margins = (max(0.04 * size, (size / 3 - side) / 2) for side in (box.east - box.west, box.north - box.south))
        return cls(box.padded(*margins), crs)

    @property
    def _stretch(self) -> float:
        """How much longer a unit is upwards than across."""
        return 1 / max(float(np.cos(np.radians(self.box.centre[1]))), 0.1) if self.box.geographic else 1.0

    @property
    def shape(self) -> float:
        """The panel's height over its width."""
        return self._stretch * (self.box.north - self.box.south) / (self.box.east - self.box.west)

    @cached_property
    def _land(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        if self.crs is None:
            return None
        west, south, east, north = self.box.bounds
        # Sampling finer than the mask would only draw its pixels.
        finest = 1 / 60 if self.box.geographic else 1850 / self.crs.axis_info[0].unit_conversion_factor
        x, y = (
            np.linspace(low, high, int(np.clip((high - low) / finest, 2, _COAST_SAMPLES)))
            for low, high in ((west, east), (south, north))
        )
        land = is_land(*transform(*np.meshgrid(x, y), self.crs, LONLAT))
        return (x, y, land.astype(float)) if land.any() and not land.all() else None

    def frame(self, ax: Axes) -> None:
        """Set a panel's extent and labels, and draw the land."""
        if self._land is not None:
            ax.contourf(*self._land, levels=[0.5, 1.5], colors=[LAND], zorder=1.5 if self.at_sea else 0.5)
            ax.contour(*self._land, levels=[0.5], colors=[COAST], linewidths=0.5, zorder=2)
        ax.set(xlim=(self.box.west, self.box.east), ylim=(self.box.south, self.box.north), facecolor=NO_VALUE)
        ax.set_aspect(self._stretch)
        ax.tick_params(labelsize=8, length=2.5)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(7 if self.box.geographic else 5, steps=[1, 2, 5, 10]))
        if self.box.geographic:
            ax.xaxis.set_major_formatter(
                FuncFormatter(lambda x, _: _degrees(round(float(wrap_longitude(x)), 6), "W", "E"))
            )
            ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: _degrees(round(y, 6), "S", "N")))
            return
        labels = "x", "y"
        if self.crs is not None:
            km, labels = self.crs.axis_info[0].unit_conversion_factor / 1000, ("Easting (km)", "Northing (km)")
            for axis in (ax.xaxis, ax.yaxis):
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value * km:.8g}"))
        ax.set_xlabel(labels[0], fontsize=8)
        ax.set_ylabel(labels[1], fontsize=8)

    def _arranged(self, grid: Grid, values: np.ndarray) -> tuple[Grid, np.ndarray]:
        """The columns in view, from west to east."""
        x = self.box.unwrap(grid.x * grid.scale)
        order = np.argsort(x)
        order = order[(x[order] >= self.box.west) & (x[order] <= self.box.east)]
        spacing = grid.spacing and grid.spacing * grid.scale
        return Grid(x[order], grid.y * grid.scale, "x", "y", grid.crs, spacing=spacing), values[:, order]

    def layer(self, ax: Axes, grid: Grid, values: np.ndarray, **colours: Any) -> Any:
        grid, values = self._arranged(grid, values)
        return ax.pcolormesh(*grid.edges(), values, rasterized=True, zorder=1, **colours)

    def outline(self, ax: Axes, grid: Grid, inside: np.ndarray) -> None:
        """A line round some cells."""
        grid, inside = self._arranged(grid, inside)
        if min(inside.shape) > 1 and inside.any() and not inside.all():
            ax.contour(grid.x, grid.y, inside.astype(float), levels=[0.5], colors=[INK], linewidths=0.6, zorder=3)

    def positions(self, tracks: xr.Dataset) -> Pair:
        x, y, crs = track_positions(tracks)
        if crs is not None and self.crs is not None:
            x, y = transform(x, y, crs, self.crs)
        elif self.box.geographic != (crs is not None and crs.is_geographic):
            raise InputError(
                "Only one of the map and the tracks has a CRS. Give the tracks that the map was made from."
            )
        return self.box.unwrap(x), y

    def tracks(self, ax: Axes, tracks: xr.Dataset, *, dots: bool = True, colour: str = INK) -> None:
        """Join each track's readings. Sites with no track are only dots."""
        points = np.column_stack(self.positions(tracks))
        faint = len(points) > 1500
        if "track" in tracks:
            labels = pd.factorize(tracks["track"].to_numpy())[0]
            breaks = np.diff(labels) != 0
            if "visit" in tracks:
                breaks |= np.diff(tracks["visit"].to_numpy()) != 0
            if self.box.geographic:
                breaks |= np.abs(np.diff(points[:, 0])) > 180
            lines = LineCollection(np.split(points, np.flatnonzero(breaks) + 1), colors=colour, zorder=3)
            lines.set(linewidth=0.35 if faint else 0.5, alpha=0.75)
            ax.add_collection(lines, autolim=False)
        if dots and not (faint and "track" in tracks):
            ax.plot(*points.T, ".", color=colour, markersize=1.5 if "track" in tracks else 3, zorder=3)
