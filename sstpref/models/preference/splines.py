"""Quadratic B-splines on an even lattice: a cheap basis for anything smooth in time or in space."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp


class PlaneBasis(NamedTuple):
    """(points, splines). The slopes are per cell of the lattice."""

    value: sp.csr_array
    slope_x: sp.csr_array
    slope_y: sp.csr_array


def _pieces(position: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The three splines that reach each position, with their values and slopes there."""
    cell, part = np.divmod(position, 1.0)
    values = np.column_stack([(1 - part) ** 2 / 2, 0.5 + part - part**2, part**2 / 2])
    return cell.astype(int)[:, None] + np.arange(3), values, np.column_stack([part - 1, 1 - 2 * part, part])


def _matrix(splines: np.ndarray, values: np.ndarray) -> sp.csr_array:
    """With a column only for the splines that reach a point."""
    columns = np.unique(splines.ravel(), return_inverse=True)[1]
    return sp.csr_array((values.ravel(), columns, splines[0].size * np.arange(len(splines) + 1)))


def line_basis(positions: np.ndarray, cells: int) -> sp.csr_array:
    """Over the span of ``positions``.

    >>> line_basis(np.array([0.0, 0.3, 1.0]), 4).sum(axis=1).round(9).tolist()
    [1.0, 1.0, 1.0]
    """
    splines, values, _ = _pieces((positions - positions.min()) * cells / (np.ptp(positions) or 1.0))
    return _matrix(splines, values)


def plane_basis(points: np.ndarray, cells: int) -> PlaneBasis:
    """On square cells, with ``cells`` of them along the longer side of the points' box."""
    scaled = (points - points.min(axis=0)) * cells / (np.ptp(points, axis=0).max() or 1.0)
    (column, along_x, slope_x), (row, along_y, slope_y) = map(_pieces, scaled.T)
    splines = column[:, :, None] * (cells + 3) + row[:, None, :]
    factors = (along_x, along_y), (slope_x, along_y), (along_x, slope_y)
    return PlaneBasis(*(_matrix(splines, first[:, :, None] * second[:, None, :]) for first, second in factors))
