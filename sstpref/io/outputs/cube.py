"""The Zarr store that many fits fill, a slice at a time.

A slice's ``status`` is written last, and Zarr replaces each chunk in one step. So whenever a run dies, every slice is
either whole or still pending.
"""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sstpref.errors import InputError, OutputError, OutputExistsError, SstprefError
from sstpref.io.attributes import check_version, read_record, record_attrs
from sstpref.io.grids.grid import Grid
from sstpref.io.outputs.atomic import atomic_output, check_output
from sstpref.io.outputs.cf import MappedVariable, layer_attrs, map_dataset, safe_name
from sstpref.io.outputs.maps import write_map

CUBE_VERSION = 1
#: A record is a row of characters, as in NetCDF, since GDAL reads no long strings. The padding compresses to nothing.
RECORD_BYTES = 16_384
_CHUNK = 512
_AFRESH = "Give another name, or overwrite=True (--overwrite) to start again."


class Status(IntEnum):
    """What became of a slice."""

    PENDING = 0
    DONE = 1
    NOT_CONVERGED = 2
    TOO_LITTLE_DATA = 3
    FAILED = 4

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Slice:
    """One window at one depth.

    ``layers`` are (y, x), and empty if there is no map. ``mistake`` says that the input or an option was the cause.
    """

    status: Status
    readings: int
    record: Mapping[str, Any]
    layers: Mapping[str, np.ndarray] = field(default_factory=dict)
    mistake: bool = False


@dataclass(frozen=True)
class CubeLayout:
    """A cube's axes and metadata.

    ``depths`` is None if the data states none. ``parameters`` gives the units of those that get variables of their own.
    ``identity`` has a value for each thing that decides the results, and must match for a run to resume.
    """

    grid: Grid
    windows: np.ndarray
    resolution: str
    depths: Sequence[float] | None
    response: MappedVariable
    parameters: Mapping[str, str]
    identity: Mapping[str, Any]
    record: Mapping[str, Any]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.windows), len(self.depths or [0])


class CubeWriter:
    """Fills a cube, and keeps other runs out of it until closed.

    A new store appears with its first map, so a run that maps nothing leaves an earlier store as it was.
    """

    def __init__(self, path: Path, layout: CubeLayout, overwrite: bool) -> None:
        self.path, self.layout, self.overwrite = path, layout, overwrite
        self.status = np.zeros(layout.shape, np.int8)
        self._arrays: dict[str, Any] = {}
        self._early: dict[tuple[int, int], Slice] = {}
        self._locks = ExitStack()

    def __enter__(self) -> CubeWriter:
        check_target(self.path, self.overwrite)
        with ExitStack() as stack, _writing(self.path):
            stack.enter_context(self._locks)
            if (self.path / "status").is_dir():
                self._locks.enter_context(_locked(self.path))
            if self.path.exists() and not self.overwrite:
                self._resume()
            stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._locks.close()

    @property
    def started(self) -> bool:
        return bool(self._arrays)

    def write(self, index: tuple[int, int], result: Slice) -> None:
        self._early[index], self.status[index] = result, result.status
        with _writing(self.path):
            if result.layers and not self.started:
                self._create(list(result.layers))
            while self.started and self._early:
                self._store(*self._early.popitem())

    def _resume(self) -> None:
        with open_cube(self.path) as cube:
            stored, wanted = read_record(cube, "identity"), json.loads(_json(self.layout.identity))
        if changed := [name for name in wanted | stored if stored.get(name) != wanted.get(name)]:
            raise OutputExistsError(
                f"{self.path} was made with other inputs or options, so this run cannot complete it. "
                f"What differs: {', '.join(changed)}. {_AFRESH}"
            )
        self._open()
        self.status = self._arrays["status"][:]
        for leftover in self.path.glob("*/*.partial"):
            leftover.unlink()

    def _open(self) -> None:
        import zarr

        self._arrays = dict(zarr.open_group(self.path, mode="r+", zarr_format=2).arrays())

    def _create(self, layers: list[str]) -> None:
        with atomic_output(self.path, self.overwrite) as temporary:
            with warnings.catch_warnings():
                # No variable lists a projected grid's lon and lat until the layers are added.
                warnings.filterwarnings("ignore", "cannot serialize global coordinates")
                write_map(_skeleton(self.layout), temporary)
            _add_sliced_arrays(temporary, self.layout, layers)
            self._locks.close()
        self._locks.enter_context(_locked(self.path))
        self._open()

    def _store(self, index: tuple[int, int], result: Slice) -> None:
        values: dict[str, Any] = {}
        if result.status != Status.TOO_LITTLE_DATA:
            # Blank whatever this result lacks: a run that died may have written part of the slice.
            values = {name: array.fill_value for name, array in self._arrays.items() if array.ndim == 4}
            values |= {safe_name(name): layer for name, layer in result.layers.items()}
            rows = {row["name"]: row for row in result.record.get("parameters", ())}
            for name in self.layout.parameters:
                values |= {f"{name}_{key}": rows.get(name, {}).get(key, np.nan) for key in ("estimate", "std_error")}
            values["n_failed_checks"] = sum(not check["passed"] for check in result.record.get("checks", ()))
        values |= {"n_readings": result.readings, "record": _packed(result.record), "status": int(result.status)}
        for name, value in values.items():
            self._arrays[name][index] = value


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse a path at which a cube can be neither made nor resumed."""
    if path.suffix.lower() != ".zarr":
        raise InputError(f"{path} is not a format for a cube. End it with .zarr. Its .pref.write() then makes NetCDF.")
    check_output(path, overwrite=True)
    if path.exists() and not overwrite:
        try:
            kind = json.loads((path / ".zattrs").read_bytes()).get("sstpref_kind")
        except (OSError, ValueError):
            kind = None
        if kind != "cube":
            raise OutputExistsError(f"{path} exists, and is not a cube that a batch can complete. {_AFRESH}")


def open_cube(path: Path) -> xr.Dataset:
    """The cube, without reading its values."""
    try:
        cube = xr.open_zarr(path, decode_timedelta=False)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} does not open as a cube ({error}). {_AFRESH}") from None
    _check_cube_version(cube)
    return cube


def _check_cube_version(cube: xr.Dataset) -> None:
    check_version(cube)
    if (version := int(cube.attrs.get("sstpref_cube_version", CUBE_VERSION))) > CUBE_VERSION:
        raise InputError(
            f"This cube has format {version}, and this version reads up to {CUBE_VERSION}. Upgrade sstpref."
        )


def time_name(cube: xr.Dataset) -> str:
    """That of the user's grid, if it had one."""
    return str(cube.attrs.get("sstpref_time_name", "time"))


