"""The structure of a Cholesky factor, found once for each pattern."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numba import njit


class Supernodes(NamedTuple):
    """Runs of columns that share their rows, each stored as one dense column-major panel.

    Supernode ``s`` holds the columns ``first[s]:first[s + 1]``. Its rows, its own columns first, are
    ``rows[row_start[s]:row_start[s + 1]]``, and its panel begins at ``panel_start[s]``.
    """

    first: np.ndarray
    row_start: np.ndarray
    rows: np.ndarray
    panel_start: np.ndarray
    owner: np.ndarray


def postordered(pattern: sp.csc_array, order: np.ndarray) -> np.ndarray:
    """An order with the same fill, in which each subtree of the elimination tree is one run of columns."""
    rank = np.argsort(order).astype(np.int32)
    return order[_postorder(_elimination_tree(pattern.indptr, pattern.indices, order.astype(np.int32), rank))]


def find_supernodes(lower: sp.csc_array) -> Supernodes:
    """The supernodes of the factor of a postordered matrix, given by its lower triangle."""
    upper = lower.tocsr()
    same = np.arange(lower.shape[0], dtype=np.int32)
    parent = _elimination_tree(upper.indptr, upper.indices, same, same)
    first, heights = _merge_columns(parent, _column_counts(upper.indptr, upper.indices, parent))
    widths = np.diff(first)
    owner = np.repeat(np.arange(widths.size), widths)
    row_start = np.concatenate([[0], np.cumsum(heights)])
    rows = _supernode_rows(upper.indptr, upper.indices, parent, first, owner, row_start)
    return Supernodes(first, row_start, rows, np.concatenate([[0], np.cumsum(heights * widths)]), owner)


@njit(cache=True)
def _elimination_tree(indptr: np.ndarray, indices: np.ndarray, order: np.ndarray, rank: np.ndarray) -> np.ndarray:
    size = order.size
    parent = np.full(size, -1)
    shortcut = np.full(size, -1)
    for row in range(size):
        for entry in range(indptr[order[row]], indptr[order[row] + 1]):
            node = np.int64(rank[indices[entry]])
            while 0 <= node < row:
                above = shortcut[node]
                shortcut[node] = row
                if above < 0:
                    parent[node] = row
                node = above
    return parent


@njit(cache=True)
def _postorder(parent: np.ndarray) -> np.ndarray:
    size = parent.size
    subtree = np.ones(size, np.int64)
    for node in range(size):
        if parent[node] >= 0:
            subtree[parent[node]] += subtree[node]
    # Each node takes the last free place in its parent's run.
    order = np.empty(size, np.int64)
    free = np.empty(size + 1, np.int64)
    free[size] = size - 1
    for node in range(size - 1, -1, -1):
        above = parent[node] if parent[node] >= 0 else size
        order[free[above]] = node
        free[node] = free[above] - 1
        free[above] -= subtree[node]
    return order


@njit(cache=True)
def _column_counts(indptr: np.ndarray, indices: np.ndarray, parent: np.ndarray) -> np.ndarray:
    counts = np.ones(parent.size, np.int64)
    seen = np.full(parent.size, -1)
    for row in range(parent.size):
        seen[row] = row
        for entry in range(indptr[row], indptr[row + 1]):
            node = np.int64(indices[entry])
            while seen[node] != row:
                seen[node] = row
                counts[node] += 1
                node = parent[node]
    return counts


@njit(cache=True)
def _merge_columns(parent: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group columns from the root down, accepting a few stored zeros for the sake of larger dense blocks."""
    size = parent.size
    first = np.empty(size + 1, np.int64)
    heights = np.empty(size, np.int64)
    slot = size
    first[slot] = size
    zeros = 0
    for column in range(size - 1, -1, -1):
        if slot < size and column < parent[column] < first[slot + 1]:
            width, height = first[slot + 1] - column, heights[slot] + 1
            added = height - counts[column]
            allowed = 0.5 if width <= 4 else 0.25 if width <= 16 else 0.08
            if added == 0 or (zeros + added <= allowed * width * (height - width / 2) and 2 * added <= height):
                first[slot], heights[slot] = column, height
                zeros += added
                continue
        slot -= 1
        first[slot], heights[slot], zeros = column, counts[column], 0
    return first[slot:].copy(), heights[slot:].copy()


@njit(cache=True)
def _supernode_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    parent: np.ndarray,
    first: np.ndarray,
    owner: np.ndarray,
    row_start: np.ndarray,
) -> np.ndarray:
    rows = np.empty(row_start[-1], np.uint32)
    filled = row_start[:-1].copy()
    seen = np.full(filled.size, -1)
    for row in range(parent.size):
        node = owner[row]
        seen[node] = row
        rows[filled[node]] = row
        filled[node] += 1
        for entry in range(indptr[row], indptr[row + 1]):
            node = owner[indices[entry]]
            while seen[node] != row:
                seen[node] = row
                rows[filled[node]] = row
                filled[node] += 1
                node = owner[parent[first[node + 1] - 1]]
    return rows
