"""Many fits, of windows by depths, into one cube."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sstpref._version import __version__
from sstpref.arguments import public
from sstpref.errors import FitError, InputError, warn
from sstpref.io.grids.grid import Grid
from sstpref.io.grids.time_axis import describe_period
from sstpref.io.outputs.cube import CubeLayout, CubeWriter, Slice, Status, check_target, open_cube
from sstpref.io.tracks.open import dropped_counts, open_tracks
from sstpref.progress import ProgressChoice, callback, with_bar
from sstpref.workflows.batch.fingerprint import fingerprint
from sstpref.workflows.batch.inputs import (
    cut_windows,
    parse_depths,
    parse_freq,
    portable_mask,
    read_depths,
    shared_grid,
)
from sstpref.workflows.batch.slice import SliceTask, cut, fit_slice, unmapped
from sstpref.workflows.options import TABLE, Options
from sstpref.workflows.parallel import Pool, check_workers, open_pool
from sstpref.workflows.prepare.frame import Frame
from sstpref.workflows.signatures import describe_options, options_among

_READING = frozenset(inspect.signature(open_tracks).parameters) - {"source", "progress"}
# These options may be files or Datasets, which are known by their contents.
_DATA_OPTIONS = ("covariates", "selection_covariates", "background", "domain", "location_error", "mesh")
_UNFINISHED = (Status.PENDING, Status.FAILED)


@with_bar
@public()
@describe_options
def batch(
    source: Any,
    output: str | os.PathLike[str],
    *,
    depths: Sequence[float] | float | None = None,
    freq: str = "MS",
    grid: Any = None,
    mask: Any = "auto",
    scheduler: Any = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: ProgressChoice = None,
    # From here on, written by tools/write_signatures.py from open_tracks and the options.
    depth: float | None = None,
    bbox: Sequence[float] | None = None,
    start: Any = None,
    end: Any = None,
    columns: Mapping[str, str | None] | None = None,
    where: Mapping[str, Any] | None = None,
    source_crs: Any = None,
    source_layer: str | None = None,
    depth_tolerance: float | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    temperature_units: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    keep_missing: bool = False,
    sampling: str = "movement",
    preset: str | None = None,
    fixed: Mapping[str, float] | None = None,
    trend: str | None = None,
    seasonal: bool | None = None,
    covariates: Sequence[str] | Mapping[str, Any] | None = None,
    smooth: Sequence[str] = (),
    background: Any = None,
    robust: bool | str = False,
    priors: bool | Mapping[str, Sequence[float]] | None = None,
    smoothness: int | None = None,
    along_track: bool | None = None,
    min_range: float | None = None,
    other_drift: bool | None = None,
    temperature_offset: float | None = None,
    min_interval: float | None = None,
    max_gap: float | None = None,
    max_speed: float | None = None,
    location_error: Any = None,
    imputations: int = 8,
    family: str = "gaussian",
    domain: Any = None,
    outside: str = "error",
    area: str | None = None,
    detection: float | Sequence[float] | None = None,
    shared: Sequence[str] = ("field",),
    selection_covariates: Sequence[str] | Mapping[str, Any] | None = None,
    alpha_trend: bool = False,
    field: bool = True,
    crs: Any = None,
    mesh_edge: float | None = None,
    max_nodes: int | None = None,
    mesh: Any = None,
    solver: str | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Fit each window of time at each depth, and write the maps into one Zarr cube.

    Each slice is written as it finishes. Calling again with the same arguments completes a run that was cut short, and
    tries the failed slices again. A slice with too little data, or whose fit fails, is left missing and flagged.

    Parameters
    ----------
    source
        Whatever ``open_tracks`` takes, with dates. Several depths need profiles, not tracks already read at one depth.
    output
        The store, ending in ``.zarr``.
    depths
        In metres. By default the one that ``open_tracks`` reads.
    freq
        The windows, in pandas' words: ``"MS"`` for months, ``"QS"``, ``"YS"``, ``"2MS"``, ``"W"`` or ``"10D"``.
    grid, mask
        As in ``Fit.predict``.
    scheduler, workers
        A Dask scheduler's address or a Client. Without one the fits run on the active Client, or else on ``workers``
        local processes, by default one for each core.
    overwrite
        Start again, and replace the store. Otherwise one that was made with other inputs or options is refused.
    progress
        By default a bar, in a notebook or a terminal. False shows none, and a function gets each line of text.

    Returns
    -------
    xarray.Dataset
        The cube, opened lazily: a map's layers on (time, depth, lat, lon), and ``status`` on (time, depth).
        ``.pref.parameters``, ``.pref.checks`` and ``.pref.summary`` work on it and on any selection from it.

    Examples
    --------
    >>> import tempfile, sstpref
    >>> tracks, _ = sstpref.simulate(seed=1, readings=40, geographic=True)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cube = sstpref.batch(tracks, f"{folder}/cube.zarr", freq="YS", preset="paper", workers=1)
    ...     cube.sel(time="2024").status.values.ravel().tolist()
    [1]
    """
    given = locals()
    path, report = Path(output).expanduser(), callback(progress)
    reading = {name: given[name] for name in _READING if given[name] is not None}
    model = Options.parse(options_among(given) | dict.fromkeys(_READING & TABLE.keys())).for_worker()
    step, resolution = parse_freq(freq)
    levels = parse_depths(depths, reading.pop("depth", None))
    check_workers(workers)
    check_target(path, overwrite)
    _check_apart(source, path)

    tables = read_depths(source, levels, reading, report)
    found = [table for table in tables if isinstance(table, xr.Dataset)]
    levels = levels or ([float(found[0].attrs["depth"])] if "depth" in found[0].attrs else None)
    windows = cut_windows(found, step, len(tables))
    target, frame = shared_grid(found, grid, model)
    mask = portable_mask(mask, target)
    identity = _options_identity(model) | {
        "readings": fingerprint([table if isinstance(table, xr.Dataset) else None for table in tables]),
        "windows": fingerprint(windows),
        "depths": levels,
        "bbox": found[0].attrs.get("bbox"),
        "grid": _grid_identity(target),
        "mask": mask if isinstance(mask, str) else fingerprint(mask),
        "the version of sstpref": __version__,
    }
    record = {"options": model.record() | {"freq": freq} | _selection(found[0]), "inputs": _inputs(found)}
    layout = CubeLayout(target, windows, resolution, levels, frame.response, _units(frame, model), identity, record)
    with CubeWriter(path, layout, overwrite) as writer:
        run = _Run(writer, tables, model, mask, report)
        if waiting := run.waiting():
            with open_pool(scheduler, workers, len(waiting)) as pool:
                run.fit(pool, waiting)
        run.conclude()
    return open_cube(path)


