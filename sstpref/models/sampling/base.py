"""What a model of the sampling must offer, to be fitted jointly with the readings."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sstpref.laplace.optimise import Optimum
from sstpref.laplace.terms import Model
from sstpref.models.surface import Coefficients, Surface


class Guess(NamedTuple):
    """What the fits so far have found: of the readings, and then of the sampling alone."""

    values: Mapping[str, float]
    blocks: Mapping[str, np.ndarray]


class Sampling(ABC):
    """A model of where the readings were taken."""

    #: Where it sees the field apart from at the readings, so that the mesh is fine there too.
    points: np.ndarray
    #: The shortest mesh edge that it can resolve.
    finest_edge = 0.0
    #: The parameters that tie it to the surface. With all at zero, sampling is ignorable.
    links: tuple[str, ...] = ("alpha",)

    @abstractmethod
    def add_to(self, model: Model, surface: Surface, guess: Guess, linked: bool) -> list[Coefficients]:
        """Add the terms, and return any coefficients to report.

        Unless ``linked``, leave the links out: the terms then see nothing of ``surface`` but its mesh and scales.
        """

    def simpler(self) -> Sampling | None:
        """A much cheaper model with some of the same parameters, whose fit gives this one its start."""
        return None

    def describe(self, model: Model, optimum: Optimum) -> tuple[dict[str, float], dict[str, np.ndarray]]:
        """Figures for the checks, and columns with a value for each reading."""
        return {}, {}
