"""Which mean a fit starts from: the atlas, a field of the user's, or a trend and a season alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sstpref.errors import InputError
from sstpref.io.grids.atlas import MAX_DEPTH
from sstpref.models.families import FAMILIES
from sstpref.workflows.options import Options
from sstpref.workflows.prepare.covariates import Gridded
from sstpref.workflows.prepare.data import Readings
from sstpref.workflows.prepare.defaults import covariate_sources
from sstpref.workflows.prepare.mean import GEOGRAPHIC_TRENDS, SEASON_SPAN, SEAWATER, Mean
from sstpref.workflows.prepare.variability import log_variability

#: In °C, the coldest that a map gets, unless the readings are colder.
_COLDEST = -2.0
_COEFFICIENTS = ("mu", "trend_", "season_")


def open_mean(readings: Readings, options: Options) -> Mean:
    """The mean's parts, with gridded fields read, but not yet centred."""
    frame = readings.frame
    if options.trend in GEOGRAPHIC_TRENDS and frame.projection.crs is None:
        raise InputError("That trend needs latitudes, and this data has no CRS. Use trend='plane', or give crs=.")
    if options.seasonal and frame.period is None:
        raise InputError(f"A seasonal term needs dates, and {readings.source} has none. Leave seasonal out.")
    kind = _kind(readings, options)
    if kind == "atlas":
        background = Gridded.atlas(frame)
    elif kind == "own":
        linear = options.preset is not None
        background = Gridded.open(options.background, "background", frame, frame.is_temperature, linear=linear)
    else:
        background = None

    ocean, placed = frame.is_temperature and not options.is_paper, frame.projection.crs is not None
    by_default = ocean and options.preset is None and not _sets_the_mean(options)
    refined = kind == "atlas" or (kind == "own" and by_default)
    usual_trend = placed and (background is None or by_default)
    long_enough = readings.days is not None and np.ptp(readings.days) >= SEASON_SPAN
    usual_season = long_enough and (background is None or background.stamps.size == 1 or (refined and by_default))
    mean = Mean(
        frame=frame,
        trend=options.trend or ("curved" if ocean and usual_trend else "none"),
        seasonal=bool(ocean and usual_season) if options.seasonal is None else options.seasonal,
        covariates=covariate_sources(readings, options.covariates),
        background=background,
        is_atlas=kind == "atlas",
        refined=refined,
    )
    if refined and placed and background is not None:
        mean = replace(mean, variability=log_variability(background, frame))
    if placed and (refined or (by_default and options.background is None)):
        mean = replace(mean, limits=_limits(readings.value[readings.visited]))
    return mean


def _sets_the_mean(options: Options) -> bool:
    """Whether the user has said what the mean is to be, which the atlas would then change."""
    holds = any(name.startswith(_COEFFICIENTS) for name in options.fixed)
    return holds or options.trend is not None or options.seasonal is not None


def _kind(readings: Readings, options: Options) -> str:
    frame, asked = readings.frame, options.background
    word = asked if isinstance(asked, str) and asked in ("atlas", "none") else None
    if word == "none":
        return word
    is_normal = FAMILIES[options.family].link == "identity"
    if asked is not None and not is_normal:
        raise InputError("background is for the gaussian family. Give that field as a covariate instead.")
    is_sea = frame.is_temperature and frame.projection.crs is not None
    if word == "atlas" and not is_sea:
        lack = "has no CRS. Give crs= (--crs), or" if frame.is_temperature else "is of something else:"
        raise InputError(f"The atlas is of sea temperatures, and {readings.source} {lack} leave background out.")
    if asked is not None:
        return word or "own"
    in_reach = (frame.depth or 0.0) <= MAX_DEPTH
    return (
        "atlas"
        if is_sea and is_normal and in_reach and options.preset is None and not _sets_the_mean(options)
        else "none"
    )


def _limits(values: np.ndarray) -> tuple[float, float] | None:
    """What a map of seawater is held within. None if the readings, spikes apart, are of something else."""
    coldest, warmest = np.quantile(values, [0.01, 0.99]) if values.size else (-np.inf, np.inf)
    return (min(_COLDEST, float(coldest)), SEAWATER[1]) if SEAWATER[0] <= coldest and warmest <= SEAWATER[1] else None
