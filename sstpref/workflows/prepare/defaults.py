"""From options and readings to the arrays that the models take. Here the defaults are chosen."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sstpref.errors import InputError, warn
from sstpref.geometry.mesh import Mesh
from sstpref.models.evolution import Evolution
from sstpref.models.families import FAMILIES, Family, Response, StudentT
from sstpref.models.fields.matern import practical_range
from sstpref.models.observations import Observations
from sstpref.models.stages import Settings
from sstpref.models.surface import Column, Design
from sstpref.workflows.options import MAX_NODES, Options
from sstpref.workflows.prepare.covariates import Gridded, Scattered, When
from sstpref.workflows.prepare.data import Readings
from sstpref.workflows.prepare.mean import Covariate, Mean

EVOLVING_PARAMETERS = {"sigma_evolving", "phi_evolving", "memory"}
MIN_READINGS = 5
MAX_READINGS = 1_000_000
#: In km. Ocean eddies are smaller than this, and come and go within a deployment.
EDDY_RANGE = 300.0
#: In °C. The best tags are calibrated to about this, so no independent error is estimated to be less.
TAG_ERROR = 0.02
#: With fewer readings than this, or over fewer days, the data is not asked whether the field evolves.
_EVOLVING_READINGS, _EVOLVING_DAYS = 100, 4.0
#: However sparse the tracks, the data spans this many of the field's least range.
_RANGES_IN_EXTENT = 12
#: As a share of the data's extent.
_SLOPE_STEP = 1 / 2000


@dataclass(frozen=True)
class Specification:
    readings: Readings
    mean: Mean
    observations: Observations

    def slopes(self, rows: np.ndarray) -> list[Design]:
        """The derivatives of the mean's design along x and y, at these readings."""
        days = self.readings.days
        step = self.observations.extent * _SLOPE_STEP
        return self.mean.slopes(self.readings.points[rows], None if days is None else days[rows], step)


def family_of(name: str, robust: bool | str) -> Family:
    return StudentT() if robust in (True, "readings") else FAMILIES[name]


def covariate_sources(readings: Readings, wanted: Mapping[str, Any]) -> list[Covariate]:
    """A name alone means a column of the input; anything else is a gridded field."""
    found = []
    for name, source in wanted.items():
        if source is None:
            values = readings.column(name, "a covariate")
            known = np.isfinite(values)
            if not known.any():
                raise InputError(f"The column {name!r} of {readings.source} is empty. Leave that covariate out.")
            found.append(Covariate(name, Scattered(readings.points[known], values[known])))
        else:
            found.append(Covariate(name, Gridded.open(source, name, readings.frame, False)))
    return found


def own_columns(readings: Readings, mean: Mean) -> dict[str, np.ndarray]:
    """Each row's own values of the covariates that are columns."""
    return {name: readings.column(name, "a covariate") for name in mean.column_covariates}


def cell_areas(readings: Readings, options: Options) -> np.ndarray:
    if options.area is None:
        return np.ones(len(readings.points))
    areas = readings.column(options.area, "the cells' area")
    if not (areas >= 0).all():
        raise InputError(f"{readings.source}: {options.area!r} is missing or negative in some rows. Give each an area.")
    return areas


def response_of(readings: Readings, options: Options) -> tuple[Response, np.ndarray]:
    """Every row's response and log(effort). They are checked where there is a response."""
    table, visited, value = readings.table, readings.visited, readings.value
    family, name = FAMILIES[options.family], readings.frame.response.name
    if options.family == "binomial" and "trials" not in table:
        raise InputError(
            f"{readings.source} has no trials for a binomial response. Name the column with "
            "columns={'trials': NAME} (--column trials=NAME), or use family='bernoulli' for 0 or 1."
        )
    response = Response(
        value, readings.column("trials", "trials") if options.family == "binomial" else np.ones(value.size)
    )
    if (wrong := visited & ~family.allows(response)).any():
        raise InputError(
            f"{readings.source}: a {options.family} response must be {family.support}, but {name!r} is not in "
            f"{wrong.sum()} of its rows (the first is {value[wrong][0]:g}). Correct them, or choose another family."
        )
    if family.link == "identity":
        if "effort" in table:
            warn("Effort scales counts and amounts. The gaussian family ignores it.")
        return response, np.zeros(value.size)
    effort = readings.column("effort", "effort") if "effort" in table else np.ones(value.size)
    effort = np.where(visited, effort * cell_areas(readings, options), 1.0)
    if not (effort > 0).all():
        raise InputError(
            f"{readings.source}: the effort or area is missing, zero or negative in {(~(effort > 0)).sum()} rows that "
            "have a response. Give them an effort, or blank their response."
        )
    return response, np.log(effort)


def covered(readings: Readings, mean: Mean) -> Readings:
    """Without the readings at which a covariate or the background has no value."""
    design = mean.design(readings.points, readings.days, own_columns(readings, mean))
    known = np.isfinite(design.matrix).all(axis=1) & np.isfinite(design.offset)
    if not known[readings.visited].any():
        raise InputError("A covariate or the background has no value at any reading. Give one that covers the data.")
    return readings.only(known | ~readings.visited, "no value of a covariate or the background")


