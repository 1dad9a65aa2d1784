"""Time and memory of the land mask, and of a comparison with a file of SODA3's size.

python benchmarks/writing.py
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import netCDF4
import numpy as np

from sstpref.geometry.projection import LONLAT, Projection
from sstpref.geometry.region import Region
from sstpref.io.grids.grid import resolve_grid
from sstpref.io.grids.masks import keep_cells
from sstpref.io.outputs.cf import MappedVariable, map_dataset
from sstpref.workflows.compare.scoring import compare


def measure(label, job):
    start = time.perf_counter()
    job()
    seconds = time.perf_counter() - start
    tracemalloc.start()
    job()
    print(f"{label}: {seconds:.2f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB of arrays at most")
    tracemalloc.stop()


def write_soda(path):
    """A year of four variables. Only the top level is filled, so most of the file is a hole that needs no disk."""
    axes = {
        "time": (14625 + 30.4 * np.arange(12), "days since 1980-01-01"),
        "st_ocean": (5.0 + 10 * np.arange(50), "meters"),
        "yt_ocean": (np.arange(-74.75, 90, 0.5), "degrees_N"),
        "xt_ocean": (np.arange(0.25, 360, 0.5), "degrees_E"),
    }
    with netCDF4.Dataset(path, "w") as file:
        file.set_fill_off()
        for name, (values, units) in axes.items():
            file.createDimension(name, values.size)
            file.createVariable(name, "f8", name).units = units
            file[name][:] = values
        for name in ("temp", "salt", "u", "v"):
            file.createVariable(name, "f4", tuple(axes), contiguous=True)[:, 0] = 4.0


def main():
    region = Region(60, -65, 120, -45)
    for spec in ("0.05deg", "soda3"):
        grid = resolve_grid(spec, region, Projection(LONLAT))
        measure(f"Land mask, {grid.x.size * grid.y.size:,} cells", lambda grid=grid: keep_cells(grid, "land"))
    layers = dict.fromkeys(["sst", "sst_variance"], np.ones(grid.shape))
    period = np.array([["2020-01", "2020-04"]], "datetime64[M]")
    ds = map_dataset(grid, layers, response=MappedVariable("sst"), periods=period, series=False, depth=6, record={})
    with tempfile.TemporaryDirectory() as folder:
        write_soda(path := Path(folder) / "soda.nc")
        measure(f"Three months against {path.stat().st_size / 1e9:.1f} GB", lambda: compare(ds, path))


if __name__ == "__main__":
    main()
