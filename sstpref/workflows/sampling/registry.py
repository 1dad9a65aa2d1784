"""Each sampling model, set up from the readings. None stands for ignorable sampling."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sstpref.errors import InputError, warn
from sstpref.geometry.quadrature import tile
from sstpref.models.families import ROBUST_FREEDOM
from sstpref.models.sampling.base import Sampling
from sstpref.models.sampling.movement import Movement
from sstpref.models.sampling.point_process import PointProcess
from sstpref.models.sampling.site_selection import SiteSelection
from sstpref.models.surface import Column
from sstpref.workflows.options import Options
from sstpref.workflows.prepare.covariates import Scattered
from sstpref.workflows.prepare.defaults import Specification, cell_areas, covariate_sources
from sstpref.workflows.prepare.mean import Mean
from sstpref.workflows.prepare.track_rules import find_steps

MIN_STEPS = 10
_DOMAIN_CELLS = 5000


@dataclass(frozen=True)
class Setup:
    """A sampling model, and what the fit should record about it."""

    sampling: Sampling | None
    facts: dict[str, Any] = field(default_factory=dict)


def survey_cells(specification: Specification, options: Options) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The centres, sizes and whether sampled, if the input is a table of cells. Rows at one place are one cell."""
    readings = specification.readings
    if not options.has_cells and (readings.visited.all() or options.domain is not None):
        return None
    centres, first, cell = np.unique(readings.points, axis=0, return_index=True, return_inverse=True)
    return centres, cell_areas(readings, options)[first], np.bincount(cell.ravel(), readings.visited) > 0


def _movement(specification: Specification, options: Options) -> Setup:
    readings, observations = specification.readings, specification.observations
    assert readings.track is not None and readings.rules is not None
    steps, counts = find_steps(readings.track, readings.rules)
    facts: dict[str, Any] = {"steps": int(steps.origin.size), "step_counts": counts}
    if steps.origin.size < MIN_STEPS or not steps.velocity.any():
        warn(
            f"{readings.source} has {steps.origin.size} usable steps, too few to show any preference ({MIN_STEPS} is "
            "the least), so the map ignores how the sites were chosen."
        )
        return Setup(None, facts)
    offset = options.temperature_offset
    if offset is None:
        # A margin of one standard deviation keeps T + c positive in water colder than any that was visited.
        lowest = float(np.quantile(readings.value, 0.001) - readings.value.std())
        offset = 0.0 if options.is_paper else math.ceil(10 * max(-lowest, 0.0)) / 10
    starts, days = readings.points[steps.origin], None if readings.days is None else readings.days[steps.origin]
    slopes = specification.mean.slopes(starts, days, observations.extent / 2000)
    freedom = ROBUST_FREEDOM if options.robust in (True, "steps") else None
    other_drift = not options.is_paper if options.other_drift is None else options.other_drift
    movement = Movement(
        steps, readings.points, observations.design.rows(steps.origin), slopes, offset, other_drift, freedom
    )
    level = float(np.median(readings.value)) + offset
    return Setup(movement, {**facts, "temperature_offset": offset, "toward_high": level < 0})


def _selection_parts(
    specification: Specification, options: Options, points: np.ndarray, level: float
) -> tuple[Any, ...]:
    """The arguments that every ``SurveySampling`` takes."""
    readings = specification.readings
    own = Mean(readings.frame, covariates=covariate_sources(readings, options.selection_covariates))
    raw, design = own.design(points), specification.mean.design(points)
    shared = np.array([column.group in options.shared for column in specification.mean.columns])
    if not (np.isfinite(raw.matrix).all() and np.isfinite(design.matrix[:, shared]).all()):
        raise InputError(
            "A covariate of the choice of sites has gaps in the study area. Give one that covers all of it."
        )
    own = own.centred(raw, Column("selection_mu", 10.0, level, "1"), 1.0, "selection_")
    design = design._replace(matrix=np.nan_to_num(design.matrix))
    return points, own.design(points), own.columns, design, options.shared, options.alpha_trend, set(options.fixed)


def _point_process(specification: Specification, options: Options) -> Setup:
    import shapely

    readings = specification.readings
    columns = [item.name for item in specification.mean.covariates if isinstance(item.source, Scattered)]
    columns = [name for name in columns if name in options.shared]
    columns += [name for name, source in options.selection_covariates.items() if source is None]
    if columns and readings.visited.all():
        raise InputError(
            f"The choice of sites depends on {columns[0]!r}, which is known only at the sites. Give it as a grid over "
            f"the domain: {{{columns[0]!r}: 'field.nc'}}."
        )
    sites = readings.points[readings.visited]
    centres, areas = tile(readings.frame.domain, _DOMAIN_CELLS)
    level = math.log(len(sites) / shapely.area(readings.frame.domain))
    parts = _selection_parts(specification, options, np.concatenate([sites, centres]), level)
    return Setup(PointProcess(*parts, np.concatenate([np.zeros(len(sites)), areas])), {"toward_high": True})  # type: ignore[call-arg]


def _site_selection(specification: Specification, options: Options) -> Setup:
    cells = survey_cells(specification, options)
    assert cells is not None
    centres, _, sampled = cells
    if sampled.all():
        raise InputError(
            f"Every cell read from {specification.readings.source} has a response, so none was passed over. Add the "
            "unsampled cells, with a missing response. If there is a time, read with columns={'time': None} "
            "(--column time=). Or use sampling='point-process' with a domain."
        )
    parts = _selection_parts(specification, options, centres, math.log(sampled.sum() / (~sampled).sum()))
    return Setup(SiteSelection(*parts, sampled), {"toward_high": True})  # type: ignore[call-arg]


SAMPLINGS: dict[str, Callable[[Specification, Options], Setup]] = {
    "movement": _movement,
    "ignorable": lambda specification, options: Setup(None),
    "point-process": _point_process,
    "site-selection": _site_selection,
}
