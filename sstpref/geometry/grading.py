"""Graded meshes: nested triangular lattices, fine at the data and doubling outward."""

from __future__ import annotations

import numpy as np
from scipy.spatial import Delaunay, KDTree

from sstpref.geometry.mesh import Mesh

#: From lattice indices to positions, in edges.
_BASIS = np.array([[1.0, 0.0], [0.5, np.sqrt(0.75)]])
#: The children of a lattice point, and their neighbours, in the lattice of half its edge.
_CHILDREN = np.array([[0, 0], [1, 0], [0, 1], [-1, 1], [-1, 0], [0, -1], [1, -1]])
#: How far from the data an edge of a given length gives way to twice that length, both in units of φ.
_BAND_EDGES, _BAND_WIDTHS = (0.1, 0.2, 0.4, 0.8, 1.6), (0.2, 0.45, 1.25, 3.2, 6.2)
_MARGIN = 8.0
#: In edges. A narrower band would leave thin triangles.
_LEAST_BAND = 2.2


def graded_mesh(
    points: np.ndarray, edge: float, phi: float, max_nodes: int | None = None, *, lean: bool = False
) -> tuple[Mesh, float]:
    """A mesh for a field of scale ``phi`` that is observed at ``points``, and its finest edge.

    That edge is ``edge``, or longer if the mesh would pass ``max_nodes``. The mesh reaches 8φ past the points, beyond
    which they say nothing about the field. A ``lean`` one grows coarse as soon as it can, for where nodes are dear.
    """
    origin = (points.min(axis=0) + points.max(axis=0)) / 2
    tree = KDTree(points - origin)
    while (lattice := _lattice(tree, edge, phi, max_nodes, lean)) is None:
        edge *= 2**0.25
    # Triangulating exact lattice positions breaks ties in the same way wherever on the globe the data is.
    unit = lattice @ _BASIS
    triangles = Delaunay(unit).simplices.astype(np.int64)
    first, second = (lattice[triangles[:, corner]] - lattice[triangles[:, 0]] for corner in (1, 2))
    proper = first[:, 0] * second[:, 1] != first[:, 1] * second[:, 0]
    return Mesh(origin + edge * unit, triangles[proper]), edge


def _band(edge: float, phi: float, lean: bool) -> float:
    """The distance from the data within which the mesh has this edge or a finer one."""
    return max(0.0 if lean else phi * float(np.interp(edge / phi, _BAND_EDGES, _BAND_WIDTHS)), _LEAST_BAND * edge)


def _lattice(tree: KDTree, edge: float, phi: float, max_nodes: int | None, lean: bool) -> np.ndarray | None:
    """The nodes' indices on the finest lattice, or None if there are too many."""
    radius = float(np.hypot(*tree.data.T).max()) + max(_MARGIN * phi, 4 * edge)
    # The coarsest lattice is a hexagon of four rings, so the mesh is convex and has no slivers.
    top = max(int(np.ceil(np.log2(radius / (4 * edge * np.sqrt(0.75))))), 0)
    ring = np.mgrid[-4:5, -4:5].reshape(2, -1).T
    level_nodes = ring[np.abs(ring.sum(axis=1)) <= 4] * 2**top
    limit, levels = 4 * 2**top, [level_nodes]
    for level in range(top - 1, -1, -1):
        children = _unique((level_nodes[:, None] + _CHILDREN * 2**level).reshape(-1, 2))
        children = children[(np.abs(children).max(axis=1) <= limit) & (np.abs(children.sum(axis=1)) <= limit)]
        distance = tree.query(edge * (children @ _BASIS), distance_upper_bound=_band(edge * 2**level, phi, lean))[0]
        level_nodes = children[np.isfinite(distance)]
        levels.append(level_nodes)
        if max_nodes is not None and len(level_nodes) > max_nodes:
            return None
    nodes = _unique(np.concatenate(levels))
    return None if max_nodes is not None and len(nodes) > max_nodes else nodes


def _unique(indices: np.ndarray) -> np.ndarray:
    return indices[np.unique(indices[:, 1] * 2**31 + indices[:, 0], return_index=True)[1]]
