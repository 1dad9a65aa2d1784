"""The structure of a Cholesky factor, found once for each pattern."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sstpref.compiled import kernel

# Wider supernodes are cut, which stores less of their empty upper triangles and gives threads more to share.
_WIDEST = 256


class Elimination(NamedTuple):
    """An order of the unknowns in which each subtree of the elimination tree is one run of columns."""

    order: np.ndarray
    #: For each column of the factor: its parent in the tree, or -1, and its number of entries.
    parent: np.ndarray
    counts: np.ndarray

    @property
    def operations(self) -> float:
        """The floating-point operations of one factorisation."""
        return float(np.square(self.counts, dtype=float).sum())


class Supernodes(NamedTuple):
    """Runs of columns that share their rows.

    Supernode ``s`` holds the columns ``first[s]:first[s + 1]``, and has ``heights[s]`` rows. Those of all
    supernodes lie end to end in ``rows``.
    """

    first: np.ndarray
    heights: np.ndarray
    rows: np.ndarray
    #: The supernode of each column, and the parent of each supernode, or -1.
    owner: np.ndarray
    parent: np.ndarray


def starts(lengths: np.ndarray) -> np.ndarray:
    """Where each of several pieces begins, when they lie end to end."""
    return np.cumsum(lengths) - lengths


def inverse_order(order: np.ndarray) -> np.ndarray:
    """Where each unknown comes in an order."""
    rank = np.empty_like(order)
    rank[order] = np.arange(order.size)
    return rank


def eliminate(pattern: sp.csc_array, order: np.ndarray) -> Elimination:
    """What factorising a symmetric pattern in this order would fill, in time proportional to the pattern's entries."""
    size, order = order.size, order.astype(np.int64)
    parent, places, lengths = np.full(size, -1), np.full(size, -1), np.ones(size + 1, np.int64)
    _grow_tree(pattern.indptr, pattern.indices, order, inverse_order(order), parent, np.full(size, -1))
    _postorder(parent, lengths, places, np.empty(size + 1, np.int64))
    moved = inverse_order(places)
    order, parent = order[moved], np.append(places, -1)[parent[moved]]
    earliest = np.arange(size) + 1 - lengths[moved]
    counts = (earliest == np.arange(size)) - np.bincount(parent + 1, minlength=size + 1)[1:]
    scratch = np.full(size, -1), np.arange(size)
    _count_columns(pattern.indptr, pattern.indices, order, inverse_order(order), parent, earliest, counts, *scratch)
    return Elimination(order, parent, counts)


def find_supernodes(pattern: sp.csc_array, elimination: Elimination) -> Supernodes:
    """The supernodes of the factor of a symmetric pattern."""
    order, parent, counts = elimination
    heights = np.zeros(order.size, np.int64)
    _merge_columns(parent, counts, heights)
    first = np.append(np.flatnonzero(heights), order.size)
    heights = heights[first[:-1]]
    owner = np.repeat(np.arange(heights.size), np.diff(first))
    above = np.append(owner, -1)[parent[first[1:] - 1]]
    rows, scratch = np.empty(heights.sum(), np.uint32), (starts(heights), np.full(heights.size, -1))
    _list_rows(pattern.indptr, pattern.indices, order, inverse_order(order), owner, above, rows, *scratch)
    return _narrowed(Supernodes(first, heights, rows, owner, above))


