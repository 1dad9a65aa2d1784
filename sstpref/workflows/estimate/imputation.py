"""Location error in the map: fit on several draws of the paths, and pool by Rubin's rules."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import fdtrc

from sstpref.errors import InputError
from sstpref.io.outputs.maps import read_map
from sstpref.workflows.estimate.once import fit_task
from sstpref.workflows.estimate.parameters import pooled_rows
from sstpref.workflows.options import Options
from sstpref.workflows.parallel import open_pool
from sstpref.workflows.paths.reconstruct import draw_positions
from sstpref.workflows.prepare.data import Readings
from sstpref.workflows.prepare.defaults import specify
from sstpref.workflows.prepare.mean import Mean
from sstpref.workflows.result.state import FitState


def fit_imputed(readings: Readings, mean: Mean, options: Options, progress: Callable[[str], None] | None) -> FitState:
    if readings.track is None:
        raise InputError(f"location_error is for tracks, and {readings.source} has no times. Leave it out.")
    report, count = progress or (lambda _: None), int(options.imputations)
    report("Reconstructing the paths")
    error = options.location_error
    if isinstance(error, os.PathLike) or (isinstance(error, str) and error != "argos" and os.path.exists(error)):
        error = read_map(error)
    draws = zip(*draw_positions(readings.table, error, count, options.seed), strict=True)
    planes = (readings.frame.projection.to_plane(x, y) for x, y in draws)
    single = replace(options.for_worker(), location_error=None)
    # Every draw must share one design, so the mean is centred once, on the recorded positions.
    mean = specify(readings, mean, options).mean
    tasks = ((replace(readings, points=points), mean, single) for points in planes)
    fits: list[FitState] = []
    with open_pool(options.scheduler, options.workers, count) as pool:
        report(f"Fitting each draw of the paths: 0 of {count}")
        for fitted in pool.map(fit_task, tasks):
            fits.append(fitted)
            report(f"Fitting each draw of the paths: {len(fits)} of {count}")
    return _pool(fits, readings, options)


def _pool(fits: Sequence[FitState], readings: Readings, options: Options) -> FitState:
    first, records = fits[0], [fit.record for fit in fits]
    record = {**first.record, "options": options.record(), "checks": _pooled_checks(records)}
    for key in ("parameters", "ignorable_parameters"):
        record[key] = pooled_rows(
            [item[key] for item in records], lambda name: name.startswith(("sigma", "phi", "tau", "length"))
        )
    record["criteria"] = {
        model: {
            name: float(np.mean([item["criteria"].get(model, scores)[name] for item in records])) for name in scores
        }
        for model, scores in first.record["criteria"].items()
    }
    if all(item["preference_test"] for item in records):
        record["preference_test"] = pooled_test([item["preference_test"]["statistic"] for item in records])
    members = [[fit.preferential[0] for fit in fits], [fit.ignorable[0] for fit in fits]]
    pooled = replace(first, preferential=members[0], ignorable=members[1], record=record)

    def share(points: np.ndarray) -> float:
        layers = pooled.layers(points)
        return float(np.nanmean(layers["_location_variance"] / layers["_variance"]))

    shares = {"share_of_map_variance": share(pooled.survey_points()), "share_at_readings": share(readings.points)}
    alphas = [row for item in (record, *records) for row in item["parameters"] if row["name"] == "alpha"]
    if alphas and alphas[0]["std_error"] > 0:
        within = np.nanmean([row["std_error"] ** 2 for row in alphas[1:]])
        shares["share_of_alpha_variance"] = float(1 - within / alphas[0]["std_error"] ** 2)
    record["location_error"] = {"imputations": len(fits), **shares}
    return pooled


def pooled_test(statistics: Sequence[float]) -> dict[str, float]:
    """Chi-square statistics on one degree of freedom, pooled as by Li, Meng, Raghunathan and Rubin (1991).

    >>> round(pooled_test([3.84] * 5)["p_value"], 3)
    0.05
    """
    count = len(statistics)
    extra = max((1 + 1 / count) * float(np.sqrt(statistics).var(ddof=1)), 1e-4)
    statistic = max((math.fsum(statistics) / count - extra * (count + 1) / (count - 1)) / (1 + extra), 0.0)
    p_value = float(fdtrc(1, (count - 1) * (1 + 1 / extra) ** 2, statistic))
    return {"statistic": statistic, "degrees_of_freedom": 1, "p_value": p_value}


def _pooled_checks(records: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """A check fails if it fails on any draw."""
    checks = []
    for check in records[0]["checks"]:
        failed = [c for record in records for c in record["checks"] if c["name"] == check["name"] and not c["passed"]]
        checks.append(
            {**failed[0], "detail": f"in {len(failed)} of {len(records)} draws, {failed[0]['detail']}"}
            if failed
            else check
        )
    return checks