def specify(readings: Readings, mean: Mean, options: Options) -> Specification:
    response, exposure = response_of(readings, options)
    rows = readings.observed
    points, days = readings.points[rows], None if readings.days is None else readings.days[rows]
    response, exposure = Response(response.value[rows], response.trials[rows]), exposure[rows]
    _check_enough(readings, points, response, options)

    given = {name: values[rows] for name, values in own_columns(readings, mean).items()}
    family = family_of(options.family, options.robust)
    if not mean.columns:
        mean = _centred(mean, points, days, given, family.linked(response) - exposure, options)
    design = mean.design(points, days, given)

    track_starts = _track_starts(readings, options)
    corners = np.reshape(readings.frame.domain.bounds, (2, 2)) if options.facts.needs_domain else points
    # With sparse counts the level's joint mode with the field is a poor estimate, so it is not integrated out.
    outer = {*options.fixed, *(["mu"] if options.is_paper or family.discrete else [])}
    min_range = _min_range(readings, points, track_starts, options)
    observations = Observations(
        points=points,
        response=response,
        family=family,
        design=design,
        columns=mean.columns,
        exposure=exposure,
        extent=float(np.hypot(*np.ptp(corners, axis=0))) or 10 * options.fixed["phi"],
        track_starts=track_starts,
        detection=_log_detection(options.detection),
        outer=outer,
        has_field=options.field,
        min_phi=min_range / practical_range(1.0, options.field_smoothness),
        min_tau=TAG_ERROR
        if options.preset is None and mean.frame.is_temperature and mean.frame.projection.crs
        else 0.0,
    )
    return Specification(readings=readings, mean=mean, observations=observations)


def _track_starts(readings: Readings, options: Options) -> np.ndarray | None:
    """Marks each animal's first reading, if the model is to have an error along the tracks."""
    track, wanted = readings.track, options.along_track
    if wanted and (track is None or options.family != "gaussian"):
        raise InputError("along_track needs times, tracks and the gaussian family. Leave it out.")
    if wanted is None:
        on_tracks = readings.rules is not None and options.family == "gaussian" and not options.is_paper
        wanted = on_tracks and options.fixed.get("sigma_track") != 0
    if not wanted or track is None:
        return None
    starts = np.diff(track.animal[readings.observed], prepend=-1) != 0
    mostly_single_readings = starts.mean() > 0.5
    return None if mostly_single_readings and options.along_track is None else starts


