"""Datasets that are not maps, such as tracks and scores, as NetCDF or CSV."""

from __future__ import annotations

import os
from pathlib import Path

import xarray as xr

from sstpref.errors import InputError
from sstpref.io.outputs.atomic import atomic_output

_FORMULA = r"^(?=[=+@\t\r-])"


def write_plain(dataset: xr.Dataset, path: str | os.PathLike[str], overwrite: bool) -> Path:
    path = Path(path).expanduser()
    as_table = path.suffix.lower() == ".csv" and set(dataset.dims) == {"obs"}
    if not (as_table or path.suffix.lower() in (".nc", ".nc4")):
        raise InputError(f"{path} is not a format for this Dataset. End it with .nc, or for tracks with .csv.")
    with atomic_output(path, overwrite) as temporary:
        if as_table:
            table = dataset.to_dataframe()
            # A spreadsheet would run text that begins like a formula.
            for name in table.select_dtypes(exclude=["number", "datetime", "bool"]):
                table[name] = table[name].astype(object).str.replace(_FORMULA, "'", regex=True)
            table.columns = table.columns.astype(object).str.replace(_FORMULA, "'", regex=True)
            table.to_csv(temporary, index=False)
        else:
            dataset.drop_encoding().to_netcdf(temporary, engine="netcdf4")
    return path