class StoredSlice(NamedTuple):
    time: pd.Timestamp
    depth: float
    status: Status
    record: dict[str, Any]


def read_slices(cube: xr.Dataset) -> list[StoredSlice]:
    """The slices of a cube, or of a selection from one. Those that the user has blanked are left out."""
    _check_cube_version(cube)
    needed = ["status", "record", time_name(cube), "depth"]
    if absent := [name for name in needed if name not in cube.variables]:
        raise InputError(
            f"The cube no longer has {absent[0]!r}, which its slices' estimates and checks need. "
            "Ask the cube itself, or a selection made with .sel() or .isel()."
        )
    status, record, time, depth = (cube[name].reset_coords(drop=True).compute() for name in needed)
    if cells := [dim for dim in status.dims if dim not in (*time.dims, *depth.dims)]:
        # where() spreads every variable over the cells.
        kept = status.fillna(-1).argmax(cells)
        status, record = status.isel(kept), record.isel(kept)
    time, depth, status, record = xr.broadcast(time, depth, status, record)
    columns = (item.to_numpy().ravel() for item in (status, record, time, depth))
    return [
        StoredSlice(pd.Timestamp(time), float(depth), Status(int(status)), json.loads(text) if status else {})
        for status, text, time, depth in zip(*columns, strict=True)
        if np.isfinite(status)
    ]


def for_export(cube: xr.Dataset) -> xr.Dataset:
    """The cube as the writers of maps need it."""
    cube = cube.copy()
    if "record" in cube:
        cube["record"] = cube["record"].compute().fillna("")
    if "status" in cube and "flag_values" in cube["status"].attrs:
        # CF wants these in the variable's own type, which Zarr's attributes cannot hold.
        cube["status"].attrs["flag_values"] = np.array(cube["status"].attrs["flag_values"], cube["status"].dtype)
    return cube


def _json(value: Any) -> str:
    return record_attrs({"value": value})["sstpref_value"]


