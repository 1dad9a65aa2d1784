"""The table of estimates."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sstpref.workflows.record import COLUMNS, Row
from sstpref.workflows.scores import Z_95

if TYPE_CHECKING:
    from sstpref.models.stages import Stage

_ORDER = ["mu", "sigma", "phi", "tau", "alpha", "sigma_move", "sigma_beta"]


def _row(name: str, estimate: float, error: float, limits: Sequence[float], units: str, state: str) -> Row:
    return {"name": name, **dict(zip(COLUMNS, (estimate, error, *limits, units), strict=True)), "state": state}


def parameter_rows(stage: Stage, moves: np.ndarray, units: Callable[[str], str]) -> list[Row]:
    """``moves`` says how the mode follows the parameters. Intervals are symmetric on the working scale."""
    optimum, rows = stage.optimum, []
    errors = dict(zip(optimum.curvature.names, np.sqrt(np.diag(optimum.covariance)).tolist(), strict=True))
    for name, parameter in stage.marginal.model.parameters.items():
        value, label = float(optimum.values[name]), units(parameter.units)
        if name not in errors:
            rows.append(_row(name, value, 0.0, (value, value), label, "fixed"))
        elif name in optimum.at_bound:
            rows.append(
                _row(name, value, math.nan, (math.nan, math.nan), label, f"at its {optimum.at_bound[name]} bound")
            )
        else:
            limits = [parameter.to_natural(parameter.to_working(value) + z * errors[name]) for z in (-Z_95, Z_95)]
            rows.append(_row(name, value, errors[name] * parameter.stretch(value), limits, label, ""))
    evaluation = optimum.evaluation
    for coefficients in stage.coefficients:
        block = coefficients.block
        variances = evaluation.inverse[stage.marginal.factor.locate(block, block)] + (moves[block] ** 2).sum(axis=1)
        columns = (
            column for column, latent in zip(coefficients.columns, coefficients.is_latent, strict=True) if latent
        )
        for column, value, error in zip(
            columns, evaluation.mode[block].tolist(), np.sqrt(variances).tolist(), strict=True
        ):
            if not column.smoothing:
                limits = [value - Z_95 * error, value + Z_95 * error]
                rows.append(_row(column.name, value, error, limits, units(column.units), ""))
    return sorted(rows, key=lambda row: _ORDER.index(row["name"]) if row["name"] in _ORDER else len(_ORDER))


def pooled_rows(tables: Sequence[Sequence[Row]], positive: Callable[[str], bool]) -> list[Row]:
    """Rubin's rules: the mean estimate, with the variance between fits added to the mean variance within them."""
    from scipy.special import stdtrit

    count, rows = len(tables), []
    for row in tables[0]:
        alike = [other for table in tables for other in table if other["name"] == row["name"]]
        estimates, errors = np.array([(other["estimate"], other["std_error"]) for other in alike]).T
        if row["state"] == "fixed" or np.isnan(errors).all():
            rows.append({**row, "estimate": float(estimates.mean())})
            continue
        value, between = float(estimates.mean()), (1 + 1 / count) * float(estimates.var(ddof=len(alike) > 1))
        variance = float(np.nanmean(errors**2)) + between
        freedom = (count - 1) * (variance / max(between, 1e-6 * variance)) ** 2
        half = float(stdtrit(freedom, 0.975)) * math.sqrt(variance)
        limits = [max(value - half, 0.0) if positive(row["name"]) else value - half, value + half]
        rows.append(_row(row["name"], value, math.sqrt(variance), limits, row["units"], ""))
    return rows
