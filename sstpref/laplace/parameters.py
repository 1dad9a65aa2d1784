"""Parameters, and the working scale on which they are optimised."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Parameter:
    """One parameter of a model. ``start``, ``lower`` and ``upper`` are on its natural scale.

    A ``positive`` parameter works on the scale ½ log(value² + ``softness``²). That is its logarithm when the softness
    is zero. Otherwise it is linear in the variance near zero, so that a standard deviation which wants to vanish
    reaches its bound in a step or two, not in dozens of halvings. Any other parameter works as value / ``scale``.
    """

    name: str
    start: float
    lower: float = -math.inf
    upper: float = math.inf
    positive: bool = False
    softness: float = 0.0
    scale: float = 1.0
    #: A guess at the likelihood's curvature on the working scale, for the optimiser's first step.
    information: float = 10.0
    #: The units as a template, such as ``"{length} {time}-1/2"``.
    units: str = "1"

    @classmethod
    def deviation(cls, name: str, start: float, small: float, upper: float, **others: float | str) -> Parameter:
        """A standard deviation that may be zero. At ``small`` it stops mattering, and its bound is well below that."""
        return cls(name, start, small / 20, upper, True, small, **others)  # type: ignore[arg-type]

    def to_working(self, value: float) -> float:
        if not self.positive:
            return value / self.scale
        size = math.hypot(max(value, 0.0), self.softness)
        return math.log(size) if size > 0 else -math.inf

    def to_natural(self, working: float) -> float:
        if not self.positive:
            return working * self.scale
        return math.sqrt(max(math.exp(2 * min(working, 300.0)) - self.softness**2, 0.0))

    def stretch(self, value: float) -> float:
        """The derivative of the natural value in the working one."""
        return value + self.softness**2 / value if self.positive else self.scale
