"""What the two survey designs share: a predictor for the choice of sites, which borrows parts of the response's."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sstpref.laplace.parameters import Parameter
from sstpref.laplace.terms import Derivatives, Linear, LocalTerm, Model, Values
from sstpref.models.sampling.base import Guess, Sampling
from sstpref.models.surface import Coefficients, Column, Design, Surface

#: In ``shared``, this stands for the Matérn field. Any other name is a covariate's.
FIELD = "field"


class Linked(LocalTerm):
    """A loss at η = z₀ + Σⱼ aⱼ zⱼ, where each aⱼ is a sum of parameters times known weights."""

    def __init__(
        self,
        own: Linear,
        borrowed: Sequence[tuple[Linear, Mapping[str, Any]]],
        loss: Callable[[np.ndarray], Derivatives],
    ) -> None:
        self.inputs = [own, *(linear for linear, _ in borrowed)]
        self.multipliers = [weights for _, weights in borrowed]
        self.parameters = [name for weights in self.multipliers for name in weights]
        self.loss = loss

    def derivatives(self, z: np.ndarray, values: Values, exact: bool) -> Derivatives:
        ones = np.ones(z.shape[1])
        sums = (sum(values[name] * weight for name, weight in weights.items()) for weights in self.multipliers)
        factors = np.array([ones, *(ones * factor for factor in sums)])
        value, pull, curvature = self.loss((factors * z).sum(axis=0))
        return value, factors * pull, (factors * curvature)[:, None] * factors[None]


@dataclass
class SurveySampling(Sampling):
    """The choice of sites, as a loss at each of ``points``.

    Attributes
    ----------
    own_design, own_columns
        The choice's own linear mean at the points.
    design
        The response's mean there, for the covariates that are shared.
    shared
        The parts of the response's predictor that the choice borrows, each with its own α.
    alpha_trend
        Lets the field's α vary as a plane.
    """

    points: np.ndarray
    own_design: Design
    own_columns: Sequence[Column]
    design: Design
    shared: Sequence[str]
    alpha_trend: bool
    outer: Collection[str]

    def __post_init__(self) -> None:
        self._weights: dict[str, dict[str, Any]] = {}
        for part in self.shared:
            # With no field to share, the first covariate's scale takes the name that every sampling model reports.
            leading = part == FIELD or (FIELD not in self.shared and part == self.shared[0])
            self._weights[part] = {"alpha" if leading else f"alpha_{part}": 1.0}
        if self.alpha_trend:
            across = (self.points - self.points.mean(axis=0)) / self.points.std(axis=0).max()
            self._weights[FIELD].update(alpha_x=across[:, 0], alpha_y=across[:, 1])
        self.links = tuple(name for weights in self._weights.values() for name in weights)

    @abstractmethod
    def loss(self, eta: np.ndarray) -> Derivatives:
        """The negative log likelihood at each point, and its first two derivatives."""

    def own_field(self, model: Model, surface: Surface) -> Linear | None:
        """A field that acts on the choice alone."""
        return None

    def add_to(self, model: Model, surface: Surface, guess: Guess, linked: bool) -> list[Coefficients]:
        coefficients = Coefficients(model, "selection", self.own_columns, self.outer)
        own = coefficients.at(self.own_design)
        if (field := self.own_field(model, surface)) is not None:
            own += field
        borrowed = []
        if linked:
            for part, weights in self._weights.items():
                shared = surface.field_at(self.points) if part == FIELD else surface.coefficients.at(self.design, part)
                borrowed.append((shared, weights))
            scale = 1 / surface.scales.spread
            for name in self.links:
                model.add_parameters(Parameter(name, 0.0, -30 * scale, 30 * scale, scale=scale, units="{per_link}"))
        model.terms.append(Linked(own, borrowed, self.loss))
        return [coefficients]
