"""Scoring a map against a gridded reference."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from sstpref.errors import InputError, warn
from sstpref.geometry.projection import transform
from sstpref.geometry.region import Region, wrap_longitude
from sstpref.io.attributes import record_attrs
from sstpref.io.grids.fields import Field, joined_steps, open_fields
from sstpref.io.grids.grid import Grid, grid_of
from sstpref.io.grids.open import cell_edges
from sstpref.io.grids.time_axis import describe_period
from sstpref.io.outputs.cf import MappedVariable, history_line, layer_attrs, map_response
from sstpref.workflows.compare.periods import map_periods, step_weights
from sstpref.workflows.scores import MODELS, SCORES, scores

_MOST_SAMPLES = 20_000_000
_LONG_NAMES = {
    "bias": "mean of map minus reference",
    "rmse": "root mean squared difference",
    "ignorance": "ignorance score",
    "coverage": "share of 95% intervals that hold the reference",
}


def compare(
    grid: xr.Dataset,
    reference: Any,
    *,
    variable: str | None = None,
    depth: float | None = None,
    time: Any = None,
    max_relative_error: float = 0.5,
    progress: Callable[[str], None] | None = None,
) -> xr.Dataset:
    """Score a map against SODA3 or another gridded field, on the map's cells.

    Parameters
    ----------
    grid
        A map.
    reference
        A NetCDF, Zarr or GeoTIFF file, a glob or list of them, a Dataset or a DataArray.
    variable
        The reference's variable. By default its temperature.
    depth
        In metres, by default the map's. The nearest level is used.
    time
        The reference's time, such as ``"2020-01"`` or ``"2020-01/2020-03"``. By default the map's period.
    max_relative_error
        The data supports a cell whose ``relative_error`` is at most this.

    Returns
    -------
    xarray.Dataset
        ``bias``, ``rmse``, ``ignorance`` and ``coverage`` along ``model`` over the supported cells, the same with
        ``_all`` over every cell, and ``difference``, which is the map minus the reference.
    """
    name = map_response(grid)
    if grid.attrs.get("sstpref_kind", "map") not in ("map", "cube") or f"{name}_variance" not in grid:
        raise InputError(f"The Dataset is not a whole map, with {name}_variance. Give the result of ds.pref.fit().")
    if not max_relative_error > 0:
        raise InputError(f"max_relative_error is {max_relative_error}. Give a number above 0, such as 0.5.")
    if depth is not None and not 0 <= depth < np.inf:
        raise InputError(f"depth is {depth}. Give metres below the surface, such as 5.")
    cells, (time_dim, periods) = grid_of(grid), map_periods(grid)
    dims = [*filter(None, [time_dim]), cells.y_name, cells.x_name]
    if extra := [dim for dim in grid[name].dims if dim not in dims]:
        raise InputError(f"The map also varies along {extra[0]!r}. Select one with .isel({extra[0]}=0).")
    mapped = grid[name].transpose(*dims)
    filled = mapped.notnull().any(dims[:-2]).to_numpy()
    if not filled.any():
        raise InputError("The map has no values to compare. Check how it was cut or masked.")
    if depth is None and "depth" in grid.coords and grid["depth"].size == 1:
        depth = float(grid["depth"].item())

    x, y = (centres[filled] for centres in cells.centres())
    half_cell = [np.abs(np.diff(edges)).max() * cells.scale / 2 for edges in cells.edges()]
    region = Region.around(x, y, cells.geographic).padded(*half_cell)
    temperature = name == "sst"
    with open_fields(
        reference, variable=variable, region=region, region_crs=cells.crs, depth=depth, temperature=temperature
    ) as fields:
        first = fields[0]
        label = os.path.basename(first.name.rstrip("/")) + (f" and {len(fields) - 1} more" if fields[1:] else "")
        label = "the reference" if isinstance(reference, xr.Dataset | xr.DataArray) else label
        steps, picks = joined_steps(fields)
        weights, when = step_weights(steps, periods, time, label)
        truth = np.full((len(weights), *cells.shape), np.nan)
        for layer, row in zip(truth, weights, strict=True):
            if row.any():
                layer[filled] = _mean_on_cells(picks, row, cells, filled, progress)

    facts = {"reference": label, "variable": first.data.name, "depth": first.depth, "time": when}
    facts |= {"max_relative_error": max_relative_error}
    facts["period"] = None if periods is None else describe_period(periods.min(), periods.max())
    return _comparison(grid, name, mapped.copy(data=truth.reshape(mapped.shape)), facts)


def _mean_on_cells(
    picks: list[tuple[Field, int]],
    weights: np.ndarray,
    cells: Grid,
    filled: np.ndarray,
    progress: Callable[[str], None] | None,
) -> np.ndarray:
    """The weighted mean over time, in the filled cells. Steps are read one at a time."""
    total, known = np.zeros(filled.sum()), np.zeros(filled.sum())
    for field in dict.fromkeys(picks[index][0] for index in np.flatnonzero(weights)):
        summed, counted = np.zeros((2, field.y.size, field.x.size))
        own = [
            (step, weight) for (owner, step), weight in zip(picks, weights, strict=True) if owner is field and weight
        ]
        for step, weight in own:
            if progress:
                progress(f"Reading: {field.name}, step {step + 1}")
            values = field.read(step)
            summed += weight * np.nan_to_num(values)
            counted += weight * np.isfinite(values)
        sums, counts = _regrid(field, _ratio(summed, counted, counted > 0), counted, cells, filled)
        total, known = total + sums, known + counts
    # A cell needs half of its area and time, so that the coast or a cloud does not decide it.
    return _ratio(total, known, known >= (0.5 - 1e-9) * weights.sum())


def _ratio(top: np.ndarray, bottom: np.ndarray, where: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=where)


def _regrid(field: Field, values: np.ndarray, weight: np.ndarray, cells: Grid, filled: np.ndarray) -> np.ndarray:
    """The weighted sum and the weight in each cell, by bilinear interpolation at as many points as the field has."""
    widths = np.meshgrid(*(np.diff(edges) * cells.scale for edges in cells.edges()))
    x, y, width, height = (part[filled] for part in (*cells.centres(), *widths))

    def position(along_x: float, along_y: float) -> np.ndarray:
        east, north = x + along_x * width, y + along_y * height
        if cells.crs is not None and field.crs is not None:
            east, north = transform(east, north, cells.crs, field.crs)
        if field.crs is not None and field.crs.is_geographic:
            east = wrap_longitude(east, (field.x[0] + field.x[-1]) / 2 - 180)
        return np.array([_index(field.y, north), _index(field.x, east)])

    offsets, most = [], max(int(np.sqrt(_MOST_SAMPLES / x.size)), 1)
    for side in (np.array([0.25, 0.0]), np.array([0.0, 0.25])):
        across = 2 * np.hypot(*(position(*side) - position(*-side)))
        count = int(np.clip(np.round(np.nanmedian(across)), 1, min(most, 64))) if np.isfinite(across).any() else 1
        offsets.append((np.arange(count) + 0.5) / count - 0.5)
    planes, result = (np.nan_to_num(values) * weight, weight), np.zeros((2, x.size))
    for along_x in offsets[0]:
        for along_y in offsets[1]:
            where = position(along_x, along_y)
            inside = np.isfinite(where).all(axis=0)
            for row, plane in zip(result, planes, strict=True):
                row[inside] += ndimage.map_coordinates(plane, where[:, inside], order=1, mode="nearest")
    return result / (offsets[0].size * offsets[1].size)


def _index(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Fractional positions along an axis, NaN beyond its outer edges."""
    edges = cell_edges(axis, 1e-6)
    knots, indices = np.r_[edges[0], axis, edges[-1]], np.r_[0, np.arange(axis.size), axis.size - 1]
    return np.interp(values, knots, indices, np.nan, np.nan)


