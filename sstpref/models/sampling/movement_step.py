"""One step of the preferential correlated random walk."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sstpref.laplace.terms import LOG_TWO_PI, Derivatives, Linear, LocalTerm, Values
from sstpref.models.families import logistic


class Step(LocalTerm):
    """A step's velocity is normal about f · (w - α (T + c) ∇T) + (1 - f) v, with f = logistic(β).

    Without w these are equations 3.3 to 3.8.

    Parameters
    ----------
    behaviour
        β.
    surface
        T + c, ∂T/∂x and ∂T/∂y where the step begins. With none, this is the walk without preference.
    other
        The two components of w, a drift that temperature does not cause, or none.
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
        behaviour: Linear,
        surface: Sequence[Linear],
        other: Sequence[Linear],
        velocity: np.ndarray,
        previous: np.ndarray,
        duration: np.ndarray,
        freedom: float | None = None,
    ) -> None:
        self.inputs = [behaviour, *surface, *other]
        self.prefers, self.has_other = bool(surface), bool(other)
        self.parameters = ("sigma_move", "alpha") if surface else ("sigma_move",)
        self.previous, self.duration, self.freedom = previous, duration, freedom
        self._turn = previous - velocity
        self._constant = np.log(duration) + LOG_TWO_PI

    def residual(self, z: np.ndarray, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Expected minus observed velocity, with f and the difference between the two drifts that f weighs."""
        foraging = logistic(z[0])
        contrast = -values["alpha"] * z[1] * z[2:4] - self.previous if self.prefers else -self.previous
        if self.has_other:
            contrast = contrast + z[-2:]
        return foraging * contrast + self._turn, foraging, contrast

    def derivatives(self, z: np.ndarray, values: Values, exact: bool) -> Derivatives:
        residual, foraging, contrast = self.residual(z, values)
        jacobian = np.zeros((len(z), *residual.shape), residual.dtype)
        jacobian[0] = foraging * (1 - foraging) * contrast
        if self.prefers:
            strength = -values["alpha"] * foraging
            jacobian[1] = strength * z[2:4]
            jacobian[2, 0] = jacobian[3, 1] = strength * z[1]
        if self.has_other:
            jacobian[-2, 0] = jacobian[-1, 1] = foraging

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
            curvature[0, 1:] += (1 - foraging) * gradient[1:]
            curvature[1:, 0] += (1 - foraging) * gradient[1:]
            if self.prefers:
                with_level = strength * pull
                curvature[1, 2:4] += with_level
                curvature[2:4, 1] += with_level
            if self.freedom is not None:
                curvature -= 2 / (self.freedom + 2) * gradient[:, None] * gradient[None, :]
        return value + (2 * np.log(values["sigma_move"]) + self._constant), gradient, curvature
