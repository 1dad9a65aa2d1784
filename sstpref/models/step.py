"""One step of the preferential correlated random walk."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sstpref.laplace.terms import LOG_TWO_PI, Derivatives, Linear, LocalTerm, Values
from sstpref.models.families import logistic


class Step(LocalTerm):
    """A step's velocity is normal about f · (-α (T + c) ∇T) + (1 - f) v, with f = logistic(β) (equations 3.3 to 3.8).

    Parameters
    ----------
    inputs
        β, then T + c, ∂T/∂x and ∂T/∂y where the step begins. With β alone, this is the walk without preference.
    velocity, previous
        The velocities (2, m) of each step and of the one before it.
    duration
        Each step's length in time.
    freedom
        Makes the step's error bivariate Student-t.
    """

    approximates = True

    def __init__(
        self,
        inputs: Sequence[Linear],
        velocity: np.ndarray,
        previous: np.ndarray,
        duration: np.ndarray,
        freedom: float | None = None,
    ) -> None:
        self.inputs, self.previous, self.duration, self.freedom = inputs, previous, duration, freedom
        self.parameters = ("sigma_move", "alpha") if len(inputs) > 1 else ("sigma_move",)
        self._turn = previous - velocity
        self._constant = np.log(duration) + LOG_TWO_PI

    def residual(self, z: np.ndarray, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Expected minus observed velocity, with f and the difference between the two drifts that f weighs."""
        foraging = logistic(z[0])
        contrast = -self.previous if len(z) == 1 else -values["alpha"] * z[1] * z[2:] - self.previous
        return foraging * contrast + self._turn, foraging, contrast

    def derivatives(self, z: np.ndarray, values: Values, exact: bool) -> Derivatives:
        alpha = values["alpha"] if len(z) > 1 else 0.0
        residual, foraging, contrast = self.residual(z, values)
        jacobian = np.zeros((len(z), *residual.shape), residual.dtype)
        jacobian[0] = foraging * (1 - foraging) * contrast
        if len(z) > 1:
            jacobian[1] = -alpha * foraging * z[2:]
            jacobian[2, 0] = jacobian[3, 1] = -alpha * foraging * z[1]

        weight: Any = self.duration * (1 / values["sigma_move"] ** 2)
        squared = weight * (residual[0] ** 2 + residual[1] ** 2)
        value = 0.5 * squared
        if self.freedom is not None:
            value = (self.freedom + 2) / 2 * np.log(1 + squared / self.freedom)
            weight = weight * (self.freedom + 2) / (self.freedom + squared)
        pull = weight * residual
        gradient = jacobian[:, 0] * pull[0] + jacobian[:, 1] * pull[1]
        weighted = weight * jacobian
        curvature = weighted[:, None, 0] * jacobian[None, :, 0] + weighted[:, None, 1] * jacobian[None, :, 1]

        if exact:
            curvature[0, 0] += (1 - 2 * foraging) * gradient[0]
            if len(z) > 1:
                with_behaviour, with_level = (1 - foraging) * gradient[1:], -alpha * foraging * pull
                curvature[0, 1:] += with_behaviour
                curvature[1:, 0] += with_behaviour
                curvature[1, 2:] += with_level
                curvature[2:, 1] += with_level
            if self.freedom is not None:
                curvature -= 2 / (self.freedom + 2) * gradient[:, None] * gradient[None, :]
        return value + (2 * np.log(values["sigma_move"]) + self._constant), gradient, curvature
