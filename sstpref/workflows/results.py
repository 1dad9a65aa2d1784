"""What can be done with any result, whichever kind it is."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from sstpref.errors import InputError
from sstpref.io.atomic import check_output
from sstpref.io.cf import read_record
from sstpref.io.cube import for_export
from sstpref.workflows import cube_results
from sstpref.workflows.parameters import check_table, parameter_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURES = (".png", ".pdf", ".svg")


def _is_cube(dataset: xr.Dataset) -> bool:
    return dataset.attrs.get("sstpref_kind") == "cube"


def stored_parameters(dataset: xr.Dataset) -> pd.DataFrame:
    if _is_cube(dataset):
        return cube_results.parameters(dataset)
    return parameter_table(read_record(dataset, "parameters"))


def stored_checks(dataset: xr.Dataset) -> pd.DataFrame:
    if _is_cube(dataset):
        return cube_results.checks(dataset)
    return check_table(read_record(dataset, "checks"))


def stored_summary(dataset: xr.Dataset) -> str:
    if _is_cube(dataset):
        return cube_results.summary(dataset)
    if dataset.attrs.get("sstpref_kind") == "reconstruction":
        from sstpref.workflows.path_record import summarise

        return summarise(dataset)
    return str(read_record(dataset, "summary"))


def write(dataset: xr.Dataset, path: str | os.PathLike[str], overwrite: bool, zarr_format: int) -> Path:
    from sstpref.io.plain import write_plain
    from sstpref.io.trajectories import write_paths
    from sstpref.io.write import write_map

    kind = dataset.attrs.get("sstpref_kind")
    if kind == "reconstruction":
        return write_paths(dataset, path, overwrite=overwrite)
    if kind in ("validation", "study") or set(dataset.dims) == {"obs"}:
        return write_plain(dataset, path, overwrite)
    if kind == "cube":
        dataset = for_export(dataset)
    return write_map(dataset, path, overwrite=overwrite, zarr_format=zarr_format)


def plot(dataset: xr.Dataset, **options: Any) -> Figure:
    from sstpref.workflows import plot as plain_plot
    from sstpref.workflows.plot_cube import plot_cube
    from sstpref.workflows.plot_paths import plot_paths
    from sstpref.workflows.plot_validation import plot_validation

    kind, given = dataset.attrs.get("sstpref_kind"), {key: value for key, value in options.items() if value is not None}
    if kind == "cube":
        return plot_cube(dataset, **options)
    if kind not in ("validation", "reconstruction"):
        return plain_plot.plot(dataset, **options)
    if unused := set(given) - {"title"}:
        raise InputError(f"{unused.pop()} does not apply to the picture of a {kind}. Leave it out.")
    figure = plot_validation(dataset) if kind == "validation" else plot_paths(dataset)
    if given:
        figure.suptitle(given["title"], parse_math=False)
    return figure


def check_outputs(targets: Mapping[str, tuple[Path, Collection[str]]], inputs: Sequence[Any], overwrite: bool) -> None:
    """Before any work: each output has a known suffix, a name of its own, and a place to go."""
    taken = {Path(item).resolve(): "an input" for item in inputs}
    for what, (path, suffixes) in targets.items():
        if path.suffix.lower() not in suffixes:
            raise InputError(f"{path} is not a format for {what}. End it with one of: {', '.join(suffixes)}.")
        if path.resolve() in taken:
            raise InputError(f"{path} is named for both {taken[path.resolve()]} and {what}. Give each its own name.")
        taken[check_output(path, overwrite).resolve()] = what
