"""Whether the readings agree with their background, the likely cause if not, and which mean then serves better."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sstpref.geometry.projection import LONLAT
from sstpref.io.grids.atlas import atlas_covers
from sstpref.io.grids.land import is_land
from sstpref.laplace.sparse.threads import single_threaded
from sstpref.models.pilot import static_error
from sstpref.workflows.options import Options
from sstpref.workflows.prepare.background import open_mean
from sstpref.workflows.prepare.data import Readings
from sstpref.workflows.prepare.defaults import specify
from sstpref.workflows.prepare.mean import SEAWATER, Mean
from sstpref.workflows.prepare.variability import USUAL_ANOMALY
from sstpref.workflows.record import Check

#: In °C, and in usual anomalies of that water. Past both of the first pair, the two means are compared.
_DOUBTFUL, _DOUBTFUL_ANOMALIES = 1.0, 2.0
#: Past both of these, no unusual year explains the readings.
_CONTRARY, _CONTRARY_ANOMALIES = 2.5, 3.0
#: One mean is clearly better with this share of the other's error. A contrary atlas has to be, to stay.
_CLEARLY_BETTER = 0.9
_MOST_READINGS = 2000


def weigh_background(readings: Readings, mean: Mean, options: Options) -> Mean:
    """The mean to fit, with the check ``background`` as its ``agreement``."""
    if not mean.refined or mean.background is None or mean.variability is None or not readings.visited.any():
        return mean
    rows = np.flatnonzero(readings.visited)
    rows = rows[:: 1 + rows.size // _MOST_READINGS]
    points, days, values = (
        readings.points[rows],
        None if readings.days is None else readings.days[rows],
        readings.value[rows],
    )
    anomaly = values - mean.background.at(mean.frame, points, mean.frame.period if days is None else days)
    usual = USUAL_ANOMALY * float(np.exp(np.nanmean(mean.variability.at(mean.frame, points, None))))
    misfit, name = _size(anomaly), "the atlas" if mean.is_atlas else "the background"
    lon, lat = mean.frame.projection.from_plane(points, LONLAT)
    inland = mean.is_atlas and atlas_covers(lon, lat, mean.frame.depth).mean() < 0.5
    shift = float(np.median(anomaly))
    side = "warmer" if shift > 0 else "colder"
    detail = f"the readings are {abs(shift):.2f} °C {side} than {name}, and typically {misfit:.2f} °C from it"
    if not inland and misfit <= max(_DOUBTFUL, _DOUBTFUL_ANOMALIES * usual):
        return replace(mean, agreement=Check("background", passed=True, detail=detail, advice=""))

    contrary = inland or misfit > max(_CONTRARY, _CONTRARY_ANOMALIES * usual)
    mean = replace(mean, is_off_level=True)
    falls_back = False
    if options.background is None:
        plain = replace(open_mean(readings, replace(options, background="none")), limits=mean.limits)
        threshold = 1 / _CLEARLY_BETTER if contrary else _CLEARLY_BETTER
        falls_back = inland or _error(readings, plain, options) < threshold * _error(readings, mean, options)
    if not (contrary or falls_back):
        return replace(
            mean, agreement=Check("background", passed=True, detail=f"{detail}, as in an unusual year", advice="")
        )

    cause, remedy = _cause(mean, lon, lat, days, values, anomaly)
    detail = "the atlas has no water where the readings are" if inland else detail
    outcome = f"{name.capitalize()} was kept"
    if falls_back:
        mean, outcome = plain, "A trend and a season were used in its place"
    elif options.background is None:
        outcome += ", since it still predicts better than a trend"
    advice = (
        f"{remedy} If the data is right, set background='none' (--background none), or give a background that suits it."
    )
    return replace(
        mean, agreement=Check("background", passed=False, detail=f"{detail}: {cause}. {outcome}", advice=advice)
    )


def _size(anomaly: np.ndarray) -> float:
    """A root mean square that a few spikes do not sway."""
    return float(np.sqrt(np.mean(np.minimum(anomaly**2, np.quantile(anomaly**2, 0.95)))))


def _error(readings: Readings, mean: Mean, options: Options) -> float:
    with single_threaded():
        return static_error(specify(readings, mean, options).observations, options.field_smoothness)


def _cause(
    mean: Mean, lon: np.ndarray, lat: np.ndarray, days: np.ndarray | None, values: np.ndarray, anomaly: np.ndarray
) -> tuple[str, str]:
    """The likeliest cause, and what to do about it."""
    assert mean.background is not None
    slips = {
        "the longitudes may have lost their minus sign": (-lon, lat),
        "the latitudes may have lost their minus sign": (lon, -lat),
        "both coordinates may have lost their minus signs": (-lon, -lat),
        "longitude and latitude may be swapped": (lat, lon),
    }
    on_land, fits = is_land(lon, lat).mean() > 0.5, {}
    for slip, (x, y) in slips.items() if mean.is_atlas else ():
        if np.abs(y).max() <= 90 and is_land(x, y).mean() < 0.1:
            there = mean.background.at_coordinates(x, y, mean.frame.period if days is None else days)
            fits[slip] = _size(values - there)
    best = min(fits, key=fits.__getitem__, default=None)
    if best is not None and fits[best] < min(_CONTRARY, np.inf if on_land else _size(anomaly) / 2):
        return f"{best}, since the readings fit the sea there to {fits[best]:.1f} °C", "Check the positions."
    if on_land:
        return (
            "most positions are on land, so this may be a lake or a river",
            "Check the positions; for a lake, map with mask=None (--mask none).",
        )
    low, high = np.quantile(values, [0.01, 0.99])
    jitter = float(np.median(np.abs(np.diff(anomaly)))) if anomaly.size > 1 else 0.0
    if low < SEAWATER[0] or high > SEAWATER[1] or jitter > _DOUBTFUL:
        return "they may be of the air or of a body, or not in °C", "Check which column was read, and its units."
    return (
        "they may be simulated, of the air, from another depth or another season, or of a very unusual year",
        "Check the column, the depth and the dates.",
    )
