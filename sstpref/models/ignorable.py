"""The fit of the readings alone, on meshes that pilot fits have sized."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from sstpref.geometry.grading import graded_mesh
from sstpref.geometry.mesh import Mesh
from sstpref.geometry.quadrature import spacing
from sstpref.laplace.optimise import Curvature, Optimum
from sstpref.models.dense import DenseFit
from sstpref.models.evolution import Plan, plan_evolution
from sstpref.models.fields.matern import MaternOperators
from sstpref.models.observations import Observations
from sstpref.models.stages import Settings, Stage, solve
from sstpref.models.surface import Layer

#: Mesh edges in one φ: the target, and a rough fit's.
EDGES_IN_PHI, _ROUGH_EDGES_IN_PHI = 5.0, 2.5
#: The target beside an evolving field, where each static node costs far more.
_SHARED_EDGES_IN_PHI = 3.5
THIN_READINGS = 50
_OF_THE_FIELDS = ("sigma", "phi", "sigma_evolving", "phi_evolving", "memory")
#: In log likelihood. The errors' parameters are then within a third of a standard error, which a map does not notice.
_ERRORS_TOLERANCE = 0.05
#: About the share of a field's standard deviation that a mesh with edges of one φ leaves out.
_LEFT_OUT = 0.4
#: The first guess at φ, and the least mesh edge, as shares of the data's extent.
_FIRST_PHI, _LEAST_EDGE = 1 / 20, 1 / 5000
#: The standard error of log φ past which the data has not pinned it down.
_LOOSE_PHI = 0.7


def fit_ignorable(observations: Observations, cover: np.ndarray, finest_edge: float, settings: Settings) -> Stage:
    """Fit the readings alone, on a mesh that is fine at them and at ``cover``."""
    points = np.concatenate([observations.points, cover])
    finest_edge = max(finest_edge, spacing(observations.points) / 10, observations.extent * _LEAST_EDGE)
    if len(observations.points) < THIN_READINGS:
        settings = replace(settings, prior=settings.prior or settings.fallback_prior)
    if settings.evolution is not None:
        if settings.progress:
            settings.progress("Looking for change in time")
        if plan := plan_evolution(observations, settings.evolution, settings.smoothness, settings.fixed):
            return _fit_evolving(observations, points, finest_edge, plan, settings)
    return _fit_static(observations, points, finest_edge, settings)


def _on_ladder(edge: float) -> float:
    """On a ladder of sizes, rounding error in a pilot cannot change the mesh."""
    return float(2 ** (np.round(8 * np.log2(edge)) / 8))


def _fit_readings(
    observations: Observations,
    mesh: Mesh,
    edge: float,
    settings: Settings,
    *,
    earlier: Stage | None = None,
    rough: bool = False,
    plan: Plan | None = None,
) -> Stage:
    operators = None if earlier is None else earlier.assembled.surface.operators
    if operators is None or operators.mesh is not mesh:
        operators = MaternOperators(mesh, settings.smoothness, settings.solver)
    evolving = None
    if plan is not None:
        own = MaternOperators(plan.field.mesh, plan.field.smoothness, settings.solver)
        evolving = Layer(field=plan.field, operators=own, edge=plan.edge, beliefs=plan.beliefs, start=plan.pilot.values)
    assembled = observations.assemble(operators, edge, settings.prior, evolving)
    blocks = observations.first_guess(assembled.surface)
    starts: dict[str, Any] = {} if plan is None else {"start": _first_values(plan)}
    if earlier is not None:
        blocks, starts = earlier.blocks, {"start": earlier.optimum.values, "curvature": earlier.optimum.curvature}
        if observations.has_field:
            blocks["field"] = earlier.assembled.surface.operators.mesh.interpolation(mesh.nodes) @ blocks["field"]
    label, latent = "Sizing the mesh" if rough else "Fitting the readings", assembled.model.latent_from(blocks)
    marginal, optimum = solve(assembled.model, label, settings, latent=latent, rough=rough, **starts)
    return Stage(assembled, marginal, optimum, [assembled.surface.coefficients])


def _fit_evolving(
    observations: Observations, points: np.ndarray, finest_edge: float, plan: Plan, settings: Settings
) -> Stage:
    """On tracks, the fields keep the pilot's parameters, and only the errors' are estimated again.

    A track's close pairs would otherwise outweigh all the rest. They see mostly what the coarse mesh leaves out, and
    they shorten the memory to make up for it, which worsens the map.
    """
    if settings.mesh is not None:
        mesh, edge = settings.mesh, typical_edge(settings.mesh, observations.points)
    else:
        phi = plan.pilot.values["phi"]
        edge = settings.edge or max(_on_ladder(min(phi, observations.extent / 4) / _SHARED_EDGES_IN_PHI), finest_edge)
        mesh, edge = graded_mesh(points, edge, phi, settings.max_nodes)
    if observations.track_starts is None or settings.prior is not None:
        return _fit_readings(observations, mesh, edge, settings, plan=plan)
    kept = {name: plan.pilot.values[name] for name in _OF_THE_FIELDS if name not in settings.fixed}
    settings = replace(settings, fixed={**settings.fixed, **kept}, tolerance=_ERRORS_TOLERANCE)
    stage = _fit_readings(observations, mesh, edge, settings, plan=plan)
    return replace(stage, optimum=_with_estimates(stage, plan.pilot, list(kept)))


def _first_values(plan: Plan) -> dict[str, float]:
    """The pilot's, but the error along the tracks must also hold what the mesh leaves out."""
    values = dict(plan.pilot.values)
    if "sigma_track" in values:
        left_out = _LEFT_OUT * values["sigma_evolving"] * min(plan.edge / values["phi_evolving"], 1.5)
        values["sigma_track"] = float(np.hypot(values["sigma_track"], left_out))
    return values


