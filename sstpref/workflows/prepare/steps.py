"""Choosing the time steps of a gridded field that serve a fit's period."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from sstpref.errors import InputError, warn
from sstpref.io.grids.time_axis import OVERHANG, month_names, steps_spanning
from sstpref.workflows.prepare.frame import Period, to_dates, to_days
from sstpref.workflows.prepare.interpolation import YEAR, linear_blend, month_edges

#: Days into the year.
MONTH_MIDDLES = (np.arange(1, 13) - 0.5) * (YEAR / 12)


class Steps(NamedTuple):
    """``values`` (step, y, x) at ``stamps``. Dated means also have the ``edges`` between them."""

    values: np.ndarray
    stamps: np.ndarray
    cyclic: bool = False
    edges: np.ndarray | None = None


def moments(when: np.ndarray | Period | None) -> np.ndarray:
    """Times that stand for a period evenly."""
    start, end = when if isinstance(when, tuple) else (0.0, 0.0)
    count = int(np.clip(4 * (end - start), 1, 4000))
    return start + (np.arange(count) + 0.5) / count * (end - start)


def means(piece: xr.DataArray, name: str, period: Period | None) -> Steps:
    """The field's own steps if they span the period, and otherwise all twelve calendar months."""
    if period is None or piece.ndim == 2 or piece.shape[0] == 1:
        return _constant(piece, name, period)
    if "time" in piece.dims:
        starts, ends = to_days(piece["start"]), to_days(piece["end"])
        if steps_spanning(np.column_stack([piece["start"], piece["end"]]), to_dates(period)) is not None:
            return _end_to_end(piece.to_numpy(), starts, ends)
        piece = _by_month(piece, starts, ends)
    _check_months(piece, name, period)
    blend = linear_blend(MONTH_MIDDLES[piece["month"].to_numpy() - 1], MONTH_MIDDLES, cyclic=True)
    values = np.einsum("mk,mkyx->myx", blend.weights, piece.to_numpy()[blend.steps])
    values[piece["month"].to_numpy() - 1] = piece.to_numpy()
    return Steps(values, MONTH_MIDDLES, cyclic=True)


def instants(piece: xr.DataArray, name: str, period: Period | None) -> Steps:
    """The same choice, for the rule that takes each step for an instant at its stamp."""
    if period is None or piece.ndim == 2 or piece.shape[0] == 1:
        return _constant(piece, name, period)
    if "time" in piece.dims:
        days = to_days(piece["time"])
        half_step = (0.5 + OVERHANG) * np.median(np.diff(days))
        if days[0] - half_step <= period[0] and period[1] <= days[-1] + half_step:
            near = np.abs(days - np.clip(days, *period)) <= 2 * half_step
            return Steps(piece.to_numpy()[near], days[near])
        piece = piece.groupby("time.month").mean()
    _check_months(piece, name, period)
    return Steps(piece.to_numpy(), MONTH_MIDDLES[piece["month"].to_numpy() - 1], cyclic=True)


def _by_month(piece: xr.DataArray, starts: np.ndarray, ends: np.ndarray) -> xr.DataArray:
    """The mean of each calendar month, to which a step counts for the days that it spends there."""
    edges = month_edges(starts.min(), ends.max())
    days = np.maximum(np.minimum(ends[:, None], edges[1:]) - np.maximum(starts[:, None], edges[:-1]), 0)
    days = days.reshape(starts.size, -1, 12).sum(axis=1)
    weights = xr.DataArray(days, {"month": np.arange(1, 13)}, ("time", "month")).isel(month=days.any(axis=0))
    return piece.weighted(weights).mean("time").transpose("month", ...)


def _end_to_end(values: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Steps:
    """Steps that leave no time out: a gap of over half a step becomes a step, with the mean of its neighbours."""
    wide = np.flatnonzero(starts[1:] - ends[:-1] > np.median(ends - starts) / 2)
    if wide.size:
        values = np.insert(values, wide + 1, (values[wide] + values[wide + 1]) / 2, axis=0)
        starts, ends = np.insert(starts, wide + 1, ends[wide]), np.insert(ends, wide + 1, starts[wide + 1])
    edges = np.r_[starts[0], (ends[:-1] + starts[1:]) / 2, ends[-1]]
    return Steps(values, (edges[:-1] + edges[1:]) / 2, edges=edges)


def _constant(piece: xr.DataArray, name: str, period: Period | None) -> Steps:
    if piece.ndim == 2:
        return Steps(piece.to_numpy()[None], np.zeros(1))
    if period is not None:
        if "time" in piece.dims:
            own = _months_of((float(to_days(piece["start"])[0]), float(to_days(piece["end"])[0])))
        else:
            own = set(piece["month"].to_numpy().tolist())
        if not own & (needed := _months_of(period)):
            warn(
                f"{name} is of {month_names(own)} alone, and the data is of {month_names(needed)}, so it may be of "
                "the wrong season. Give the data's months, or drop the field's time if it does not change."
            )
    return Steps(piece.mean([piece.dims[0]]).to_numpy()[None], np.zeros(1))


def _months_of(period: Period) -> set[int]:
    return set((to_dates(moments(period)).astype("datetime64[M]").astype(int) % 12 + 1).tolist())


def _check_months(piece: xr.DataArray, name: str, period: Period) -> None:
    if absent := _months_of(period) - set(piece["month"].to_numpy().tolist()):
        raise InputError(
            f"{name} has no field for month {', '.join(map(str, sorted(absent)))} ({month_names(absent)}), which the "
            "data covers. Give a whole year, or one field with no time axis."
        )
