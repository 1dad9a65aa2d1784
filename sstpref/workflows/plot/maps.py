"""Figures of maps, tracks and comparisons."""

from __future__ import annotations

import math
import string
from collections.abc import Sequence
from typing import Any

import cmocean
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sstpref.errors import InputError
from sstpref.io.attributes import read_record
from sstpref.io.grids.grid import grid_of
from sstpref.io.grids.open import horizontal_pairs
from sstpref.io.grids.time_axis import describe_period
from sstpref.io.outputs.cf import map_response
from sstpref.io.tracks.open import open_tracks, response_name
from sstpref.workflows.compare.periods import map_periods
from sstpref.workflows.plot.figure import new_figure, plain
from sstpref.workflows.plot.panels import INK, View, track_positions

MAX_PANELS = 36
_TITLES = {
    "_variance": "Variance",
    "_standard_error": "Standard error",
    "_ignorable": "Sampling ignored",
    "_ignorable_variance": "Variance, sampling ignored",
    "_correction": "Preferential correction",
    "relative_error": "Relative error",
    "n_obs": "Readings",
    "reference": "Reference",
    "difference": "Map − reference",
    "difference_ignorable": "Sampling ignored − reference",
}
_UNITS = {"degree_Celsius": "°C", "K2": "°C²", "1": ""}
_MODEL_COLOURS = {"preferential": "#b2432f", "ignorable": "#3a6ea5"}


def plot(
    ds: xr.Dataset, *, tracks: Any = None, layer: str | Sequence[str] | None = None, title: str | None = None
) -> Figure:
    """Draw a map, a comparison or tracks.

    Parameters
    ----------
    ds
        A map is drawn with its standard error and correction, and a monthly one with a panel for each month.
    tracks
        Tracks to draw on a map: a Dataset, or whatever ``open_tracks`` takes.
    layer
        The layers to draw instead. For tracks, the variable that colours the readings.
    title
        A title above the figure.
    """
    layers = [layer] if isinstance(layer, str) else list(layer or [])
    if ds.attrs.get("sstpref_kind") in ("map", "comparison") or _is_gridded(ds):
        if tracks is not None:
            tracks = open_tracks(tracks)
        figure = _plot_grid(ds, tracks, layers)
    elif tracks is not None:
        raise InputError("tracks= (--tracks) draws tracks on a map, and this is not a map. Leave it out.")
    else:
        figure = _plot_tracks(open_tracks(ds), layers)
    if title:
        figure.suptitle(plain(title), fontsize=11)
    return figure


def _is_gridded(ds: xr.Dataset) -> bool:
    planes = [{*ds[x].dims, *ds[y].dims} for x, y, _ in horizontal_pairs(ds)]
    return any(plane <= set(item.dims) for plane in planes for item in ds.data_vars.values())


def _panels(view: View, count: int) -> tuple[Figure, list[Axes]]:
    """A row for square panels, and a column for wide ones."""
    shape = float(np.clip(view.shape, 0.2, 2.0))
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    if shape < 0.7 and count <= 3:
        columns = 1
    rows = math.ceil(count / columns)
    width = min(5.6 if columns == 1 else 9.6 / columns, 4.2, 5.0 / shape) if count > 1 else min(6.4, 5.5 / shape)
    figure = new_figure(columns * (width + 1.0) + 0.4, rows * (width * shape + 0.5) + 0.3, "compressed")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def _units(variable: xr.DataArray) -> str:
    units = str(variable.attrs.get("units", "degree_Celsius" if variable.name == "sst" else ""))
    return plain(_UNITS.get(units, units))


def _title(key: str, ds: xr.Dataset, response: str) -> str:
    if key == response == "sst":
        return "Temperature"
    return _TITLES.get(key.removeprefix(response)) or plain(ds[key].attrs.get("long_name", key))


def _family(key: str, response: str) -> str:
    """Layers of one family share a colour scale."""
    if key in (response, f"{response}_ignorable", "reference", "truth"):
        return "value"
    return "difference" if key.startswith("difference") or key == f"{response}_correction" else key


