"""Where a factor's entries are stored: in dense panels, with links from each panel to those that it changes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sstpref.compiled import kernel
from sstpref.laplace.sparse.symbolic import Supernodes, starts


def record(*fields: str) -> np.dtype:
    """The type of a table of whole numbers that kernels read by name."""
    return np.dtype([(name, np.int64) for name in fields], align=True)


#: A column-major block of ``height`` by ``width`` at ``start`` in the factor, for the columns from ``first`` on. Its
#: rows, its own columns first, are listed from ``rows`` on, and its links are ``links[link:link_end]``.
PANEL = record("first", "width", "height", "start", "rows", "link", "link_end")
#: Rows ``begin:end`` of the source are columns of the target. From ``positions`` on is listed where the source's rows
#: ``begin:`` lie among the target's.
LINK = record("source", "target", "begin", "end", "positions")


class Layout(NamedTuple):
    """A pattern's lower triangle, its factor's panels, and where each entry of the first lies in the second."""

    lower: sp.csc_array
    panels: np.ndarray
    rows: np.ndarray
    links: np.ndarray
    positions: np.ndarray
    places: np.ndarray
    #: The panel of each column, and the parent of each panel, or -1.
    owner: np.ndarray
    parent: np.ndarray
    #: The entries of all panels, and one spare.
    size: int


def lay_out(lower: sp.csc_array, supernodes: Supernodes) -> Layout:
    first, heights, rows, owner, parent = supernodes
    panels = np.zeros(heights.size, PANEL)
    panels["first"], panels["width"], panels["height"] = first[:-1], np.diff(first), heights
    areas = heights * panels["width"]
    panels["start"], panels["rows"] = starts(areas), starts(heights)

    sources, targets = np.repeat(np.arange(heights.size), heights), owner[rows]
    runs = np.flatnonzero((np.diff(targets, prepend=-1) != 0) | (np.diff(sources, prepend=-1) != 0))
    lengths, outward = np.diff(runs, append=rows.size), sources[runs] != targets[runs]
    runs, links = runs[outward], np.zeros(outward.sum(), LINK)
    links["source"], links["target"] = sources[runs], targets[runs]
    links["begin"] = runs - panels["rows"][links["source"]]
    links["end"] = links["begin"] + lengths[outward]
    remaining = heights[links["source"]] - links["begin"]
    links["positions"] = starts(remaining)
    counts = np.bincount(links["source"], minlength=heights.size)
    panels["link"], panels["link_end"] = starts(counts), np.cumsum(counts)

    positions = np.empty(remaining.sum(), np.uint32)
    _find_positions(panels, rows, links[np.argsort(links["target"])], positions, np.empty(owner.size, np.int64))
    layout = Layout(lower, panels, rows, links, positions, np.empty(0), owner, parent, int(areas.sum()) + 1)
    return layout._replace(places=places_of(layout, lower))


def places_of(layout: Layout, lower: sp.csc_array) -> np.ndarray:
    """Where each entry of a lower triangle lies in the panels. One outside them gets the spare place at the end."""
    places = np.full(lower.indices.size, layout.size - 1, np.uint32 if layout.size < 2**32 else np.int64)
    _find_places(layout.panels, layout.rows, lower.indptr, lower.indices, places, np.full(layout.owner.size, -1))
    return places


@kernel
def _find_positions(
    panels: np.ndarray, rows: np.ndarray, by_target: np.ndarray, positions: np.ndarray, local: np.ndarray
) -> None:
    mapped = -1
    for index in range(by_target.size):
        link = by_target[index]
        source, target = panels[link.source], panels[link.target]
        if link.target != mapped:
            mapped = link.target
            for i in range(target.height):
                local[rows[target.rows + i]] = i
        for i in range(source.height - link.begin):
            positions[link.positions + i] = local[rows[source.rows + link.begin + i]]


@kernel
def _find_places(
    panels: np.ndarray, rows: np.ndarray, indptr: np.ndarray, indices: np.ndarray, places: np.ndarray, local: np.ndarray
) -> None:
    for node in range(panels.size):
        panel = panels[node]
        for i in range(panel.height):
            local[rows[panel.rows + i]] = panel.start + i
        for j in range(panel.width):
            for entry in range(indptr[panel.first + j], indptr[panel.first + j + 1]):
                if local[indices[entry]] >= panel.start:
                    places[entry] = local[indices[entry]] + j * panel.height