@dataclass
class _Run:
    """Hands out the unfinished slices, and stores what comes back."""

    writer: CubeWriter
    tables: list[xr.Dataset | InputError]
    options: Options
    mask: Any
    report: Callable[[str], None]
    failure: tuple[tuple[int, int], str, bool] | None = None

    def waiting(self) -> list[tuple[int, int]]:
        status = self.writer.status
        indices = [(time, depth) for time, depth in np.argwhere(np.isin(status, _UNFINISHED)).tolist()]
        if len(indices) < status.size:
            self.report(f"Resuming: {status.size - len(indices):,} of {status.size:,} slices are finished")
        status[status == Status.FAILED] = Status.PENDING
        return indices

    def fit(self, pool: Pool, indices: list[tuple[int, int]]) -> None:
        layout, sent = self.writer.layout, []

        def tasks() -> Iterator[SliceTask]:
            for index in indices:
                if isinstance(table := self.tables[index[1]], InputError):
                    self._store(index, unmapped(Status.TOO_LITTLE_DATA, 0, table))
                elif isinstance(
                    work := cut(table, layout.windows[index[0]], self.options, layout.grid, self.mask), Slice
                ):
                    self._store(index, work)
                else:
                    sent.append((index, int(work.readings.observed.sum())))
                    yield work

        self.report(f"Fitting: {len(indices):,} slices to do")
        for number, result in pool.as_finished(fit_slice, tasks()):
            index, count = sent[number]
            self._store(index, result if isinstance(result, Slice) else unmapped(Status.FAILED, count, result))

    def _store(self, index: tuple[int, int], result: Slice) -> None:
        self.writer.write(index, result)
        if result.status == Status.FAILED and (self.failure is None or index < self.failure[0]):
            self.failure = index, result.record["reason"], result.mistake
        finished, total = np.count_nonzero(self.writer.status), self.writer.status.size
        self.report(f"Fitting: {finished:,} of {total:,} slices ({self._name(index)}: {result.status.label})")

    def _name(self, index: tuple[int, int]) -> str:
        layout = self.writer.layout
        period = describe_period(*layout.windows[index[0]].astype("datetime64[s]"))
        return period + (f" at {layout.depths[index[1]]:g} m" if layout.depths else "")

    def conclude(self) -> None:
        """Raise if there is no cube, and warn of what is wrong with it if there is."""
        status = self.writer.status
        why = self.failure and f"In {self._name(self.failure[0])}: {self.failure[1]}"
        if not self.writer.started:
            error = FitError if self.failure and not self.failure[2] else InputError
            why = why or "Each has too few readings. Give longer windows with freq= (--freq), or more tracks."
            raise error(f"No slice could be mapped, so nothing was written. {why}")
        notes = {
            Status.FAILED: f"failed, and are left missing. {why}",
            Status.NOT_CONVERGED: "did not converge. Their maps are kept, but do not rely on their errors.",
            Status.TOO_LITTLE_DATA: "have too little data, and are left missing.",
        }
        for state, note in notes.items():
            if count := np.count_nonzero(status == state):
                message = f"{count:,} of {status.size:,} slices (status {state.value}) {note}"
                warn(message)