def _comparison(grid: xr.Dataset, name: str, truth: xr.DataArray, facts: dict[str, Any]) -> xr.Dataset:
    def layer(key: str) -> np.ndarray:
        return grid[key].transpose(*truth.dims).to_numpy()

    both = np.isfinite(truth.to_numpy()) & np.isfinite(layer(name))
    if not both.any():
        raise InputError(f"No cell has a value in both the map and {facts['reference']}. Check its region and depth.")
    supported = both & (layer("relative_error") <= facts["max_relative_error"] if "relative_error" in grid else True)
    if not supported.any():
        warn(
            f"No compared cell has a relative error within {facts['max_relative_error']:g}, so only the scores over "
            "all cells are known. Raise max_relative_error (--max-relative-error)."
        )
    keys = dict(zip(MODELS, (name, f"{name}_ignorable"), strict=True))
    keys = {model: key for model, key in keys.items() if key in grid and f"{key}_variance" in grid}
    response = MappedVariable.from_variable(grid[name])
    mapping = {"grid_mapping": "crs"} if "crs" in grid.variables else {}
    as_value = layer_attrs(name, response) | mapping
    as_difference = layer_attrs(f"{name}_correction", response)

    variables: dict[str, Any] = {}
    for suffix, where, words in (("", supported, "supported cells"), ("_all", both, "all cells")):
        rows = [
            scores(truth.to_numpy()[where], layer(key)[where], layer(f"{key}_variance")[where]) for key in keys.values()
        ]
        for score in SCORES:
            attrs = (as_difference if score in ("bias", "rmse") else {"units": "1"}) | {
                "long_name": f"{_LONG_NAMES[score]}, over {words}"
            }
            variables[score + suffix] = "model", [row[score] for row in rows], attrs
        variables[f"n_cells{suffix}"] = (), np.int32(where.sum()), {"long_name": f"number of {words}", "units": "1"}
    for key in keys.values():
        words = layer_attrs(key, replace(response, long_name="map"))["long_name"]
        attrs = as_difference | mapping | {"long_name": f"{words} minus reference"}
        variables["difference" + key.removeprefix(name)] = truth.dims, layer(key) - truth.to_numpy(), attrs
    variables[name] = truth.dims, layer(name), as_value
    variables["reference"] = truth.dims, truth.to_numpy(), as_value | {"long_name": "reference on the map's cells"}
    flags = {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "unsupported supported"}
    attrs = {"long_name": "cell compared and supported by the data", **flags, **mapping}
    variables["supported"] = truth.dims, supported.astype(np.int8), attrs

    apart = [key for key in grid.variables if key == "crs" or "bnds" in grid[key].dims]
    coords = {key: grid.variables[key] for key in [*grid.coords, *apart]}
    coords["model"] = xr.Variable("model", list(keys), {"long_name": "sampling model"})
    result = xr.Dataset(variables, coords, grid.attrs)
    facts["ignorable_only"] = len(keys) > 1 and np.array_equal(layer(name)[both], layer(keys["ignorable"])[both])
    summary = _summary(result, response, facts)
    return result.assign_attrs(
        title=f"Comparison of a map of {response.long_name} with {facts['reference']}",
        summary=summary,
        history="\n".join(filter(None, [grid.attrs.get("history"), history_line("compared")])),
        sstpref_kind="comparison",
        sstpref_response=name,
        **record_attrs({"summary": summary, "comparison": facts}),
    )


