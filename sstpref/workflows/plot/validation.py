"""A picture of a cross-validation."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sstpref.workflows.plot.figure import new_figure, plain

#: These stay apart for colour-blind readers.
MODEL_COLOURS = {"preferential": "#0072b2", "ignorable": "#d55e00"}


def plot_validation(result: xr.Dataset) -> Figure:
    """Whether intervals cover what they claim, the predictions against the readings, and each fold's score."""
    figure = new_figure(12.0, 4.2)
    calibration, scatter, by_fold = figure.subplots(1, 3)
    levels, observed = np.linspace(0, 1, 101), result["observed"].to_numpy()
    for index, model in enumerate(map(str, result["model"].to_numpy())):
        own, style = result.sel(model=model), {"color": MODEL_COLOURS[model], "label": model}
        distance = np.sort(2 * np.abs(own["probability"].dropna("obs").to_numpy() - 0.5))
        covered = np.searchsorted(distance, levels, side="right") / distance.size
        calibration.plot(100 * levels, 100 * covered, linestyle=["-", "--"][index], **style)
        scatter.plot(own["prediction"], observed, ".", ms=3, alpha=0.4, rasterized=True, zorder=3 - index, **style)
        means = own["reading_ignorance"].groupby(own["fold"]).mean()
        by_fold.plot(means["fold"] + 0.1 * index, means, "os"[index], **style)
    calibration.plot([0, 100], [0, 100], color="grey", linewidth=0.8, zorder=0)
    calibration.set(xlabel="stated interval (%)", ylabel="held-out readings inside it (%)", aspect=1)
    calibration.set_title("Calibration: under the line is too sure", fontsize=10)
    calibration.legend(frameon=False)
    units = plain(result["observed"].attrs.get("units", "")).replace("degree_Celsius", "°C")
    units = f" ({units})" if units not in ("", "1") else ""
    scatter.axline((observed.mean(),) * 2, slope=1, color="grey", linewidth=0.8)
    scatter.set(xlabel=f"predicted{units}", ylabel=f"held out{units}")
    scatter.set_title("Predictions", fontsize=10)
    by_fold.set(xlabel="fold", ylabel="ignorance")
    by_fold.xaxis.get_major_locator().set_params(integer=True)
    by_fold.set_title("Each fold: lower is better", fontsize=10)
    return figure
