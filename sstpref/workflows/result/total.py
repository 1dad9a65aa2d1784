"""The response summed over a study area."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sstpref.errors import InputError
from sstpref.geometry.quadrature import tile
from sstpref.models.posterior import Posterior
from sstpref.workflows.pooling import pooled
from sstpref.workflows.prepare.domain import polygon_on_plane
from sstpref.workflows.result.state import FitState
from sstpref.workflows.scores import Z_95

_CELLS = 10_000


def total(fitted: FitState, polygon: Any) -> pd.Series:
    """See ``Fit.total``."""
    import shapely

    area = fitted.frame.domain
    if polygon is not None:
        asked = polygon_on_plane(polygon, fitted.frame.projection)
        area = asked if area is None else area.intersection(asked)
    if fitted.cells is not None:
        points, weights = fitted.cells
        inside = slice(None) if polygon is None else shapely.intersects_xy(area, *points.T)
        points, weights = points[inside], weights[inside]
    elif area is None:
        raise InputError("A total needs an area. Give total() a polygon, fit with domain=, or include unsampled cells.")
    else:
        points, weights = tile(area, _CELLS) if area.area > 0 else (np.empty((0, 2)), np.empty(0))
    if not len(points):
        raise InputError("The polygon misses the study area. Check its CRS and units.")
    estimate, error, plug_in = _sum(fitted, fitted.preferential, points, weights)
    ignorable, ignorable_error, _ = _sum(fitted, fitted.ignorable, points, weights)
    sides = np.array([-Z_95, Z_95]) * error
    lower, upper = estimate + sides if fitted.family.link == "identity" else estimate * np.exp(sides / estimate)
    figures = {"estimate": estimate, "std_error": error, "lower": lower, "upper": upper, "plug_in": plug_in}
    return pd.Series({**figures, "ignorable": ignorable, "ignorable_std_error": ignorable_error}, name="total")


def stored_total(fitted: FitState) -> dict[str, float] | None:
    """The total that a summary shows unasked: that of counts over a survey's cells or domain."""
    if not fitted.family.discrete or (fitted.cells is None and fitted.frame.domain is None):
        return None
    try:
        return total(fitted, None).to_dict()
    except InputError:
        return None


def _sum(
    fitted: FitState, posteriors: Sequence[Posterior], points: np.ndarray, weights: np.ndarray
) -> tuple[float, float, float]:
    design = fitted.mean.design(points)
    if not np.isfinite(design.matrix).all() or not np.isfinite(design.offset).all():
        raise InputError("A covariate has gaps in the area, so there is no total. Give one that covers all of it.")
    results = []
    for posterior in posteriors:
        mode = posterior.predict(posterior.mesh.locate(points), design).mode
        terms = tuple(weights * term for term in fitted.family.expected(mode, posterior.values))
        mean, variance = posterior.total(points, design, terms)
        plug_in = float(terms[0].sum())
        # The delta method works at the mode. On a log link its relative error carries over to the corrected total.
        results.append((mean, variance * (mean / plug_in if fitted.family.link == "log" else 1.0) ** 2, plug_in))
    means, variances, plug_ins = np.array(results).T
    together = pooled(means, variances)
    return float(together.estimate), float(np.sqrt(together.variance)), float(plug_ins.mean())
