"""Normal terms: independent values, and chains along a track."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_banded

from sstpref.laplace.terms import LOG_TWO_PI, Derivatives, Linear, LocalTerm, Values


class Normal(LocalTerm):
    """Each input is normal about ``centre``, with a standard deviation of ``scale`` times the parameter ``sd``."""

    quadratic = True

    def __init__(
        self, linear: Linear, centre: np.ndarray | float = 0.0, scale: np.ndarray | float = 1.0, sd: str | None = None
    ) -> None:
        self.inputs, self.centre = [linear], centre
        self.scale = np.broadcast_to(scale, linear.matrix.shape[0])
        self.parameters = (sd,) if sd else ()
        self._constant = np.log(self.scale) + 0.5 * LOG_TWO_PI

    def derivatives(self, z: np.ndarray, values: Values, exact: bool) -> Derivatives:
        sd = values[self.parameters[0]] if self.parameters else 1.0
        precision = 1 / self.scale**2 * (1 / sd**2)
        residual = z[0] - self.centre
        pull = precision * residual
        return 0.5 * pull * residual + (np.log(sd) + self._constant), pull[None], precision[None, None]


def _previous(block: np.ndarray, first: np.ndarray) -> Linear:
    """Each state's predecessor in its chain, or zero for the first."""
    return Linear.on(sp.diags_array((~first[1:]).astype(float), offsets=-1, shape=(block.size, block.size)), block)


class AlongTrack(LocalTerm):
    """An error with standard deviation ``sigma_track`` and correlation exp(-distance travelled / ``length_track``).

    ``distance`` is from the previous state, and must be positive. ``first`` marks where each animal begins.
    """

    quadratic = True
    parameters = ("sigma_track", "length_track")

    def __init__(self, block: np.ndarray, distance: np.ndarray, first: np.ndarray) -> None:
        self.inputs = [Linear.picking(block), _previous(block, first)]
        self.distance, self.linked = distance, ~first

    def derivatives(self, z: np.ndarray, values: Values, exact: bool) -> Derivatives:
        sd, length = (values[name] for name in self.parameters)
        correlation = self.linked * np.exp(self.distance * (-1 / length))
        precision = 1 / (sd**2 * (1 - correlation**2))
        innovation = z[0] - correlation * z[1]
        pull, cross = precision * innovation, -correlation * precision
        value = 0.5 * (pull * innovation - np.log(precision) + LOG_TWO_PI)
        curvature = np.array([[precision, cross], [cross, -correlation * cross]])
        return value, np.array([pull, -correlation * pull]), curvature

    def solve(self, pulls: np.ndarray, curvature: np.ndarray, values: Values) -> np.ndarray:
        # The whole chain's precision is BᵀDB, where B takes states to innovations.
        precision, beside = curvature[0, 0], curvature[0, 1, 1:] / curvature[0, 0, 1:]
        on_states, ones = pulls[:, 0].T.copy(), np.ones(precision.size)
        on_states[:-1] += (pulls[:, 1] * self.linked)[:, 1:].T
        innovations = solve_banded((0, 1), [np.append(0.0, beside), ones], on_states, check_finite=False)
        states = solve_banded(
            (1, 0), [ones, np.append(beside, 0.0)], innovations / precision[:, None], check_finite=False
        )
        return np.stack([states.T, np.roll(states.T, 1, axis=1) * self.linked], axis=1)


def random_walk(
    block: np.ndarray, interval: np.ndarray, first: np.ndarray, sd: str, first_sd: float | None
) -> Sequence[LocalTerm]:
    """A chain whose variance grows by ``sd``² in a unit of time (equation 3.6). ``first_sd=None`` starts it flat."""
    later = np.flatnonzero(~first)
    identity: Any = sp.eye_array(block.size, format="csr")
    walk = Normal(Linear.on(identity[later] - identity[later - 1], block), scale=np.sqrt(interval[later]), sd=sd)
    return [walk] if first_sd is None else [walk, Normal(Linear.picking(block[first]), scale=first_sd)]
