"""Points and areas with which to integrate over a polygon."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial import KDTree


def tile(polygon: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The centroids and areas of about ``count`` squares, each cut to the polygon and its holes.

    The areas sum to the polygon's, and a linear function is integrated exactly.

    >>> import shapely
    >>> centres, areas = tile(shapely.box(0, 0, 3, 2).difference(shapely.box(1, 1, 2, 1.5)), 50)
    >>> round(float(areas.sum()), 9)
    5.5
    """
    import shapely

    west, south, east, north = polygon.bounds
    # A thin or scattered polygon must not ask for millions of squares across its box.
    side = max(np.sqrt(polygon.area / count), np.sqrt((east - west) * (north - south) / (100 * count)))
    lefts, pieces = np.arange(west, east, side), []
    for bottom in np.arange(south, north, side):
        strip = polygon.intersection(shapely.box(west, bottom, east, bottom + side))
        shapely.prepare(strip)
        squares = shapely.box(lefts, bottom, lefts + side, bottom + side)
        squares = squares[shapely.intersects(strip, squares)]
        cut = ~shapely.contains(strip, squares)
        squares[cut] = shapely.intersection(squares[cut], strip)
        pieces.append(squares)
    cells = np.concatenate(pieces)
    cells = cells[shapely.area(cells) > 1e-12 * side**2]
    return shapely.get_coordinates(shapely.centroid(cells)), shapely.area(cells)


def spacing(points: np.ndarray) -> float:
    """The typical distance from a point to its nearest distinct neighbour."""
    distinct = np.unique(points, axis=0)
    return float(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1])) if len(distinct) > 1 else 0.0


def is_lattice(points: np.ndarray) -> bool:
    """Whether nearly all distinct points are equally far from their nearest neighbours, as a grid's cells are."""
    distinct = np.unique(points, axis=0)
    if len(distinct) < 4:
        return False
    short, long = np.quantile(KDTree(distinct).query(distinct, k=2)[0][:, 1], [0.1, 0.9])
    return bool(long < 1.6 * short)
