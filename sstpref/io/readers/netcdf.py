"""Opening NetCDF files and Zarr stores, and noticing one that is cut short."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import BinaryIO

import xarray as xr

from sstpref.errors import InputError
from sstpref.io.cf import FIT_VERSION_ATTR
from sstpref.io.readers.argo import is_argo, read_argo
from sstpref.io.readers.cf import read_cf
from sstpref.io.readers.table import NotTracksError, ReadOptions, Table

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def read_dataset(dataset: xr.Dataset, name: str, options: ReadOptions) -> Table:
    """The rows of a Dataset in any layout."""
    if FIT_VERSION_ATTR in dataset.attrs:
        raise NotTracksError(
            f"{name} is a saved fit, not tracks. Give the files that it was fitted to, or make a map from it with "
            "sstpref predict or load_fit."
        )
    if any({"_FillValue", "missing_value", "scale_factor"} & v.attrs.keys() for v in dataset.variables.values()):
        dataset = xr.decode_cf(dataset, decode_times=False, decode_timedelta=False, decode_coords=False)
    return (read_argo if is_argo(dataset) else read_cf)(dataset, name, options)


def read_netcdf(path: Path, options: ReadOptions) -> Table:
    with path.open("rb") as file:
        if file.read(3) == b"CDF" and (needed := _classic_size(file)) > (size := path.stat().st_size):
            raise InputError(
                f"{path} is cut short: it has {size:,} of {needed:,} bytes. Fetch it again, or leave it out."
            )
    return _read(path, options, engine="netcdf4")


def read_zarr(path: Path, options: ReadOptions) -> Table:
    return _read(path, options, engine="zarr", consolidated=False)


def _read(path: Path, options: ReadOptions, engine: str, **keywords: bool) -> Table:
    with warnings.catch_warnings():
        # Remarks on a file's fill values and the like, which its user cannot act on.
        warnings.simplefilter("ignore", xr.SerializationWarning)
        # Times are decoded later, where fill values and MEOP's calendar are understood.
        with xr.open_dataset(
            path,
            engine=engine,
            decode_times=False,
            decode_timedelta=False,
            decode_coords=False,
            group=options.source_layer,
            backend_kwargs=keywords,
        ) as dataset:
            return read_dataset(dataset, str(path), options)


def _classic_size(file: BinaryIO) -> int:
    """The size that a classic file's header promises. The NetCDF library reads what is missing as zeros."""

    def integer(size: int) -> int:
        if len(raw := file.read(size)) < size:
            raise EOFError("it ends within its header")
        return int.from_bytes(raw)

    def skip(size: int) -> None:
        file.seek(size + -size % 4, 1)

    def entries() -> range:
        integer(4)
        return range(integer(wide))

    def skip_attributes() -> None:
        for _ in entries():
            skip(integer(wide))
            skip(_TYPE_BYTES[integer(4)] * integer(wide))

    version = integer(1)
    wide = 8 if version == 5 else 4
    records = integer(wide)
    lengths = []
    for _ in entries():
        skip(integer(wide))
        lengths.append(integer(wide))
    skip_attributes()
    end, per_record = 0, []
    for _ in entries():
        skip(integer(wide))
        shape = [lengths[integer(wide)] for _ in range(integer(wide))]
        skip_attributes()
        size = _TYPE_BYTES[integer(4)] * math.prod(filter(None, shape))
        integer(wide)
        begin = integer(4 if version == 1 else 8)
        if shape[:1] == [0]:
            per_record.append((begin, size))
        else:
            end = max(end, begin + size)
    if per_record and 0 < records < 256**wide - 1:
        stride = per_record[0][1] if len(per_record) == 1 else sum(size + -size % 4 for _, size in per_record)
        end = max(end, *(begin + (records - 1) * stride + size for begin, size in per_record))
    return end
