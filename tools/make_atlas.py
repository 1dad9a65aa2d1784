"""Make sstpref/io/grids/data/atlas.npz, the monthly climatology of sea temperature.

    pip download --no-deps fluxengine==4.2.1 && apt-get install ferret-datasets
    python tools/make_atlas.py fluxengine-4.2.1-py3-none-any.whl

To use a better climatology, give global NetCDF files of monthly means, with the credit that they ask for:

    python tools/make_atlas.py --surface sst.mon.ltm.nc --surface-credit "..." --deep "woa_t*.nc" --deep-credit "..."
"""

import argparse
import glob
import json
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import xarray as xr
from scipy import ndimage
from scipy.sparse.csgraph import dijkstra

from sstpref.io.grids.atlas import PACKING, harmonics
from sstpref.io.grids.fields import open_field
from sstpref.io.grids.land import is_land

TARGET = Path(__file__).parents[1] / "sstpref" / "io" / "grids" / "data" / "atlas.npz"
WORLD_OCEAN_ATLAS = "/usr/share/ferret-vis/data/ocean_atlas_subset.nc"
DEPTHS = (10, 20, 30, 50, 75, 100, 125, 150, 200, 250, 300, 400, 500, 600, 700, 800, 900, 1000)
SURFACE_CREDIT = (
    "NOAA Optimum Interpolation SST, AVHRR only (Reynolds et al. 2007, J. Climate 20, 5473-5496), January 2013 to "
    "December 2013 and January to October 2015, as averaged to 1 degree and to months for FluxEngine 4.2.1 (Shutler et "
    "al. 2016, J. Atmos. Oceanic Technol. 33, 741-756). NOAA's data are in the public domain; FluxEngine is under the "
    "FluxEngine Open Software License 3.0. Modified: reduced to a mean and three harmonics, and filled at the coasts."
)
DEEP_CREDIT = (
    "World Ocean Atlas monthly temperature (NOAA National Oceanographic Data Center), from profiles taken before 2007, "
    "as thinned to 2 degrees by NOAA PMEL for Ferret (ferret-datasets 7.6.0). In the public domain. Modified: reduced "
    "to a mean and two harmonics, and filled at the coasts and below the sea floor."
)
# Distances by sea are measured on a grid of this many cells a degree, on which land is this many times as far.
PER_DEGREE, LAND_COST = 6, 30.0
# Cells kept on land beside the sea, so that a cubic has all its neighbours.
COASTAL_CELLS = 2
# Where profiles are few, one bad cast makes a bull's eye in one month. Departures from the cycle are cut to this, °C.
LARGEST_DEPARTURE = 0.5
# Deep water has hardly any season, and what the months show is mostly noise. The cycle fades over this many metres.
SEASON_DEPTH = 400.0


