"""One fit, at one set of positions."""

from __future__ import annotations

import copy
import difflib
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from sstpref.errors import FitError, InputError, warn
from sstpref.geometry.grading import graded_mesh
from sstpref.geometry.quadrature import tile
from sstpref.laplace.marginal import NoMode
from sstpref.laplace.sparse.threads import single_threaded
from sstpref.models.fields.matern import MaternOperators
from sstpref.models.posterior import Posterior, uncertain_directions
from sstpref.models.residuals import Residuals, examine
from sstpref.models.sampling.base import Guess, Sampling
from sstpref.models.stages import Settings, Stage, fit_ignorable, fit_joint
from sstpref.progress import Progress
from sstpref.workflows.estimate.checks import Evidence, run_checks
from sstpref.workflows.estimate.parameters import parameter_rows
from sstpref.workflows.options import Options
from sstpref.workflows.prepare.data import Readings
from sstpref.workflows.prepare.defaults import Specification, describe_prior, settings_for, specify
from sstpref.workflows.prepare.mean import Mean
from sstpref.workflows.record import Row
from sstpref.workflows.result.state import Cells, FitState
from sstpref.workflows.sampling.registry import SAMPLINGS, survey_cells


def _fit(specification: Specification, options: Options, progress: Progress) -> FitState:
    readings, observations = specification.readings, specification.observations
    setup = SAMPLINGS[options.sampling](specification, options)
    sampling, settings = setup.sampling, settings_for(specification, options, progress)
    _check_fixed(specification, sampling, settings, options)
    if progress:
        progress("Preparing the model (the first run after installing also compiles, for about 20 s)")
    cells = survey_cells(specification, options)
    # Totals are taken over the cells or the domain, so the mesh is fine there whichever sampling model is used.
    cover = readings.points[~readings.observed] if sampling is None else sampling.points
    if sampling is None and readings.frame.domain is not None and cells is None:
        cover = tile(readings.frame.domain, 2000)[0]
    finest_edge = 0.0 if sampling is None else sampling.finest_edge
    ignorable = final = fit_ignorable(observations, cover, finest_edge, settings)
    scales = ignorable.assembled.surface.scales
    if scales.prior and not settings.prior:
        units = readings.frame.units("{length}", True)
        warn(
            "The data is too thin to fix the field's range and size by maximum likelihood, so weak priors help: "
            f"{describe_prior(scales.prior, settings.smoothness, units)}. Set priors= (--priors) to change that."
        )

    columns: dict[str, np.ndarray] = {}
    facts, test = dict(setup.facts), None
    apart = together = _conclude(ignorable, specification)
    if sampling is not None:
        final, unlinked = fit_joint(observations, sampling, ignorable, settings)
        figures, columns = sampling.describe(final.marginal.model, final.optimum)
        together = _conclude(final, specification)
        rows = [{row["name"]: row for row in result[1]} for result in (together, apart)]
        shift = rows[0]["mu"]["estimate"] - rows[1]["mu"]["estimate"]
        facts.update(figures, alpha_std_error=rows[0]["alpha"]["std_error"], level_shift=shift)
        facts["ignorable_lcpo"] = apart[2].criteria["lcpo"]
        if not set(sampling.links) & set(options.fixed):
            statistic, freedom = max(2 * (unlinked - final.optimum.evaluation.nll), 0.0), len(sampling.links)
            test = {"statistic": statistic, "degrees_of_freedom": freedom, "p_value": float(chdtrc(freedom, statistic))}

    columns["residual"] = np.full(len(readings.points), np.nan)
    columns["residual"][readings.observed] = together[2].standardised
    criteria = {"preferential": together[2].criteria} if sampling is not None else {}
    record = {
        "options": options.record(),
        "counts": _counts(readings, facts),
        "model": _model_record(specification, final, facts, settings),
        "parameters": together[1],
        "ignorable_parameters": apart[1],
        "preference_test": test,
        "criteria": {**criteria, "ignorable": apart[2].criteria},
        "checks": run_checks(Evidence(specification, options, ignorable, final, together[2], facts)),
    }
    table = readings.table.assign({name: ("obs", values) for name, values in columns.items()})
    kept_cells = None if cells is None else Cells(*cells[:2])
    return FitState(specification.mean, [together[0]], [apart[0]], table, kept_cells, record)


