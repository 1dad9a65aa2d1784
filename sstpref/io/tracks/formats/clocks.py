"""Datasets that log their fixes along one dimension and their readings along another, as some gliders do."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from sstpref.io.tracks.parse.cf_time import decode_since, is_since
from sstpref.io.tracks.parse.roles import candidates
from sstpref.io.tracks.parse.table import ReadOptions, check_size


def on_one_clock(dataset: xr.Dataset, name: str, options: ReadOptions) -> xr.Dataset:
    """The Dataset with its fixes after its readings, along one dimension. Any other layout comes back as it is."""
    variables = {str(label): variable for label, variable in dataset.variables.items()}
    attrs = {label: variable.attrs for label, variable in variables.items()}

    def along(role: str) -> Hashable | None:
        """The one dimension of the variables that could have a role."""
        chosen = options.columns.get(role)
        shapes = {variables[label].dims for label in ([chosen] if chosen in variables else candidates(role, attrs))}
        return next(iter(shapes))[0] if len(shapes) == 1 and len(next(iter(shapes))) == 1 else None

    def clock(dim: Hashable) -> str | None:
        times = [
            label
            for label, variable in variables.items()
            if variable.dims == (dim,) and (variable.dtype.kind == "M" or is_since(str(attrs[label].get("units", ""))))
        ]
        return times[0] if len(times) == 1 else None

    readings, fixes = along("value"), along("lon")
    if readings is not None and options.unplaced:
        return dataset.assign(dict.fromkeys(("lon", "lat"), (readings, np.full(dataset.sizes[readings], np.nan))))
    ragged = any({"sample_dimension", "instance_dimension"} & described.keys() for described in attrs.values())
    if readings is None or fixes is None or readings == fixes or ragged or "row_size" in variables:
        return dataset
    clocks = clock(readings), clock(fixes)
    if clocks[0] is None or clocks[1] is None:
        return dataset
    sizes = dataset.sizes[readings], dataset.sizes[fixes]
    check_size(name, sum(sizes))
    stacked = {}
    for label, variable in variables.items():
        if variable.dims in ((readings,), (fixes,)) and label not in (*clocks, readings, fixes):
            values = variable.to_numpy()
            blank = np.full(sizes[variable.dims == (readings,)], np.nan if values.dtype.kind in "fiub" else None)
            if values.dtype.kind not in "Mm":
                joined = np.concatenate([values, blank] if variable.dims == (readings,) else [blank, values])
                stacked[label] = xr.Variable("row", joined, variable.attrs, variable.encoding)
        elif not {readings, fixes} & set(variable.dims):
            stacked[label] = variable
    times = [_instants(variables[label], name) for label in clocks if label]
    stacked[clocks[0]] = xr.Variable("row", np.concatenate(times), {"standard_name": "time"})
    return xr.Dataset(stacked, attrs=dataset.attrs)


def _instants(variable: xr.Variable, source: str) -> np.ndarray:
    if variable.dtype.kind == "M":
        return variable.to_numpy()
    units, calendar = str(variable.attrs["units"]), str(variable.attrs.get("calendar", ""))
    return decode_since(variable.to_numpy().astype(float), units, calendar, source)