def _narrowed(whole: Supernodes) -> Supernodes:
    """Cut wide supernodes into equal parts, each of which is the parent of the one before."""
    widths = np.diff(whole.first)
    parts = -(-widths // _WIDEST)
    if parts.max() == 1:
        return whole
    of = np.repeat(np.arange(parts.size), parts)
    skipped = widths[of] * (np.arange(of.size) - starts(parts)[of]) // parts[of]
    first, heights = np.append(whole.first[of] + skipped, whole.first[-1]), whole.heights[of] - skipped
    moves = starts(whole.heights)[of] + skipped - starts(heights)
    rows = whole.rows[np.arange(heights.sum()) + np.repeat(moves, heights)]
    # Children hang from the first part, which keeps each subtree in one run.
    parent = np.arange(of.size) + 1
    parent[np.cumsum(parts) - 1] = np.append(starts(parts), -1)[whole.parent]
    return Supernodes(first, heights, rows, np.repeat(np.arange(of.size), np.diff(first)), parent)


@kernel
def _grow_tree(
    indptr: np.ndarray,
    indices: np.ndarray,
    order: np.ndarray,
    rank: np.ndarray,
    parent: np.ndarray,
    shortcut: np.ndarray,
) -> None:
    for row in range(order.size):
        for entry in range(indptr[order[row]], indptr[order[row] + 1]):
            node = rank[indices[entry]]
            while 0 <= node < row:
                above = shortcut[node]
                shortcut[node] = row
                if above < 0:
                    parent[node] = row
                node = above


@kernel
def _postorder(parent: np.ndarray, lengths: np.ndarray, places: np.ndarray, free: np.ndarray) -> None:
    """Each subtree's length, and its root's new place: the last that is free in its parent's run."""
    for node in range(parent.size):
        lengths[parent[node]] += lengths[node]
    free[-1] = parent.size - 1
    for node in range(parent.size - 1, -1, -1):
        places[node] = free[parent[node]]
        free[node] = places[node] - 1
        free[parent[node]] -= lengths[node]


@kernel
def _count_columns(
    indptr: np.ndarray,
    indices: np.ndarray,
    order: np.ndarray,
    rank: np.ndarray,
    parent: np.ndarray,
    earliest: np.ndarray,
    counts: np.ndarray,
    last_leaf: np.ndarray,
    joined: np.ndarray,
) -> None:
    """The method of Gilbert, Ng and Peyton (1994).

    A row of the factor is a subtree. It adds one at each of its leaves, and takes one away where two of them meet, so
    that a column's count is the sum over its descendants.
    """
    for column in range(order.size):
        for entry in range(indptr[order[column]], indptr[order[column] + 1]):
            row = rank[indices[entry]]
            if row > column and last_leaf[row] < earliest[column]:
                counts[column] += 1
                meeting = last_leaf[row]
                last_leaf[row] = column
                if meeting >= 0:
                    while joined[meeting] != meeting:
                        joined[meeting] = joined[joined[meeting]]
                        meeting = joined[meeting]
                    counts[meeting] -= 1
        if parent[column] >= 0:
            joined[column] = parent[column]
            counts[parent[column]] += counts[column]


@kernel
def _merge_columns(parent: np.ndarray, counts: np.ndarray, heights: np.ndarray) -> None:
    """Group columns from the root down, accepting a few stored zeros for the sake of larger dense blocks.

    Each group's height is left at its first column.
    """
    end = height = zeros = 0
    for column in range(parent.size - 1, -1, -1):
        width, height = end - column, height + 1
        added = height - counts[column]
        zeros += added
        allowed = 0.5 if width <= 4 else 0.25 if width <= 16 else 0.08
        cheap = added == 0 or (zeros <= allowed * width * (height - width / 2) and 2 * added <= height)
        if cheap and column < parent[column] < end:
            heights[column + 1] = 0
        else:
            end, height, zeros = column + 1, counts[column], 0
        heights[column] = height


@kernel
def _list_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    order: np.ndarray,
    rank: np.ndarray,
    owner: np.ndarray,
    above: np.ndarray,
    rows: np.ndarray,
    filled: np.ndarray,
    seen: np.ndarray,
) -> None:
    for row in range(order.size):
        node = owner[row]
        seen[node] = row
        rows[filled[node]] = row
        filled[node] += 1
        for entry in range(indptr[order[row]], indptr[order[row] + 1]):
            column = rank[indices[entry]]
            node = owner[column]
            while column < row and seen[node] != row:
                seen[node] = row
                rows[filled[node]] = row
                filled[node] += 1
                node = above[node]