def _packed(record: Mapping[str, Any]) -> np.ndarray:
    """The record as JSON. One that is too long, from dozens of covariates, sheds what matters least."""
    kept = dict(record)
    for key in ("ignorable_parameters", "summary", "model", "counts", "parameters", "checks"):
        if len(_json(kept)) > RECORD_BYTES and key in kept:
            del kept[key]
            kept["left_out"] = [*kept.get("left_out", ()), key]
    return np.frombuffer(_json(kept).encode("ascii").ljust(RECORD_BYTES, b"\0"), "S1")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except SstprefError:
        raise
    except OSError as error:
        raise OutputError(
            f"Could not write {path}: {error.strerror or error}. Check the free space and the permissions, then run "
            "again: the finished slices are kept."
        ) from error


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The system lifts this lock when its holder dies. It lies in an array's folder, where no reader looks."""
    import locket

    lock = locket.lock_file(str(path.resolve() / "status" / ".lock"), timeout=0)
    try:
        lock.acquire()
    except locket.LockError:
        raise OutputExistsError(f"Another run is writing {path}. Wait for it to end, or give another name.") from None
    try:
        yield
    finally:
        lock.release()


def _skeleton(layout: CubeLayout) -> xr.Dataset:
    """The coordinates, and the variables that have one number for each slice."""
    grid, depths = layout.grid, layout.depths or (0.0,)
    record = {**layout.record, "identity": layout.identity}
    cube = map_dataset(
        grid, {}, response=layout.response, periods=layout.windows, series=True, depth=depths[0], record=record
    )
    unstated = {} if layout.depths else {"comment": "The data states no depth, and is taken to be at the surface."}
    cube = cube.assign_coords(depth=("depth", np.array(depths, float), cube["depth"].attrs | unstated))

    def add(name: str, fill: np.generic, long_name: str, **attrs: Any) -> None:
        attrs = {"long_name": long_name, "coverage_content_type": "qualityInformation", **attrs}
        cube[name] = ((grid.time_name, "depth"), np.full(layout.shape, fill), attrs)

    flags = {"flag_values": list(map(int, Status)), "flag_meanings": " ".join(item.name.lower() for item in Status)}
    add("status", np.int8(Status.PENDING), "outcome of the slice's fit", **flags)
    add("n_readings", np.int32(0), "number of readings in the slice", units="1")
    add("n_failed_checks", np.int32(0), "number of checks that the slice's fit failed", units="1")
    for name, units in layout.parameters.items():
        attrs = {"coverage_content_type": "modelResult"} | ({"units": units} if units else {})
        add(f"{name}_estimate", np.float64("nan"), f"estimate of {name}", **attrs)
        add(f"{name}_std_error", np.float64("nan"), f"standard error of {name}", **attrs)
    return cube.assign_attrs(
        title=f"Maps of {layout.response.long_name or layout.response.name} by time and depth",
        geospatial_vertical_max=float(depths[-1]),
        time_coverage_resolution=layout.resolution,
        sstpref_kind="cube",
        sstpref_cube_version=np.int32(CUBE_VERSION),
        sstpref_time_name=grid.time_name,
    )


def _add_sliced_arrays(path: Path, layout: CubeLayout, layers: list[str]) -> None:
    """Add the arrays in which each slice has chunks of its own. They take no space until it is written."""
    import numcodecs
    import zarr

    grid, response = layout.grid, layout.response
    group = zarr.open_group(path, mode="r+", zarr_format=2, use_consolidated=False)

    def add(name: str, dtype: str, fill: Any, axes: dict[str, int], chunks: list[int], attrs: dict[str, Any]) -> None:
        group.create_array(
            name,
            shape=(*layout.shape, *axes.values()),
            chunks=(1, 1, *chunks),
            dtype=dtype,
            fill_value=fill,
            compressors=numcodecs.Zlib(level=3),
            attributes={**attrs, "_ARRAY_DIMENSIONS": [grid.time_name, "depth", *axes]},
        )

    plane = dict(zip((grid.y_name, grid.x_name), grid.shape, strict=True))
    for name in layers:
        attrs = layer_attrs(name, response)
        if grid.crs is not None:
            attrs |= {"grid_mapping": "crs", "_CRS": {"wkt": grid.crs.to_wkt()}}
            attrs |= {} if grid.geographic else {"coordinates": "lat lon"}
        if name in (response.name, f"{response.name}_ignorable"):
            attrs["cell_methods"] = f"{grid.time_name}: mean"
        if name == response.name:
            attrs["ancillary_variables"] = "{0}_standard_error {0}_variance status".format(safe_name(name))
        dtype, fill = ("i4", -1) if name == "n_obs" else ("f8", np.nan)
        add(safe_name(name), dtype, fill, plane, [min(size, _CHUNK) for size in grid.shape], attrs)
    about = {"long_name": "estimates, checks and summary of the slice's fit, as JSON"}
    about |= {"coverage_content_type": "auxiliaryInformation", "_Encoding": "utf-8"}
    add("record", "S1", None, {"record_length": RECORD_BYTES}, [RECORD_BYTES], about)
    zarr.consolidate_metadata(path, zarr_format=2)
