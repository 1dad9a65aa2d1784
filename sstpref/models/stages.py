"""The order of work in a fit: size a mesh, fit the readings and the sampling apart, then fit them together."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from sstpref.geometry.grading import graded_mesh
from sstpref.geometry.mesh import Mesh
from sstpref.geometry.quadrature import spacing
from sstpref.laplace.marginal import Marginal
from sstpref.laplace.optimise import Curvature, Optimum, maximise
from sstpref.laplace.terms import Model
from sstpref.models.fields.matern import MaternOperators
from sstpref.models.observations import Assembled, Observations
from sstpref.models.sampling.base import Guess, Sampling
from sstpref.models.surface import Coefficients, FieldPrior

#: Mesh edges in one φ: the target, the least that passes the check, and the pilot's.
EDGES_IN_PHI, FEWEST_EDGES_IN_PHI, _PILOT_EDGES_IN_PHI = 5.0, 3.0, 2.5
THIN_READINGS = 50


@dataclass(frozen=True, kw_only=True)
class Settings:
    """``prior`` is used from the start; ``fallback_prior`` only if the data proves too thin to do without."""

    smoothness: int
    fixed: Mapping[str, float]
    max_nodes: int
    edge: float | None = None
    mesh: Mesh | None = None
    prior: FieldPrior | None = None
    fallback_prior: FieldPrior | None = None
    solver: str | None = None
    exact: bool = False
    progress: Callable[[str], None] | None = None


@dataclass(frozen=True)
class Stage:
    """One model at its optimum."""

    assembled: Assembled
    marginal: Marginal
    optimum: Optimum
    coefficients: Sequence[Coefficients] = field(default_factory=list)

    @property
    def blocks(self) -> dict[str, np.ndarray]:
        return _blocks(self.marginal.model, self.optimum)


def _blocks(model: Model, optimum: Optimum) -> dict[str, np.ndarray]:
    return {name: optimum.evaluation.mode[indices] for name, indices in model.blocks.items()}


def _solve(model: Model, label: str, settings: Settings, **starts: Any) -> tuple[Marginal, Optimum]:
    def report(count: int, nll: float) -> None:
        if settings.progress:
            settings.progress(f"{label}: {model.size:,} unknowns, evaluation {count}, -log likelihood {nll:.2f}")

    # A standard deviation held at zero is held at its bound, which is as good and stays finite.
    fixed = {
        name: max(value, parameter.lower) if parameter.softness and value == 0 else value
        for name, value in settings.fixed.items()
        if (parameter := model.parameters.get(name))
    }
    marginal = Marginal(model, settings.exact, settings.solver)
    return marginal, maximise(marginal, fixed=fixed, report=report, **starts)


def _fit_readings(
    observations: Observations, mesh: Mesh, edge: float, settings: Settings, earlier: Stage | None, rough: bool
) -> Stage:
    operators = None if earlier is None else earlier.assembled.surface.operators
    if operators is None or operators.mesh is not mesh:
        operators = MaternOperators(mesh, settings.smoothness, settings.solver)
    assembled = observations.assemble(operators, edge, settings.prior)
    blocks, starts = observations.first_guess(assembled.surface), {}
    if earlier is not None:
        blocks, starts = earlier.blocks, {"start": earlier.optimum.values, "curvature": earlier.optimum.curvature}
        if observations.has_field:
            blocks["field"] = earlier.assembled.surface.operators.mesh.interpolation(mesh.nodes) @ blocks["field"]
    label, latent = "Sizing the mesh" if rough else "Fitting the readings", assembled.model.latent_from(blocks)
    marginal, optimum = _solve(assembled.model, label, settings, latent=latent, rough=rough, **starts)
    return Stage(assembled, marginal, optimum, [assembled.surface.coefficients])


def _field_is_loose(stage: Stage, extent: float, rough: bool) -> bool:
    """Whether maximum likelihood has failed to pin the field's scale or size down."""
    optimum = stage.optimum
    if "sigma" in optimum.at_bound or ("phi" in optimum.at_bound and optimum.values["phi"] > 0.9 * extent):
        return True
    variances = dict(zip(optimum.curvature.names, np.diag(optimum.covariance), strict=True))
    stuck = "phi" in optimum.at_bound and not stage.assembled.surface.scales.is_at_limit(optimum.values["phi"])
    return not rough and (stuck or variances.get("phi", 0.0) > 0.7**2 or not optimum.converged)


