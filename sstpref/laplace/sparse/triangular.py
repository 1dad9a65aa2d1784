"""Solves with a triangular factor L: for one vector, or for many on just the panels that they reach."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from sstpref.compiled import kernel, pointer
from sstpref.laplace.sparse.blas import LOWER, PLAIN, RIGHT, TRANSPOSED, dgemm, dtrsm
from sstpref.laplace.sparse.layout import Layout


def substitute(layout: Layout, factor: np.ndarray, x: np.ndarray, forward: bool = True) -> None:
    """x = L⁻ᵀL⁻¹x, or without ``forward`` L⁻ᵀx."""
    _substitute(layout.panels, layout.rows, factor, x, np.empty(x.size), forward)


def reach(layout: Layout, unknowns: np.ndarray) -> np.ndarray:
    """Marks the panels of these unknowns, and all that lie above them."""
    marked = np.zeros(layout.panels.size + 1, bool)
    marked[layout.owner[unknowns]] = True
    _mark_ancestors(layout.parent, marked)
    return marked[:-1]


class Block:
    """Several right-hand sides, side by side, with a row for each unknown of the marked panels and for no other."""

    def __init__(
        self, layout: Layout, factor: np.ndarray, marked: np.ndarray, vectors: np.ndarray | sp.coo_array
    ) -> None:
        """``vectors`` is (k, n) and sparse, or else (n, k), dense, and overwritten."""
        self._layout, self._factor = layout, factor
        #: The row of each unknown that has one.
        self.slot = np.cumsum(marked[layout.owner]) - 1
        if isinstance(vectors, np.ndarray):
            self.values = vectors
        else:
            self.values = np.zeros((self.slot[-1] + 1, vectors.shape[0]))
            np.add.at(self.values, (self.slot[vectors.col], vectors.row), vectors.data)

    def forward(self, marked: np.ndarray) -> None:
        """Multiply by L⁻¹. The marked panels must be the whole reach of the rows that are not zero."""
        self._sweep(self._layout.panels[marked], True)

    def backward(self, marked: np.ndarray) -> None:
        """Multiply by L⁻ᵀ, for the rows of the marked panels alone."""
        self._sweep(self._layout.panels[marked][::-1].copy(), False)

    def _sweep(self, panels: np.ndarray, forward: bool) -> None:
        count = self.values.shape[1]
        if count and panels.size:
            scratch = np.empty(count * panels["height"].max())
            _sweep(panels, self._layout.rows, self._factor, self.slot, self.values, count, scratch, forward)


@kernel
def _mark_ancestors(parent: np.ndarray, marked: np.ndarray) -> None:
    for node in range(parent.size):
        marked[parent[node]] |= marked[node]


@kernel
def _substitute(
    panels: np.ndarray, rows: np.ndarray, factor: np.ndarray, x: np.ndarray, scratch: np.ndarray, forward: bool
) -> None:
    near = pointer(scratch, 0)
    for node in range(panels.size if forward else 0):
        panel = panels[node]
        at, height = pointer(rows, panel.rows), panel.height
        for i in range(height):
            near[i] = x[at[i]]
        for j in range(panel.width):
            column = pointer(factor, panel.start + j * height)
            pivot = near[j] = near[j] / column[j]
            for i in range(j + 1, height):
                near[i] -= pivot * column[i]
        for i in range(height):
            x[at[i]] = near[i]
    for node in range(panels.size - 1, -1, -1):
        panel = panels[node]
        at, height = pointer(rows, panel.rows), panel.height
        for i in range(height):
            near[i] = x[at[i]]
        for j in range(panel.width - 1, -1, -1):
            column, known = pointer(factor, panel.start + j * height), 0.0
            for i in range(j + 1, height):
                known += column[i] * near[i]
            near[j] = x[at[j]] = (near[j] - known) / column[j]


@kernel
def _sweep(
    panels: np.ndarray,
    rows: np.ndarray,
    factor: np.ndarray,
    slot: np.ndarray,
    values: np.ndarray,
    count: int,
    scratch: np.ndarray,
    forward: bool,
) -> None:
    """To BLAS, the values are transposed: one column for each unknown."""
    others = pointer(scratch, 0)
    for node in range(panels.size):
        panel = panels[node]
        width, height, depth = panel.width, panel.height, panel.height - panel.width
        d, own = pointer(factor, panel.start), pointer(values, slot[panel.first] * count)
        b, below = pointer(d, width), pointer(rows, panel.rows + width)
        if forward:
            dtrsm(RIGHT, LOWER, TRANSPOSED, PLAIN, count, width, 1.0, d, height, own, count)
            dgemm(PLAIN, TRANSPOSED, count, depth, width, 1.0, own, count, b, height, 0.0, others, count)
        for i in range(depth):
            there, here = pointer(values, slot[below[i]] * count), pointer(others, i * count)
            if forward:
                for j in range(count):
                    there[j] -= here[j]
            else:
                for j in range(count):
                    here[j] = there[j]
        if not forward:
            dgemm(PLAIN, PLAIN, count, width, depth, -1.0, others, count, b, height, 1.0, own, count)
            dtrsm(RIGHT, LOWER, PLAIN, PLAIN, count, width, 1.0, d, height, own, count)