def _check_apart(source: Any, path: Path) -> None:
    for item in source if isinstance(source, list | tuple) else [source]:
        if isinstance(item, str | os.PathLike) and Path(item).expanduser().resolve().is_relative_to(path.resolve()):
            raise InputError(f"{path} is named for both an input and the cube. Give each its own name.")


def _grid_identity(grid: Grid) -> str:
    return fingerprint([getattr(grid, item.name) for item in fields(grid)])


def _options_identity(options: Options) -> dict[str, Any]:
    given = {name: value for name in _DATA_OPTIONS if (value := getattr(options, name)) is not None}
    return options.record() | {name: fingerprint(value) for name, value in given.items()}


def _selection(table: xr.Dataset) -> dict[str, Any]:
    return {name: table.attrs[name] for name in ("bbox", "start", "end") if name in table.attrs}


def _inputs(tables: list[xr.Dataset]) -> list[dict[str, Any]]:
    """What was read at each depth, and what was lost."""
    return [
        {name: table.attrs.get(name) for name in ("depth", "source", "rows_read")}
        | {"readings": table.sizes["obs"], "dropped": dropped_counts(table)}
        for table in tables
    ]


def _units(frame: Frame, options: Options) -> Mapping[str, str]:
    """The parameters that get variables, with their units where those are known in a form that CF takes."""
    link = frame.units("{link}", options.family == "gaussian")
    known = bool(frame.response.units) or options.family != "gaussian"
    units = dict.fromkeys(["mu", "sigma", "tau"], link * known) | {"phi": "km" * (frame.projection.crs is not None)}
    if options.sampling == "movement":
        units["alpha"] = f"km2 day-1 ({link})-2" * (known and frame.projection.crs is not None)
    elif options.sampling != "ignorable":
        units["alpha"] = f"({link})-1" * known
    return units
