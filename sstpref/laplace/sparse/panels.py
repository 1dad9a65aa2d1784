"""Compiled work on a factor that is stored in supernodal panels: solves and the selected inverse."""

from __future__ import annotations

import numpy as np
from numba import njit

from sstpref.laplace.sparse import blas
from sstpref.laplace.sparse.symbolic import Supernodes


@njit(cache=True, inline="always")
def _shape(tree: Supernodes, node: int) -> tuple[int, np.ndarray]:
    """A panel's width and rows."""
    return tree.first[node + 1] - tree.first[node], tree.rows[tree.row_start[node] : tree.row_start[node + 1]]


@njit(cache=True)
def places(tree: Supernodes, indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Where each entry of a lower triangle lies in the panels. One outside them gets the spare place at the end."""
    result = np.empty(indices.size, np.uint32)
    local = np.full(tree.owner.size, -1)
    for node in range(tree.first.size - 1):
        width, rows = _shape(tree, node)
        for i in range(rows.size):
            local[rows[i]] = i
        for j in range(width):
            column, top = tree.first[node] + j, tree.panel_start[node] + j * rows.size
            for entry in range(indptr[column], indptr[column + 1]):
                i = local[indices[entry]]
                result[entry] = top + i if i >= 0 else tree.panel_start[-1]
        for i in range(rows.size):
            local[rows[i]] = -1
    return result


@njit(cache=True)
def scatter(values: np.ndarray, where: np.ndarray, panels: np.ndarray) -> None:
    for entry in range(values.size):
        panels[where[entry]] = values[entry]


@njit(cache=True, fastmath=True)
def solve_lower(tree: Supernodes, factor: np.ndarray, x: np.ndarray) -> None:
    """x = L⁻¹x."""
    buffer = np.empty(x.size)
    for node in range(tree.first.size - 1):
        width, rows = _shape(tree, node)
        height, top = rows.size, tree.panel_start[node]
        for i in range(height):
            buffer[i] = x[rows[i]]
        for j in range(width):
            pivot = buffer[j] / factor[top + j]
            buffer[j] = pivot
            column, rest = factor[top + j + 1 : top + height], buffer[j + 1 : height]
            for i in range(column.size):
                rest[i] -= pivot * column[i]
            top += height
        for i in range(height):
            x[rows[i]] = buffer[i]


@njit(cache=True, fastmath=True)
def solve_upper(tree: Supernodes, factor: np.ndarray, x: np.ndarray) -> None:
    """x = L⁻ᵀx."""
    buffer = np.empty(x.size)
    for node in range(tree.first.size - 2, -1, -1):
        width, rows = _shape(tree, node)
        height, top = rows.size, tree.panel_start[node + 1]
        for i in range(height):
            buffer[i] = x[rows[i]]
        for j in range(width - 1, -1, -1):
            top -= height
            column, rest = factor[top + j + 1 : top + height], buffer[j + 1 : height]
            known = 0.0
            for i in range(column.size):
                known += column[i] * rest[i]
            buffer[j] = x[rows[j]] = (buffer[j] - known) / factor[top + j]


@njit(cache=True, inline="always")
def _ancestor_run(tree: Supernodes, below: np.ndarray, start: int, local: np.ndarray) -> tuple[int, int, int]:
    """Find ``below[start:]`` in the panel that owns ``below[start]``.

    Returns the end of that panel's columns in ``below``, its height, and where its column 0 would begin.
    """
    ancestor = tree.owner[below[start]]
    width, rows = _shape(tree, ancestor)
    place, stop = below[start] - tree.first[ancestor], start
    for i in range(start, below.size):
        while rows[place] != below[i]:
            place += 1
        local[i] = place
        stop += place < width
    return stop, rows.size, tree.panel_start[ancestor]


@njit(cache=True)
def factorise(tree: Supernodes, factor: np.ndarray, work: blas.Workspace) -> bool:
    """Turn a matrix in panels into its Cholesky factor, and say whether it has one."""
    widths = tree.first[1:] - tree.first[:-1]
    deepest = (tree.row_start[1:] - tree.row_start[:-1] - widths).max()
    update, local = np.empty(deepest**2), np.empty(deepest, np.uint32)
    for node in range(widths.size):
        width, rows = _shape(tree, node)
        below, top = rows[width:], tree.panel_start[node]
        diagonal, lower, depth = blas.address(factor, top), blas.address(factor, top + width), below.size
        if not blas.cholesky(work, width, diagonal, rows.size):
            return False
        if depth:
            blas.over_transposed_lower(work, depth, width, diagonal, lower, rows.size)
            blas.outer_product(work, depth, width, lower, rows.size, blas.address(update))
        start = 0
        while start < depth:
            stop, stride, origin = _ancestor_run(tree, below, start, local)
            for j in range(start, stop):
                target, source, picks = factor[origin + local[j] * stride :], update[j * depth + j :], local[j:depth]
                for i in range(picks.size):
                    target[picks[i]] -= source[i]
            start = stop
    return True


@njit(cache=True)
def selected_inverse(tree: Supernodes, factor: np.ndarray, inverse: np.ndarray, work: blas.Workspace) -> None:
    """The inverse on the factor's own pattern, by Takahashi's recursion in dense blocks.

    For a panel with diagonal block D and lower block B, and with Y = BD⁻¹ and Z the inverse on B's rows, the
    inverse has -ZY in B's place and (DDᵀ)⁻¹ + YᵀZY in D's.
    """
    widths = tree.first[1:] - tree.first[:-1]
    depths = tree.row_start[1:] - tree.row_start[:-1] - widths
    known, scaled = np.empty(depths.max() ** 2), np.empty((depths * widths).max())
    local = np.empty(depths.max(), np.uint32)
    for node in range(widths.size - 1, -1, -1):
        width, rows = _shape(tree, node)
        height, below, top = rows.size, rows[width:], tree.panel_start[node]
        depth = below.size
        for j in range(width):
            column = factor[top + j * height : top + (j + 1) * height]
            head, tail, target = inverse[top + j * height :], column[width:], scaled[j * depth :]
            for i in range(width):
                head[i] = column[i]
            for i in range(depth):
                target[i] = tail[i]
        diagonal, lower = blas.address(inverse, top), blas.address(inverse, top + width)
        blas.invert_lower(work, width, diagonal, height)
        if depth:
            blas.times_lower(work, depth, width, diagonal, height, blas.address(scaled))
        blas.lower_cross_product(work, width, diagonal, height)
        start = 0
        while start < depth:
            stop, stride, origin = _ancestor_run(tree, below, start, local)
            for j in range(start, stop):
                source, target, picks = inverse[origin + local[j] * stride :], known[j * depth + j :], local[j:depth]
                for i in range(picks.size):
                    target[i] = source[picks[i]]
            start = stop
        if depth:
            blas.negated_symmetric_product(work, depth, width, blas.address(known), blas.address(scaled), lower, height)
            blas.subtract_cross_product(work, width, depth, blas.address(scaled), depth, lower, diagonal, height)
    # The buffers went to BLAS by address alone, so they must be seen to live until here.
    inverse[-1] = 0.0 * (known.size + scaled.size)


@njit(cache=True, fastmath=True)
def symmetric_product(indptr: np.ndarray, indices: np.ndarray, values: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Hx, from H's lower triangle, in which each column starts with its diagonal entry."""
    result = np.zeros(x.size)
    for column in range(x.size):
        start, own = indptr[column], x[column]
        rows, entries = indices[start + 1 : indptr[column + 1]], values[start + 1 : indptr[column + 1]]
        total = values[start] * own
        for i in range(rows.size):
            row = np.uint32(rows[i])
            total += entries[i] * x[row]
            result[row] += entries[i] * own
        result[column] += total
    return result


@njit(cache=True)
def find_entries(indptr: np.ndarray, indices: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Where entries of a symmetric matrix lie in its sorted lower triangle, or -1."""
    result = np.empty(rows.size, np.int32)
    for entry in range(rows.size):
        row, column = max(rows[entry], columns[entry]), min(rows[entry], columns[entry])
        low, high = indptr[column], indptr[column + 1] - 1
        while low < high:
            middle = (low + high) >> 1
            if indices[middle] < row:
                low = middle + 1
            else:
                high = middle
        result[entry] = low if indices[low] == row else -1
    return result