def _colours(values: np.ndarray, family: str, response: str) -> dict[str, Any]:
    known = values[np.isfinite(values)]
    low, high = np.percentile(known, [0.5, 99.5]) if known.size else (0.0, 1.0)
    if family == "difference":
        high = max(-low, high) or 1.0
        return {"cmap": cmocean.cm.balance, "vmin": -high, "vmax": high}
    if family == "value":
        spare = 0.5 * (low == high)
        return {
            "cmap": cmocean.cm.thermal if response == "sst" else cmocean.cm.haline,
            "vmin": low - spare,
            "vmax": high + spare,
        }
    low = min(low, 0.0)
    return {"cmap": cmocean.cm.tempo, "vmin": low, "vmax": high if high > low else known.max(initial=low) + 1.0}


def _colour_bar(ax: Axes, drawn: Any, values: np.ndarray, label: str) -> None:
    low, high = drawn.get_clim()
    extend = ("neither", "min", "max", "both")[int((values < low).any()) + 2 * int((values > high).any())]
    bar = ax.figure.colorbar(drawn, cax=ax.inset_axes((1.025, 0.0, 0.035, 1.0)), extend=extend)
    bar.set_label(label, fontsize=8)
    bar.ax.tick_params(labelsize=8, length=2.5)


def _label(axes: list[Axes], titles: list[str]) -> None:
    letters = [f"({letter}) " for letter in string.ascii_lowercase] if 1 < len(axes) <= 26 else [""] * len(axes)
    for ax, letter, title in zip(axes, letters, titles, strict=False):
        ax.set_title(letter + title, loc="left", fontsize=9.5)


def _default_layers(ds: xr.Dataset, name: str, comparison: bool, several: bool) -> list[str]:
    if several:
        return ["difference" if comparison else name]
    keys = [name, "reference", "difference"] if comparison else [name, f"{name}_standard_error", f"{name}_correction"]
    return [key for key in keys if key in ds and (key != f"{name}_correction" or (abs(ds[key]) > 0).any())]


def _plot_grid(ds: xr.Dataset, tracks: xr.Dataset | None, layers: list[str]) -> Figure:
    name, grid, (time_dim, periods) = map_response(ds), grid_of(ds), map_periods(ds)
    plane = (grid.y_name, grid.x_name)
    gridded = [str(key) for key in ds.data_vars if set(plane) <= set(ds[key].dims)]
    if absent := [key for key in layers if key not in gridded]:
        raise InputError(f"There is no layer {absent[0]!r}. Give one of: {', '.join(gridded)}.")
    comparison = ds.attrs.get("sstpref_kind") == "comparison" and {"difference", "supported"} <= set(gridded)
    ds = ds.transpose(..., *plane)
    steps = list(np.ndindex(ds[name].shape[:-2]))
    with_scores = comparison and not layers and "rmse" in ds
    layers = layers or _default_layers(ds, name, comparison, len(steps) > 1)
    if (count := len(steps) * len(layers)) > MAX_PANELS:
        along = ds[name].dims[0]
        raise InputError(
            f"That is {count} panels, and the limit is {MAX_PANELS}. Select some: .isel({along}=slice(12))."
        )
    filled = ds[name].notnull().any(ds[name].dims[:-2]).to_numpy()
    if not filled.any():
        raise InputError("The map has no values to draw. Check how it was cut or masked.")

    view = View.of_cells(grid, filled)
    figure, axes = _panels(view, count + with_scores)
    values = {key: ds[key].broadcast_like(ds[name]).to_numpy().astype(float) for key in layers}
    titles: list[str] = []
    for step in steps:
        where = dict(zip(ds[name].dims, step, strict=False))
        period = None if periods is None else periods[where.get(time_dim, 0)]
        notes = [f"{dim} {index}" for dim, index in where.items() if dim != time_dim]
        notes += [] if period is None else [describe_period(*period)]
        for key in layers:
            ax, family = axes[len(titles)], _family(key, name)
            kin = np.concatenate([values[other].ravel() for other in layers if _family(other, name) == family])
            drawn = view.layer(ax, grid, values[key][step], **_colours(kin, family, name))
            view.frame(ax)
            _colour_bar(ax, drawn, kin, _units(ds[key]))
            if tracks is not None and key == layers[0]:
                view.tracks(ax, _during(tracks, period), colour="white" if family == "value" else INK)
            if comparison and family == "difference":
                view.outline(ax, grid, ds["supported"].to_numpy()[step] > 0)
            own = notes if key == layers[0] or len(steps) > 1 else []
            if key == name and "depth" in ds.coords and ds["depth"].size == 1:
                own = [f"{ds['depth'].item():g} m", *own]
            if key == "reference" and len(steps) == 1 and "sstpref_comparison" in ds.attrs:
                own = [read_record(ds, "comparison")["time"]]
            titles.append(", ".join(filter(None, [_title(key, ds, name), *own])))
    if with_scores:
        titles.append(_draw_differences(axes[-1], ds))
        axes[-1].set_box_aspect(float(np.clip(view.shape, 0.4, 1.5)))
    _label(axes, titles)
    return figure


