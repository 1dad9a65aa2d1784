"""The sampler's metric: coordinates in which the posterior is about as wide in every direction.

The weights of one series meet those of another only through the scalars. The curvature is thus an arrow of a corner,
a border and a block for each series, and its cost is linear in the number of tracks.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sstpref.models.paths.layout import Array
from sstpref.models.paths.model import PathModel

_NUDGE = 1e-4
# No scalar is taken to be much less certain than the widest prior makes it.
_LEAST_CURVATURE = 0.3


class Curvature(NamedTuple):
    """Minus the Hessian of the log density in the free scalars and the weights, without the weights' prior."""

    corner: Array  # (scalar, scalar)
    border: Array  # (series, weight, scalar)
    blocks: Array  # (series, weight, weight)


def measure_curvature(
    model: PathModel, slope_at: Callable[[Array], Array], parameters: Array, map_tasks: Callable = map
) -> Curvature:
    """By differences of the gradient. One difference serves the same weight of every series."""
    here, count = slope_at(parameters), model.weights(parameters).shape[1]

    def response(places: int | slice) -> Array:
        there = parameters.copy()
        there[places] += _NUDGE
        return (here - slope_at(there)) / _NUDGE

    by_scalar = list(map_tasks(response, model.free))
    corner = np.array(by_scalar)[:, model.free]
    border = np.stack([model.weights(column) for column in by_scalar], axis=-1)
    blocks = np.empty((model.series, count, count))
    same_weight = [slice(model.scalars + i, model.first_spread, count) for i in range(count)]
    for i, column in enumerate(map_tasks(response, same_weight)):
        blocks[:, i] = model.weights(column)
    blocks -= np.diag(model.weight_precision(parameters))
    # Away from a mode the density also curves upwards, and that limits a step just as much.
    values, vectors = np.linalg.eigh((blocks + blocks.transpose(0, 2, 1)) / 2)
    return Curvature((corner + corner.T) / 2, border, (vectors * np.abs(values)[:, None]) @ vectors.transpose(0, 2, 1))


class Metric:
    """Whitens the ``curvature`` plus the weights' prior ``precision``, and divides each coordinate by ``stiffness``."""

    def __init__(self, model: PathModel, curvature: Curvature, precision: Array, stiffness: Array) -> None:
        self.model, self._stiffness = model, stiffness
        self.size = model.free.size + model.first_spread - model.scalars
        self._blocks = curvature.blocks + np.diag(precision)
        for block in self._blocks if precision.size else ():
            block[:] = lapack.dtrtri(lapack.dpotrf(block, lower=True)[0], lower=True)[0]
        self._border = (self._blocks @ curvature.border).reshape(-1, model.free.size)
        values, vectors = np.linalg.eigh(curvature.corner - self._border.T @ self._border)
        self._corner = (vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE))) @ vectors.T

    def move(self, white: Array) -> Array:
        """The change in the parameters for a change in the white coordinates."""
        model, white = self.model, white / self._stiffness
        change = np.zeros(model.size)
        change[model.free] = scalars = self._corner @ white[: model.free.size]
        rest = white[model.free.size :] - self._border @ scalars
        model.weights(change)[:] = (rest.reshape(model.series, 1, self._blocks.shape[1]) @ self._blocks)[:, 0]
        return change

    def force(self, slope: Array) -> Array:
        """A gradient in the white coordinates: the transpose of :meth:`move`."""
        model = self.model
        rest = (self._blocks @ model.weights(slope)[:, :, None]).ravel()
        return np.concatenate([self._corner @ (slope[model.free] - rest @ self._border), rest]) / self._stiffness