def _summary(result: xr.Dataset, response: MappedVariable, facts: dict[str, Any]) -> str:
    level = None if facts["depth"] is None else f"at {facts['depth']:.4g} m"
    about = ", ".join(filter(None, [repr(facts["variable"]), level, facts["time"]]))
    period = f" ({facts['period']})" if facts["period"] else ""
    units = response.units.replace("degree_Celsius", "°C")
    lines = [f"The map{period} minus {facts['reference']} ({about})" + (f", in {units}." if units else ".")]
    noun = "cells" if result["difference"].size == np.prod(result["difference"].shape[-2:]) else "cell-months"
    titles = {
        "": f"The {int(result['n_cells']):,} {noun} that the data supports (relative error up to "
        f"{facts['max_relative_error']:g})",
        "_all": f"All {int(result['n_cells_all']):,} {noun}",
    }
    for suffix, title in titles.items():
        if result[f"n_cells{suffix}"]:
            lines += ["", title, f"{'':14}{'bias':>10}{'RMSE':>10}{'ignorance':>11}{'coverage':>10}"]
            for model in result["model"].to_numpy()[int(facts["ignorable_only"]) :]:
                bias, rmse, ignorance, coverage = (float(result[s + suffix].sel(model=model)) for s in SCORES)
                lines.append(f"  {model:12}{bias:+10.3f}{rmse:10.3f}{ignorance:11.3f}{coverage:10.0%}")
    lines += [
        "",
        "Lower ignorance is better. Coverage is that of 95% intervals, which leave out the reference's own error.",
    ]
    if facts["ignorable_only"]:
        lines.append("This map has no preferential correction, so the two models are the same.")
    return "\n".join(lines)
