"""Ocean models' grids whose 1-D axes are only nominal, and whose cells lie where 2-D coordinates say."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from sstpref.errors import InputError
from sstpref.geometry.region import wrap_longitude

# For longitude and latitude: the standard name, the units, and the names that MOM, NEMO, POP and ROMS use.
_MARKS = (
    ("longitude", r"degrees?_?e(ast)?", r"(geo|nav_|t|u)?lon(g|gitude)?(_\w+)?"),
    ("latitude", r"degrees?_?n(orth)?", r"(geo|nav_|t|u)?lat(itude)?(_\w+)?"),
)


def true_places(ds: xr.Dataset, plane: tuple[Hashable, Hashable], listed: str = "") -> tuple[str, str] | None:
    """The names of the 2-D longitude and latitude on ``plane``, for choice those in the text ``listed``."""
    names = []
    for standard_name, units, usual in _MARKS:
        found = [
            str(name)
            for name, item in ds.variables.items()
            if set(item.dims) == set(plane)
            and (
                item.attrs.get("standard_name") == standard_name
                or re.fullmatch(units, str(item.attrs.get("units", "")).strip(), re.IGNORECASE)
                or re.fullmatch(usual, str(name), re.IGNORECASE)
            )
        ]
        if not found:
            return None
        names.append(min(found, key=lambda name: name not in listed.split()))
    return names[0], names[1]


def displaced(lon: np.ndarray, lat: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which cells, (y, x), lie outside the cell that the axes give them. Blanked coordinates count as in place."""
    half_x, half_y = (np.abs(np.gradient(axis)) / 2 if axis.size > 1 else np.full(1, 0.5) for axis in (x, y))
    known = (np.abs(lat) <= 90) & ~((lon == lat) & np.isin(lon, (0, -1)))
    with np.errstate(invalid="ignore"):
        return known & ((np.abs(wrap_longitude(lon - x)) > half_x) | (np.abs(lat - y[:, None]) > half_y[:, None]))


def refusal(name: str, places: tuple[str, str]) -> InputError:
    return InputError(
        f"{name} is on a curvilinear grid: its cells lie at {places[0]!r} and {places[1]!r}, and not where its axes "
        "say. Remap it to a rectangular grid first, for example with cdo remapbil."
    )