def _during(tracks: xr.Dataset, period: np.ndarray | None) -> xr.Dataset:
    if period is None or "time" not in tracks or tracks["time"].dtype.kind != "M":
        return tracks
    time = tracks["time"].to_numpy()
    return tracks.isel(obs=(time >= period[0]) & (time <= period[1]))


def _draw_differences(ax: Axes, ds: xr.Dataset) -> str:
    """Each model's differences as a histogram, with its scores."""
    suffix = "" if ds["supported"].any() else "_all"
    cells = ds["difference"].notnull().to_numpy() & ((ds["supported"].to_numpy() > 0) | bool(suffix))
    keys = dict(zip(_MODEL_COLOURS, ("difference", "difference_ignorable"), strict=True))
    errors = {model: ds[key].to_numpy()[cells] for model, key in keys.items() if key in ds}
    if len(errors) > 1 and np.array_equal(*errors.values()):
        del errors["preferential"]
    bins, tallest = np.histogram_bin_edges(np.concatenate(list(errors.values())), 30).tolist(), 1.0
    for model, error in errors.items():
        bias, rmse = (float(ds[score + suffix].sel(model=model)) for score in ("bias", "rmse"))
        label = f"{model}: bias {bias:+.2f}, RMSE {rmse:.2f}"
        counts = ax.hist(error, bins, histtype="step", color=_MODEL_COLOURS[model], linewidth=1.2, label=label)[0]
        tallest = max(tallest, float(np.max(counts)))
    ax.axvline(0, color="0.5", linewidth=0.6)
    ax.set_ylim(0, 1.35 * tallest)
    units = _units(ds["difference"])
    ax.set_xlabel("Map − reference" + (f" ({units})" if units else ""), fontsize=8)
    ax.set_ylabel("Cells", fontsize=8)
    ax.tick_params(labelsize=8, length=2.5)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(fontsize=8, loc="upper left", edgecolor="none", framealpha=0.9)
    return "All cells" if suffix else "Supported cells (outlined)"


def _plot_tracks(tracks: xr.Dataset, layers: list[str]) -> Figure:
    name = response_name(tracks)
    numeric = [str(key) for key in tracks.data_vars if tracks[key].dtype.kind in "fiub"]
    if absent := [key for key in layers if key not in numeric]:
        raise InputError(f"The tracks have no numeric variable {absent[0]!r}. Give one of: {', '.join(numeric)}.")
    keys: list[str | None] = [*layers] or [name]
    view = View.of_points(*track_positions(tracks))
    figure, axes = _panels(view, len(keys))
    x, y = view.positions(tracks)
    about = [f"{len(x):,} {'readings' if name else 'positions'}"]
    if "track" in tracks and (count := np.unique(tracks["track"]).size) > 1:
        about[0] += f" on {count:,} tracks"
    if "time" in tracks and tracks["time"].dtype.kind == "M":
        time = tracks["time"].to_numpy()
        about.append(describe_period(time.min(), time.max() + np.timedelta64(1, "s")))
    for ax, key in zip(axes, keys, strict=True):
        view.frame(ax)
        view.tracks(
            ax, tracks, dots=key is None or bool(tracks[key].isnull().any()), colour=INK if key is None else "0.55"
        )
        if key is not None:
            values, size = tracks[key].to_numpy().astype(float), float(np.clip(20000 / len(x), 2, 22))
            colours = _colours(values, "value", key)
            drawn = ax.scatter(x, y, size, values, linewidths=0, zorder=4, rasterized=len(x) > 5000, **colours)
            units = _units(tracks[key])
            _colour_bar(ax, drawn, values, _title(key, tracks, name or "") + (f" ({units})" if units else ""))
    _label(axes, [", ".join(about)] * len(axes))
    return figure
