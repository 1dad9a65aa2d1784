"""A reference's mean over a period, on the cells of a map."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from sstpref.geometry.projection import transform
from sstpref.geometry.region import wrap_longitude
from sstpref.io.grids.fields import Field
from sstpref.io.grids.grid import Grid
from sstpref.io.grids.open import cell_edges

_MOST_SAMPLES = 20_000_000


def mean_on_cells(
    picks: list[tuple[Field, int]],
    weights: np.ndarray,
    cells: Grid,
    filled: np.ndarray,
    progress: Callable[[str], None] | None,
) -> np.ndarray:
    """The weighted mean over time, in the filled cells. Steps are read one at a time."""
    total, known = np.zeros(filled.sum()), np.zeros(filled.sum())
    used = np.flatnonzero(weights)
    for field in dict.fromkeys(picks[index][0] for index in used):
        summed, counted = np.zeros((2, field.y.size, field.x.size))
        for step, weight in [(picks[index][1], weights[index]) for index in used if picks[index][0] is field]:
            if progress:
                progress(f"Reading: {field.name}, step {step + 1}")
            values = field.read(step)
            summed += weight * np.nan_to_num(values)
            counted += weight * np.isfinite(values)
        sums, counts = _regrid(field, _ratio(summed, counted, counted > 0), counted, cells, filled)
        total, known = total + sums, known + counts
    # A cell needs half of its area and time, so that the coast or a cloud does not decide it.
    return _ratio(total, known, known >= (0.5 - 1e-9) * weights.sum())


def _ratio(top: np.ndarray, bottom: np.ndarray, where: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=where)


def _regrid(field: Field, values: np.ndarray, weight: np.ndarray, cells: Grid, filled: np.ndarray) -> np.ndarray:
    """The weighted sum and the weight in each cell, by bilinear interpolation at as many points as the field has."""
    widths = np.meshgrid(*(np.diff(edges) * cells.scale for edges in cells.edges()))
    x, y, width, height = (part[filled] for part in (*cells.centres(), *widths))

    def position(along_x: float, along_y: float) -> np.ndarray:
        east, north = x + along_x * width, y + along_y * height
        if cells.crs is not None and field.crs is not None:
            east, north = transform(east, north, cells.crs, field.crs)
        if field.crs is not None and field.crs.is_geographic:
            east = wrap_longitude(east, (field.x[0] + field.x[-1]) / 2 - 180)
        return np.array([_index(field.y, north), _index(field.x, east)])

    offsets, most = [], max(int(np.sqrt(_MOST_SAMPLES / x.size)), 1)
    for side in (np.array([0.25, 0.0]), np.array([0.0, 0.25])):
        across = 2 * np.hypot(*(position(*side) - position(*-side)))
        count = int(np.clip(np.round(np.nanmedian(across)), 1, min(most, 64))) if np.isfinite(across).any() else 1
        offsets.append((np.arange(count) + 0.5) / count - 0.5)
    planes, result = (np.nan_to_num(values) * weight, weight), np.zeros((2, x.size))
    for along_x in offsets[0]:
        for along_y in offsets[1]:
            where = position(along_x, along_y)
            inside = np.isfinite(where).all(axis=0)
            for row, plane in zip(result, planes, strict=True):
                row[inside] += ndimage.map_coordinates(plane, where[:, inside], order=1, mode="nearest")
    return result / (offsets[0].size * offsets[1].size)


def _index(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Fractional positions along an axis, NaN beyond its outer edges."""
    edges = cell_edges(axis, 1e-6)
    knots, indices = np.r_[edges[0], axis, edges[-1]], np.r_[0, np.arange(axis.size), axis.size - 1]
    return np.interp(values, knots, indices, np.nan, np.nan)