def _min_range(readings: Readings, points: np.ndarray, track_starts: np.ndarray | None, options: Options) -> float:
    """The field is the water that animals share. What is finer than the gaps between them is left to the tracks' error.

    Without this limit, the many close pairs along each track pull the field down to the scale of passing eddies, and
    the map between the tracks is then far too sure of itself.
    """
    frame = readings.frame
    extent = float(np.hypot(*np.ptp(points, axis=0)))
    if options.min_range is not None:
        if options.min_range > extent:
            raise InputError(
                f"min_range is {options.min_range:g}, but the data spans only {extent:.4g}. Give it in km."
            )
        return options.min_range
    if track_starts is None or not (frame.is_temperature and frame.projection.crs and frame.period):
        return 0.0
    limit = min(EDDY_RANGE, extent / _RANGES_IN_EXTENT)
    # One reading from each square visited, so that a crowded colony counts no more than its area.
    spread = np.unique(np.floor(points / max(limit / 4, 1e-9)), axis=0, return_index=True)[1]
    animal, gaps = np.cumsum(track_starts), []
    for index in spread[:: max(1, spread.size // 200)]:
        gaps.append(np.hypot(*(points[animal != animal[index]] - points[index]).T).min(initial=np.inf))
    return min(limit, 4 * float(np.median(gaps)))


def _centred(
    mean: Mean, points: np.ndarray, days: When, given: Mapping[str, np.ndarray], linked: np.ndarray, options: Options
) -> Mean:
    covariates = []
    for item in mean.covariates:
        values = given[item.name] if item.name in given else item.source.at(mean.frame, points, days)
        span = (float(values.min()), float(values.max())) if item.name in options.smooth else None
        covariates.append(replace(item, span=span))
    mean = replace(mean, covariates=covariates)
    if mean.variability is not None:
        mean = replace(mean, usual_variability=float(np.nanmean(mean.variability.at(mean.frame, points, None))))
    raw = mean.design(points, days, given)
    anomaly = linked - raw.offset
    size = max(float(anomaly.std()), options.fixed.get("sigma", 1e-9) if options.family == "gaussian" else 1.0)
    return mean.centred(raw, Column("mu", 10 * size, float(anomaly.mean())), size)


def _check_enough(readings: Readings, points: np.ndarray, response: Response, options: Options) -> None:
    source, name, count = readings.source, readings.frame.response.name, len(points)
    if count > MAX_READINGS:
        raise InputError(f"{source} has {count:,} readings, and a fit takes {MAX_READINGS:,}. Narrow the box or dates.")
    if count and {"sigma", "phi", "tau"} <= set(options.fixed):
        return
    if count < MIN_READINGS:
        raise InputError(
            f"{source} has too few readings for a map: {count}, where {MIN_READINGS} is the least and 50 or more is "
            "better. Add tracks, or widen the box, the dates or the depth tolerance."
        )
    if len(np.unique(points, axis=0)) < 3:
        raise InputError(f"The readings in {source} are from under three places, which cannot make a map. Add tracks.")
    shares = response.value / np.maximum(response.trials, 1)
    if np.ptp(shares) <= 1e-9 * np.abs(shares).max():
        raise InputError(
            f"{name!r} is constant in {source}, at {shares[0]:g}, so there is no field to map. Check that it is the "
            "right column, and that the sensor was not stuck."
        )


def _log_detection(detection: Any) -> tuple[float, float] | None:
    """The log-normal with the given mean and standard deviation."""
    if detection is None:
        return None
    chance, sd = detection if np.ndim(detection) else (detection, 0.0)
    variance = math.log1p((sd / chance) ** 2)
    return math.log(chance) - variance / 2, math.sqrt(variance)


def settings_for(specification: Specification, options: Options, progress: Callable[[str], None] | None) -> Settings:
    observations = specification.observations
    prior = observations.default_prior()
    if isinstance(options.priors, Mapping):
        short, large = options.priors.get("range", prior[:2]), options.priors.get("sigma", prior[2:])
        prior = type(prior)(*short, *large)  # type: ignore[call-arg]
    free = observations.has_field and not {"sigma", "phi"} <= set(options.fixed)
    nodes = MAX_NODES if options.mesh_edge else int(np.clip(10 * len(observations.points), 30_000, 120_000))
    if options.mesh_edge and observations.extent > 1e5 * options.mesh_edge:
        raise InputError(f"mesh_edge {options.mesh_edge:g} is far too short for data {observations.extent:.4g} across.")
    # An empty dict chooses nothing, so the data still decides.
    undecided = options.priors is None or options.priors == {}
    return Settings(
        smoothness=options.field_smoothness,
        fixed=options.fixed,
        max_nodes=int(options.max_nodes or nodes),
        edge=options.mesh_edge,
        mesh=None if options.mesh is None else _own_mesh(options.mesh, specification.readings.points),
        prior=prior if options.priors and free else None,
        fallback_prior=prior if undecided and free and not options.is_paper else None,
        evolution=_evolution(specification, options),
        solver=options.solver,
        progress=progress,
    )


def _evolution(specification: Specification, options: Options) -> Evolution | None:
    """None if the field is to stay frozen."""
    when, source = specification.observations.design.when, specification.readings.source
    span = float(np.ptp(when)) if isinstance(when, np.ndarray) else 0.0
    required = options.evolving
    if required is None and (
        options.evolving_edge or options.evolving_step or EVOLVING_PARAMETERS & set(options.fixed)
    ):
        required = True
    if required and not (span > 0 and options.field):
        raise InputError(
            f"An evolving field needs a field, and readings on several dates, which {source} lacks. Leave evolving out."
        )
    if required is None:
        # Whoever has sized the static field by hand means it to be the only one.
        by_hand = options.mesh is not None or options.mesh_edge or {"sigma", "phi"} & set(options.fixed)
        enough = span >= _EVOLVING_DAYS and len(specification.observations.points) >= _EVOLVING_READINGS
        if by_hand or not enough or not options.field or options.preset is not None:
            return None
    elif not required:
        return None
    return Evolution(required=bool(required), edge=options.evolving_edge, step=options.evolving_step)


def _own_mesh(given: Any, points: np.ndarray) -> Mesh:
    form = "mesh must be (nodes, triangles): positions (n, 2) on the model's plane, and indices (t, 3) from zero."
    try:
        mesh = Mesh(np.array(given[0], dtype=float), np.array(given[1], dtype=np.int64))
        shaped = mesh.nodes.shape[1:] == (2,) and mesh.triangles.shape[1:] == (3,)
    except (TypeError, ValueError, IndexError, KeyError):
        raise InputError(form) from None
    if not (shaped and np.array_equal(np.unique(mesh.triangles), np.arange(mesh.size))):
        raise InputError(f"{form} Every node must be in a triangle.")
    with np.errstate(all="ignore"):
        if not (mesh.areas > 0).all():
            raise InputError("mesh has a triangle with no area. Remove it, or leave mesh out.")
    if outside := int((mesh.locate(points).triangle < 0).sum()):
        raise InputError(
            f"{outside} readings lie outside mesh. Its nodes must be in km of the fit's crs, if it has one."
        )
    return mesh


def describe_prior(settings_prior: Any, smoothness: int, units: str) -> str:
    short, chance, large, sigma_chance = settings_prior
    return (
        f"P(range < {short:.3g} {units}) = {chance:g} and P(sigma > {large:.3g}) = {sigma_chance:g}, "
        f"where the range is {practical_range(1.0, smoothness):.3g} phi"
    )