def _with_estimates(stage: Stage, pilot: DenseFit, names: list[str]) -> Optimum:
    """The optimum, with these parameters as the pilot's estimates and not as known, so that their errors count."""
    optimum, parameters = stage.optimum, stage.marginal.model.parameters
    places = [list(pilot.values).index(name) for name in names]
    from_logs = np.array([optimum.values[name] / parameters[name].stretch(optimum.values[name]) for name in names])
    covariance = pilot.covariance[np.ix_(places, places)] * np.outer(from_logs, from_logs)
    every = optimum.curvature.names + names
    return replace(
        optimum,
        evaluation=stage.marginal.evaluate(optimum.values, optimum.evaluation.mode, every),
        curvature=Curvature(every, block_diag(optimum.curvature.matrix, np.linalg.pinv(covariance)), measured=False),
        covariance=block_diag(optimum.covariance, covariance),
        at_bound=optimum.at_bound | {name: side for name, side in pilot.at_bound.items() if name in names},
    )


def _field_is_loose(stage: Stage, extent: float, rough: bool) -> bool:
    """Whether maximum likelihood has failed to pin the field's scale or size down."""
    optimum = stage.optimum
    if "sigma" in optimum.at_bound or ("phi" in optimum.at_bound and optimum.values["phi"] > 0.9 * extent):
        return True
    variances = dict(zip(optimum.curvature.names, np.diag(optimum.covariance), strict=True))
    stuck = "phi" in optimum.at_bound and not stage.assembled.surface.scales.is_at_limit(optimum.values["phi"])
    return not rough and (stuck or variances.get("phi", 0.0) > _LOOSE_PHI**2 or not optimum.converged)


def _fit_static(observations: Observations, points: np.ndarray, finest_edge: float, settings: Settings) -> Stage:
    """Rough fits on coarse meshes find φ. Full fits follow until the mesh suits the φ that they find."""
    extent = observations.extent

    def fit(mesh: Mesh, edge: float, *, earlier: Stage | None = None, rough: bool = False) -> Stage:
        nonlocal settings
        stage = _fit_readings(observations, mesh, edge, settings, earlier=earlier, rough=rough)
        if settings.prior or not settings.fallback_prior or not _field_is_loose(stage, extent, rough):
            return stage
        settings = replace(settings, prior=settings.fallback_prior)
        return _fit_readings(observations, mesh, edge, settings, rough=rough)

    if settings.mesh is not None:
        return fit(settings.mesh, typical_edge(settings.mesh, observations.points))
    if not observations.has_field:
        return fit(*graded_mesh(points, extent, extent))

    is_held = "phi" in settings.fixed
    phi, stage, last_edge = settings.fixed.get("phi", max(extent * _FIRST_PHI, observations.min_phi)), None, 0.0
    for _ in range(0 if is_held else 5):
        mesh, edge = graded_mesh(points, max(phi / _ROUGH_EDGES_IN_PHI, finest_edge), phi, settings.max_nodes // 3 + 50)
        if abs(edge - last_edge) < 0.25 * edge:
            break
        stage, last_edge = fit(mesh, edge, earlier=stage, rough=True), edge
        phi = stage.optimum.values["phi"]
        if 1.4 < phi / edge < 8:
            break
    for _ in range(3):
        needed = _on_ladder(np.clip(extent / 8, phi / 30, phi / EDGES_IN_PHI))
        edge = settings.edge or max(needed, 0.0 if is_held else finest_edge)
        mesh, edge = graded_mesh(points, edge, phi, settings.max_nodes)
        if stage is not None and stage.assembled.surface.operators.mesh.size == mesh.size and edge == last_edge:
            return fit(stage.assembled.surface.operators.mesh, edge, earlier=stage)
        stage, last_edge = fit(mesh, edge, earlier=stage), edge
        ratio, phi = stage.optimum.values["phi"] / phi, stage.optimum.values["phi"]
        if 0.7 < ratio < 2:
            break
    assert stage is not None
    return stage


def typical_edge(mesh: Mesh, points: np.ndarray) -> float:
    """The edge of an equilateral triangle as large as the median one that holds a point."""
    return float(np.sqrt(np.median(mesh.areas[mesh.locate(points).triangle]) / np.sqrt(3 / 16)))
