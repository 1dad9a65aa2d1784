"""The mapped surface, a linear mean plus a Matérn field, as functions of the latent vector."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sstpref.laplace.parameters import Parameter
from sstpref.laplace.terms import Linear, Model
from sstpref.models.fields.matern import MaternOperators, MaternPrior, complexity_penalty, practical_range
from sstpref.models.normal_terms import Normal

# Far finer than the field's scale, a mesh makes the precision too ill-conditioned to factorise.
_MAX_EDGES_IN_PHI = 50.0


@dataclass(frozen=True)
class Column:
    """One coefficient of a linear mean, with a normal prior."""

    name: str
    prior_sd: float
    prior_mean: float = 0.0
    units: str = "{link}"
    #: The covariate that it belongs to.
    group: str = ""
    #: The parameter that scales ``prior_sd``, where the coefficient is part of a smooth.
    smoothing: str = ""


class Design(NamedTuple):
    """A linear mean at some points: ``matrix @ coefficients + offset``."""

    matrix: np.ndarray
    offset: np.ndarray

    def rows(self, index: np.ndarray | slice) -> Design:
        return Design(self.matrix[index], self.offset[index])


class FieldPrior(NamedTuple):
    """P(practical range < ``short_range``) and P(σ > ``large_sigma``), for the penalised-complexity prior."""

    short_range: float
    range_chance: float
    large_sigma: float
    sigma_chance: float


@dataclass(frozen=True)
class FieldScales:
    """What starts and bounds a field's parameters."""

    spread: float
    extent: float
    edge: float
    prior: FieldPrior | None = None
    min_phi: float = 0.0

    @property
    def phi_limits(self) -> tuple[float, float]:
        lower = max(self.edge / 1.5, self.min_phi)
        return lower, max(min(self.extent, _MAX_EDGES_IN_PHI * self.edge), 10 * self.edge, 2 * lower)

    def is_at_limit(self, phi: float) -> bool:
        """Whether φ rests on the least value that was asked for, which is no fault of the fit."""
        return phi <= self.min_phi * (1 + 1e-6)


def add_field(model: Model, operators: MaternOperators, scales: FieldScales, suffix: str = "") -> np.ndarray:
    """Add a Matérn field, with the parameters ``sigma`` and ``phi`` plus ``suffix``, and return its block."""
    sigma, phi = f"sigma{suffix}", f"phi{suffix}"
    block = model.add_block(f"field{suffix}", operators.mesh.size)
    model.priors.append(MaternPrior(operators, block, sigma, phi))
    model.add_parameters(
        Parameter.deviation(sigma, 0.8 * scales.spread, 0.04 * scales.spread, 30 * scales.spread, units="{link}"),
        Parameter(phi, 4 * scales.edge, *scales.phi_limits, positive=True, units="{length}"),
    )
    if scales.prior:
        short_range, range_chance, large_sigma, sigma_chance = scales.prior
        small_phi = short_range / practical_range(1.0, operators.smoothness)
        model.penalties.append(complexity_penalty(small_phi, range_chance, large_sigma, sigma_chance, (sigma, phi)))
    return block


class Coefficients:
    """A linear mean's coefficients. They are latent, and so integrated out, unless named in ``outer``."""

    def __init__(self, model: Model, name: str, columns: Sequence[Column], outer: Collection[str] = ()) -> None:
        self.name, self.columns = name, columns
        self.is_latent = np.array([column.name not in outer for column in columns], dtype=bool)
        latent = [column for column in columns if column.name not in outer]
        self.block = model.add_block(name, len(latent))
        self.prior_means = np.array([column.prior_mean for column in latent])
        for column in columns:
            if column.name in outer:
                scale = column.prior_sd / 10
                model.add_parameters(Parameter(column.name, column.prior_mean, scale=scale, units=column.units))
        for smoothing in dict.fromkeys(column.smoothing for column in latent):
            members = [i for i, column in enumerate(latent) if column.smoothing == smoothing]
            centre, scale = np.array([(latent[i].prior_mean, latent[i].prior_sd) for i in members]).T
            model.terms.append(Normal(Linear.picking(self.block[members]), centre, scale, smoothing or None))

    def at(self, design: Design, group: str | None = None) -> Linear:
        """The mean, or the part of it that one covariate makes."""
        wanted = np.array([group in (None, column.group) for column in self.columns])
        matrix = design.matrix * wanted
        shifts = {self.columns[i].name: matrix[:, i] for i in np.flatnonzero(~self.is_latent & wanted).tolist()}
        latent = Linear.on(matrix[:, self.is_latent], self.block)
        return Linear(latent.matrix, design.offset if group is None else 0.0, shifts)


@dataclass(frozen=True)
class Surface:
    """T(x) = mean(x) + S(x). A model without the field has an empty block ``field``."""

    operators: MaternOperators
    scales: FieldScales
    field: np.ndarray
    coefficients: Coefficients

    def _through(self, matrix: sp.csr_array) -> Linear:
        return Linear.on(matrix if self.field.size else matrix[:, :0], self.field)

    def field_at(self, points: np.ndarray) -> Linear:
        return self._through(self.operators.mesh.interpolation(points))

    def at(self, points: np.ndarray, design: Design) -> Linear:
        return self.field_at(points) + self.coefficients.at(design)

    def gradient(self, points: np.ndarray, slopes: Sequence[Design]) -> list[Linear]:
        """∂T/∂x and ∂T/∂y, given those of the design. The field's are node means, interpolated: inside Q's pattern."""
        mesh = self.operators.mesh
        interpolation = mesh.interpolation(points)
        return [
            self._through(interpolation @ at_nodes) + self.coefficients.at(slope)
            for at_nodes, slope in zip(mesh.node_gradients, slopes, strict=True)
        ]
