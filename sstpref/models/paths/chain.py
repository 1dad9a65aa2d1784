"""The kernels of a process convolution chain, and the orders in which they compose.

A kernel acts on values of shape ``(time, animal, ...)`` at evenly spaced times. This is the model as published
(Scharf et al., section 2.3). It simulates paths; fits use the faster state-space form in :mod:`.kalman`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

Array = NDArray[np.float64]
Kernel = Callable[[Array, float], Array]

# What tied animals share, and the order of kernels that brings it about.
ORDERS = {
    "position": ("brownian", "social", "inertial"),
    "velocity": ("social", "brownian", "inertial"),
}


@dataclass(frozen=True)
class Brownian:
    """The step kernel, which sums its input from each animal's ``start`` (equation 15)."""

    start: Array | float = 0.0

    def __call__(self, values: Array, spacing: float) -> Array:
        return self.start + np.cumsum(values, axis=0)


@dataclass(frozen=True)
class Social:
    """The mean over animals, weighted by ``ties`` of shape ``(time, animal, animal)`` (equation 16)."""

    ties: Array

    def __call__(self, values: Array, spacing: float) -> Array:
        return np.einsum("tij,tj...->ti...", mixing_weights(self.ties), values)


@dataclass(frozen=True)
class Inertial:
    """The mean over time, weighted by a Matérn function of smoothness 1 and range ``inertia`` (equation 17)."""

    inertia: float

    def __call__(self, values: Array, spacing: float) -> Array:
        lag = np.maximum(np.arange(len(values)) * spacing / self.inertia, 1e-12)
        weights = linalg.toeplitz(lag * special.k1(lag))
        return np.tensordot(weights / weights.sum(axis=1, keepdims=True), values, axes=1)


def mixing_weights(ties: Array) -> Array:
    """Each animal's ties as shares of their sum (equation 10).

    >>> mixing_weights(np.array([[1.0, 0.25], [0.25, 1.0]])).tolist()
    [[0.8, 0.2], [0.2, 0.8]]
    """
    return ties / ties.sum(axis=-1, keepdims=True)


def build_chain(shared: str, ties: Array, inertia: float, start: Array | float = 0.0) -> list[Kernel]:
    """The three kernels, in the order that makes tied animals share their position or their velocity."""
    kernels: dict[str, Kernel] = {"brownian": Brownian(start), "social": Social(ties), "inertial": Inertial(inertia)}
    return [kernels[name] for name in ORDERS[shared]]


def convolve(chain: Sequence[Kernel], noise: Array, spacing: float) -> Array:
    """Pass standard normal ``noise`` through each kernel in turn (equation 5).

    >>> convolve([Brownian(10.0)], np.ones((3, 1)), spacing=4.0).ravel().tolist()
    [12.0, 14.0, 16.0]
    """
    values = noise * np.sqrt(spacing)
    for kernel in chain:
        values = kernel(values, spacing)
    return values