def _conclude(stage: Stage, specification: Specification) -> tuple[Posterior, list[Row], Residuals]:
    frame, identity = specification.readings.frame, specification.observations.family.link == "identity"
    residuals = examine(stage.marginal, stage.optimum, stage.assembled.observed)
    moves = uncertain_directions(stage.marginal, stage.optimum)
    rows = parameter_rows(stage, moves[0], lambda template: frame.units(template, identity))
    posterior = Posterior.from_fit(stage.marginal, stage.optimum, stage.assembled.surface, moves)
    stage.marginal.release()
    return posterior, rows, residuals


def _check_fixed(specification: Specification, sampling: Sampling | None, settings: Settings, options: Options) -> None:
    """Refuse a fixed value that names no parameter, by building the whole model on a toy mesh."""
    if not options.fixed:
        return
    observations = specification.observations
    mesh, edge = graded_mesh(observations.points[:1], observations.extent, observations.extent / 4)
    operators = MaternOperators(mesh, settings.smoothness, settings.solver)
    everything = {column.name for column in observations.columns if not column.smoothing}
    model, surface, _ = replace(observations, outer=everything).assemble(operators, edge, None)
    if sampling is not None:
        starts = {name: parameter.start for name, parameter in model.parameters.items()}
        copy.copy(sampling).add_to(model, surface, Guess({**starts, "sigma_move": 1.0}, {}), True)
    # One set of values may serve the preferential and the ignorable fit, or fits with and without a term.
    idle = {"alpha", "sigma_move", "sigma_beta", "sigma_habitat", "sigma_heading"} if sampling is None else set()
    idle |= {"sigma_track"} if options.fixed.get("sigma_track") == 0 else set()
    for name, value in options.fixed.items():
        if name not in model.parameters and name not in idle:
            close = "".join(
                f" Did you mean {match!r}?" for match in difflib.get_close_matches(name, model.parameters, 1)
            )
            raise InputError(f"fixed names {name!r}, but this model has: {', '.join(model.parameters)}.{close}")
        parameter = model.parameters.get(name)
        if parameter and parameter.positive and (value < 0 or (value == 0 and not parameter.softness)):
            raise InputError(f"fixed gives {name} the value {value:g}. Give one above zero.")


def _counts(readings: Readings, facts: dict[str, Any]) -> dict[str, Any]:
    track = readings.track
    return {
        "rows_read": int(readings.table.attrs.get("rows_read", len(readings.points))),
        "dropped": dict(readings.dropped),
        "readings": int(readings.observed.sum()),
        "unsampled_cells": int((~readings.visited).sum()),
        "tracks": 0 if track is None else int(track.animal[-1]) + 1,
        "steps": facts.get("steps", 0),
        "not_steps": facts.get("step_counts", {}),
    }


def _model_record(
    specification: Specification, final: Stage, facts: dict[str, Any], settings: Settings
) -> dict[str, Any]:
    """What was fitted, with the defaults as the data decided them."""
    surface, mean, rules = final.assembled.surface, specification.mean, specification.readings.rules
    crs = mean.frame.projection.crs
    return {
        "crs": None if crs is None else crs.to_string(),
        "trend": mean.trend,
        "seasonal": mean.seasonal,
        "along_track": specification.observations.first is not None,
        "smoothness": settings.smoothness,
        "priors": surface.scales.prior and surface.scales.prior._asdict(),
        "temperature_offset": facts.get("temperature_offset"),
        "positive_alpha_is_toward_high": facts.get("toward_high"),
        "step_rules": rules and {name: value for name, value in vars(rules).items() if math.isfinite(value)},
        "mesh_nodes": surface.operators.mesh.size,
        "mesh_edge": float(surface.scales.edge),
        "solver": final.marginal.factor.solver,
        "negative_log_likelihood": final.optimum.evaluation.nll,
    }


def fit_once(readings: Readings, mean: Mean, options: Options, progress: Progress = None) -> FitState:
    with single_threaded():
        try:
            return _fit(specify(readings, mean, options), options, progress)
        except NoMode as error:
            raise FitError(
                f"The model could not be started on {readings.source}: {error}. Check any fixed values, "
                "or try sampling='ignorable' with priors=True."
            ) from None


def fit_task(task: tuple[Readings, Mean, Options]) -> FitState:
    """``fit_once`` for a pool of workers."""
    return fit_once(*task)
