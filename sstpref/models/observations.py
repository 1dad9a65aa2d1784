"""The model of the readings given where they were taken: all there is when sampling is ignorable."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sstpref.laplace.parameters import Parameter
from sstpref.laplace.terms import Linear, Model
from sstpref.models.families import Family, Observed, Response
from sstpref.models.fields.matern import MaternOperators
from sstpref.models.normal_terms import AlongTrack, Normal
from sstpref.models.surface import Coefficients, Column, Design, FieldPrior, FieldScales, Surface, add_field

# Roughly what one reading tells about each parameter's logarithm. The optimiser's first steps are sized by it.
_INFORMATION = {"tau": 0.3, "sigma_track": 0.15, "length_track": 0.04, "sigma": 0.03, "phi": 0.06}


class Assembled(NamedTuple):
    """A model, with the two parts of it that a sampling model or a check needs."""

    model: Model
    surface: Surface
    observed: Observed


@dataclass(frozen=True, kw_only=True)
class Observations:
    """Readings, and the choices that make a model of them.

    Attributes
    ----------
    exposure
        log(effort), added to each reading's predictor.
    track_starts
        Marks each animal's first reading. Given, it adds an error that is correlated along the track.
    detection
        The mean and standard deviation of the logarithm of the detection probability.
    outer
        Coefficients that are parameters: held fixed, or estimated by maximum likelihood as in the paper.
    """

    points: np.ndarray
    response: Response
    family: Family
    design: Design
    columns: Sequence[Column]
    exposure: np.ndarray
    extent: float
    track_starts: np.ndarray | None = None
    detection: tuple[float, float] | None = None
    outer: Collection[str] = ()
    has_field: bool = True
    min_phi: float = 0.0

    @cached_property
    def _regression(self) -> tuple[np.ndarray, np.ndarray]:
        """Rough coefficients by ridge regression, and the residuals."""
        centre, sd = np.array([(column.prior_mean, column.prior_sd) for column in self.columns]).T
        known = self.design.offset + self.exposure + (self.detection or (0.0,))[0]
        target = self.family.linked(self.response) - known - self.design.matrix @ centre
        scaled = self.design.matrix * sd
        weights = np.linalg.solve(scaled.T @ scaled + (target.var() + 1e-12) * np.eye(sd.size), scaled.T @ target)
        return centre + sd * weights, target - scaled @ weights

    @cached_property
    def spread(self) -> float:
        """The readings' standard deviation about the mean, on the link scale."""
        floor = 0.5 if self.family.discrete else 0.02 * float(self.family.linked(self.response).std())
        return max(float(self._regression[1].std()), floor, 1e-9)

    @cached_property
    def _noise(self) -> float:
        """The error that neighbouring readings' differences suggest."""
        residuals = self._regression[1]
        neighbour = KDTree(self.points).query(self.points, k=[min(2, len(self.points))])[1][:, 0]
        noise = float(np.std(residuals - residuals[neighbour]) / np.sqrt(2))
        return float(np.clip(noise, 0.1 * self.spread, 0.7 * self.spread))

    def default_prior(self) -> FieldPrior:
        return FieldPrior(self.extent / 20, 0.05, 3 * self.spread, 0.05)

    def assemble(self, operators: MaternOperators, edge: float, prior: FieldPrior | None) -> Assembled:
        model = Model()
        scales = FieldScales(self.spread, self.extent, edge, prior, self.min_phi)
        field = add_field(model, operators, scales) if self.has_field else model.add_block("field", 0)
        surface = Surface(operators, scales, field, Coefficients(model, "mean", self.columns, self.outer))
        for name in dict.fromkeys(column.smoothing for column in self.columns if column.smoothing):
            self._add_smoothing(model, name)
        model.add_parameters(
            *self.family.dispersion(self.spread, self._noise / (1 if self.track_starts is None else 2))
        )

        predictor = surface.at(self.points, self.design._replace(offset=self.design.offset + self.exposure))
        if self.track_starts is not None:
            predictor += self._add_along_track(model, self.track_starts)
        if self.detection is not None:
            centre, sd = self.detection
            block = model.add_block("detection", 1)
            model.terms.append(Normal(Linear.picking(block)))
            predictor += Linear(Linear.on(np.full((len(self.points), 1), sd), block).matrix, centre)
        for name, share in _INFORMATION.items():
            if name in model.parameters:
                parameter = model.parameters[name]
                model.add_parameters(replace(parameter, information=parameter.information + share * len(self.points)))
        observed = Observed(predictor, self.family, self.response)
        model.terms.append(observed)
        return Assembled(model, surface, observed)

    def reassemble(self, surface: Surface) -> Assembled:
        """A fresh copy of the model that has ``surface``, for a sampling model to add its terms to."""
        return self.assemble(surface.operators, surface.scales.edge, surface.scales.prior)

    def first_guess(self, surface: Surface) -> dict[str, np.ndarray]:
        """Latent blocks to start from."""
        return {"mean": self._regression[0][surface.coefficients.is_latent]}

    def _add_smoothing(self, model: Model, name: str) -> None:
        size = self.spread
        model.add_parameters(Parameter.deviation(name, size / 2, size / 20, 20 * size, units="{link}", information=2.0))
        # An exponential prior on the standard deviation: one in twenty that it passes three times the spread.
        model.penalties.append(lambda values: values[name] / size)

    def _add_along_track(self, model: Model, first: np.ndarray) -> Linear:
        distance = np.hypot(*np.diff(self.points, axis=0, prepend=self.points[:1]).T)
        moved = distance[~first & (distance > 0)]
        typical = float(np.median(moved)) if moved.size else self.extent / 100
        block = model.add_block("along_track", first.size)
        model.terms.append(AlongTrack(block, np.maximum(distance, typical / 100), first))
        model.add_parameters(
            Parameter.deviation("sigma_track", self._noise, 0.04 * self.spread, 10 * self.spread, units="{link}"),
            Parameter("length_track", 3 * typical, typical / 50, 1e4 * typical, positive=True, units="{length}"),
        )
        # Where the error vanishes its length means nothing, and this weak prior keeps the search from drifting.
        model.penalties.append(lambda values: 0.5 * (np.log(values["length_track"] / (3 * typical)) / 1.5) ** 2)
        return Linear.picking(block)
