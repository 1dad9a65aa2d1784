"""Sites as a log-Gaussian Cox process that shares the response's field (Pennino et al. 2019, equation 3)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sstpref.laplace.terms import Derivatives
from sstpref.models.sampling.survey import SurveySampling


@dataclass
class PointProcess(SurveySampling):
    """``points`` are the sites, whose ``areas`` are zero, and the centres of small cells that tile the domain."""

    areas: np.ndarray

    def __post_init__(self) -> None:
        super().__post_init__()
        self._is_site = self.areas == 0
        # A finer mesh could raise a peak at a site, between the points at which the intensity is integrated.
        self.finest_edge = 1.3 * float(np.sqrt(self.areas.max()))

    def loss(self, eta: np.ndarray) -> Derivatives:
        expected = self.areas * np.exp(eta * ~self._is_site)
        return expected - self._is_site * eta, expected - self._is_site, expected