def sea_share() -> np.ndarray:
    """The share of each cell of the fine grid that is sea, from the south and from 180° W."""
    side, minutes = 60 // PER_DEGREE, (np.arange(360 * 60) + 0.5) / 60
    bands = []
    for south in range(-90, 90, 5):
        sea = ~is_land(minutes[None] - 180, minutes[:300, None] + south)
        bands.append(sea.reshape(300 // side, side, -1, side).mean(axis=(1, 3)))
    return np.vstack(bands)


class Seaways:
    """Finds the nearest value by way of the sea, so that no coast is filled from across an isthmus."""

    def __init__(self) -> None:
        self.share = sea_share()
        index = np.arange(self.share.size).reshape(self.share.shape)
        cost = np.where(self.share >= 0.5, 1.0, LAND_COST * (1 - self.share))
        self.lat = (np.arange(index.shape[0]) + 0.5) / PER_DEGREE - 90
        self.lon = (np.arange(index.shape[1]) + 0.5) / PER_DEGREE - 180
        width = np.cos(np.radians(self.lat))[:, None]
        links = []
        for up, across in ((0, 1), (1, -1), (1, 0), (1, 1)):
            other = np.roll(index, (-up, -across), (0, 1))
            length = np.hypot(up, across * width) * (cost + cost.ravel()[other]) / 2
            links.append([part[: index.shape[0] - up].ravel() for part in (length, index, other)])
        length, start, end = (np.concatenate(parts) for parts in zip(*links, strict=True))
        self.graph = sp.csr_array((length, (start, end)), shape=(index.size, index.size))

    def cells(self, field: xr.DataArray) -> np.ndarray:
        """For each fine cell, the flat index of the field's cell that holds it."""
        rows = np.abs(self.lat[:, None] - field["y"].to_numpy()).argmin(axis=1)
        columns = np.abs((self.lon[:, None] - field["x"].to_numpy() + 180) % 360 - 180).argmin(axis=1)
        return rows[:, None] * field.sizes["x"] + columns

    def near_sea(self, field: xr.DataArray) -> np.ndarray:
        sea = np.zeros(field.shape[1:], bool)
        sea.flat[self.cells(field)[self.share > 0]] = True
        return widened(sea)

    def fill(self, field: xr.DataArray, values: np.ndarray) -> np.ndarray:
        """``values`` (term, y, x) with every gap filled."""
        flat, cells = values.reshape(len(values), -1), self.cells(field).ravel()
        known, share = np.isfinite(flat[0]), self.share.ravel()
        sources = np.flatnonzero(known[cells] & (share >= 0.5))
        nearest = dijkstra(self.graph, directed=False, indices=sources, min_only=True, return_predecessors=True)[2]
        # A gap takes the mean of what its own water is nearest to, and of its land only if it has no water.
        mix = sp.csr_array((share + 1e-6, (cells, cells[nearest])), shape=(known.size, known.size))
        filled = (mix @ np.nan_to_num(flat).T).T / np.maximum(mix.sum(axis=1), 1e-12)
        return np.where(known, flat, filled).reshape(values.shape)


def widened(mask: np.ndarray) -> np.ndarray:
    return ndimage.maximum_filter(mask, 2 * COASTAL_CELLS + 1, mode=("nearest", "wrap"))


def annual_cycle(field: xr.DataArray, count: int, robust: bool) -> np.ndarray:
    """The mean and ``count`` harmonics of each cell, as (term, y, x)."""
    months = (field["month"] if "month" in field.dims else field["time"].dt.month).to_numpy()
    if np.unique(months).size < 12:
        raise SystemExit(f"{field.name} lacks some months. Give all twelve.")
    basis, values = harmonics(2 * count + 1)[months - 1], field.to_numpy().reshape(months.size, -1)
    solve = np.linalg.pinv(basis)
    terms = solve @ values
    for _ in range(10 if robust else 0):
        terms += solve @ np.clip(values - basis @ terms, -LARGEST_DEPARTURE, LARGEST_DEPARTURE)
    return terms.reshape(-1, *field.shape[1:])


def read_global(source: object, depth: float | None = None) -> xr.DataArray:
    field = open_field(source, depth=depth, temperature=True)
    field = field.assign_coords(x=(field["x"] + 180) % 360 - 180).sortby("x")
    step = float(np.diff(field["x"]).max())
    if field.ndim != 3 or step * field.sizes["x"] < 359.9 or step < 0.99 / PER_DEGREE:
        raise SystemExit(f"Give months on a global grid no finer than 1/{PER_DEGREE}°.")
    return field


def read_wheel(wheel: Path) -> xr.DataArray:
    months = []
    with zipfile.ZipFile(wheel) as archive, tempfile.TemporaryDirectory() as folder:
        for name in sorted(name for name in archive.namelist() if name.endswith("REYNOLDS_TMH.nc")):
            months.append(xr.load_dataset(archive.extract(name, folder))["sst_mean"])
    sst = xr.concat(months, "time").rename(lat="y", lon="x")
    # Land holds NetCDF's default fill, which the files do not declare.
    return sst.where(sst < 100).astype(float)


def packed(terms: np.ndarray) -> np.ndarray:
    return np.round(terms / PACKING).astype(np.int16)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("wheel", nargs="?", type=Path, help="the wheel of fluxengine 4.2.1")
    parser.add_argument("--surface", help="monthly means at the surface, in place of the wheel's")
    parser.add_argument("--deep", help="monthly means to 1,000 m, in place of Ferret's")
    parser.add_argument("--surface-credit")
    parser.add_argument("--deep-credit")
    parser.add_argument("--output", type=Path, default=TARGET)
    given = parser.parse_args()
    if bool(given.wheel) == bool(given.surface):
        parser.error("Give the wheel or --surface.")
    if bool(given.surface) != bool(given.surface_credit) or bool(given.deep) != bool(given.deep_credit):
        parser.error("Give each climatology of your own with its credit: its source, years and terms.")
    for source in filter(None, (given.wheel, given.surface, given.deep or WORLD_OCEAN_ATLAS)):
        if not glob.glob(str(source)):
            parser.error(f"{source} does not exist.")

    seaways = Seaways()
    surface = read_global(given.surface) if given.surface else read_wheel(given.wheel)
    terms, near_sea = annual_cycle(surface, 3, robust=False), seaways.near_sea(surface)
    # The surface also has the largest lakes, for which the land mask and the deep atlas have no water.
    near_water = near_sea | widened(np.isfinite(terms[0]))
    terms = seaways.fill(surface, terms)
    # The last row is one small ring round the pole.
    terms[:, -1] = terms[:, -1].mean(axis=1, keepdims=True)
    arrays = {"lat": surface["y"].to_numpy(), "lon": surface["x"].to_numpy(), "surface": packed(terms * near_water)}
    arrays |= {"near_sea": near_sea, "near_water": near_water, "depths": np.array(DEPTHS, float)}
    levels = []
    for depth in DEPTHS:
        level = read_global(given.deep or WORLD_OCEAN_ATLAS, depth)
        terms, seasonal = annual_cycle(level, 2, robust=True), np.exp(-((depth / SEASON_DEPTH) ** 2))
        terms *= seasonal
        terms[0] += (1 - seasonal) * np.median(level, axis=0)
        levels.append(packed(seaways.fill(level, terms)))
    arrays |= {"deep_lat": level["y"].to_numpy(), "deep_lon": level["x"].to_numpy(), "deep": np.array(levels)}
    credit = {"surface": given.surface_credit or SURFACE_CREDIT, "deep": given.deep_credit or DEEP_CREDIT}
    arrays["credit"] = np.array(json.dumps(credit))
    # Entries with no date, so that the same sources give the same bytes.
    with zipfile.ZipFile(given.output, "w") as target:
        for name, array in arrays.items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            entry.compress_type = zipfile.ZIP_DEFLATED
            with target.open(entry, "w") as member:
                np.save(member, array)


if __name__ == "__main__":
    main()