def fit_ignorable(observations: Observations, cover: np.ndarray, finest_edge: float, settings: Settings) -> Stage:
    """Fit the readings alone, on a mesh that is fine at them and at ``cover``, and sized by pilot fits."""
    points = np.concatenate([observations.points, cover])
    extent = observations.extent
    finest_edge = max(finest_edge, spacing(observations.points) / 10, extent / 5000)
    if len(observations.points) < THIN_READINGS:
        settings = replace(settings, prior=settings.prior or settings.fallback_prior)

    def build(phi: float, edges_in_phi: float, max_nodes: int) -> tuple[Mesh, float]:
        # On a ladder of sizes, rounding error in the pilot cannot change the mesh.
        edge = 2 ** (np.round(8 * np.log2(np.clip(extent / 8, phi / 30, phi / edges_in_phi))) / 8)
        floor = 0.0 if "phi" in settings.fixed else finest_edge
        return graded_mesh(points, settings.edge or max(edge, floor), phi, max_nodes)

    def fit(mesh: Mesh, edge: float, earlier: Stage | None, rough: bool) -> Stage:
        nonlocal settings
        stage = _fit_readings(observations, mesh, edge, settings, earlier, rough)
        if settings.prior or not settings.fallback_prior or not _field_is_loose(stage, extent, rough):
            return stage
        settings = replace(settings, prior=settings.fallback_prior)
        return _fit_readings(observations, mesh, edge, settings, None, rough)

    if settings.mesh is not None:
        return fit(settings.mesh, typical_edge(settings.mesh, observations.points), None, False)
    if not observations.has_field:
        return fit(*graded_mesh(points, extent, extent), None, False)

    phi, stage, last_edge = settings.fixed.get("phi", max(extent / 20, observations.min_phi)), None, 0.0
    for _ in range(0 if "phi" in settings.fixed else 5):
        mesh, edge = graded_mesh(points, max(phi / _PILOT_EDGES_IN_PHI, finest_edge), phi, settings.max_nodes // 3 + 50)
        if abs(edge - last_edge) < 0.25 * edge:
            break
        stage, last_edge = fit(mesh, edge, stage, True), edge
        phi = stage.optimum.values["phi"]
        if 1.4 < phi / edge < 8:
            break
    for _ in range(3):
        mesh, edge = build(phi, EDGES_IN_PHI, settings.max_nodes)
        if stage is not None and stage.assembled.surface.operators.mesh.size == mesh.size and edge == last_edge:
            stage = fit(stage.assembled.surface.operators.mesh, edge, stage, False)
            break
        stage, last_edge = fit(mesh, edge, stage, False), edge
        ratio, phi = stage.optimum.values["phi"] / phi, stage.optimum.values["phi"]
        if 0.7 < ratio < 2:
            break
    assert stage is not None
    return stage


def typical_edge(mesh: Mesh, points: np.ndarray) -> float:
    """The edge of an equilateral triangle as large as the median one that holds a point."""
    return float(np.sqrt(np.median(mesh.areas[mesh.locate(points).triangle]) / np.sqrt(3 / 16)))


class JointFit(NamedTuple):
    stage: Stage
    #: How much higher its log likelihood is than that of the same model without the links.
    gain: float


def fit_joint(observations: Observations, sampling: Sampling, ignorable: Stage, settings: Settings) -> JointFit:
    """Fit the sampling on its own, and then together with the readings."""
    surface, of_readings = ignorable.assembled.surface, ignorable.optimum
    guess = Guess(values=of_readings.values, blocks=ignorable.blocks)
    starts: dict[str, Any] = {}
    for part in filter(None, (sampling.simpler(), sampling)):
        model = Model()
        means = {item.name: item.prior_means for item in part.add_to(model, surface, guess, linked=False)}
        latent = model.latent_from({**means, **guess.blocks})
        rough = part is not sampling
        _, of_sampling = _solve(model, "Fitting the sampling", settings, latent=latent, rough=rough, **starts)
        blocks = _blocks(model, of_sampling)
        guess = Guess(values={**guess.values, **of_sampling.values}, blocks={**guess.blocks, **blocks})
        starts = {"start": of_sampling.values, "curvature": of_sampling.curvature}

    assembled = observations.reassemble(surface)
    own_coefficients = sampling.add_to(assembled.model, assembled.surface, guess, linked=True)
    curvature = Curvature(
        names=of_readings.curvature.names + of_sampling.curvature.names,
        matrix=block_diag(of_readings.curvature.matrix, of_sampling.curvature.matrix),
    )
    latent = assembled.model.latent_from(guess.blocks)
    marginal, optimum = _solve(
        assembled.model, "Fitting both together", settings, start=guess.values, latent=latent, curvature=curvature
    )
    stage = Stage(assembled, marginal, optimum, coefficients=[assembled.surface.coefficients, *own_coefficients])
    return JointFit(stage, gain=of_readings.evaluation.nll + of_sampling.evaluation.nll - optimum.evaluation.nll)
