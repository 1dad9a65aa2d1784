import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from track_samples import assert_is_sample, sample_table

from sstpref.errors import InputError
from sstpref.io.tracks.open import dropped_counts, open_tracks

pytestmark = pytest.mark.filterwarnings("error::sstpref.errors.SstprefWarning", "ignore:::zarr")

TABLE = sample_table()
HOURS = ((TABLE.time - pd.Timestamp("2024-03-01")) / pd.Timedelta(hours=1)).to_numpy()
NAMES = {"who": ("trajectory", np.array(["Zoé", "seal b"], object), {"cf_role": "trajectory_id"})}
MIXED = [4, 0, 5, 1, 2, 6, 7, 3]


def places(dims, arrange=np.asarray):
    """Variables whose names say nothing, so that only their attributes can."""
    return {
        "a": (dims, arrange(HOURS), {"standard_name": "time", "units": "hours since 2024-03-01"}),
        "b": (dims, arrange(TABLE.lon.to_numpy() % 360), {"units": "degrees_east"}),
        "c": (dims, arrange(TABLE.lat.to_numpy()), {"standard_name": "latitude"}),
    }


def kelvin(dims, values):
    return {"d": (dims, np.asarray(values) + 273.15, {"standard_name": "sea_water_temperature", "units": "K"})}


def points(dims, arrange=np.asarray):
    return places(dims, arrange) | kelvin(dims, arrange(TABLE.temp.to_numpy()))


def padded(values):
    return np.pad(values.reshape(2, 4), ((0, 0), (0, 1)), constant_values=np.nan)


LEVELS = TABLE.temp.to_numpy()[:, None] + [0, 2]
DEPTH = {"standard_name": "depth", "positive": "down"}
LAYOUTS = {
    "multidimensional": NAMES | points(("trajectory", "obs"), padded),
    "transposed": NAMES | points(("obs", "trajectory"), lambda values: padded(values).T),
    "contiguous": NAMES | points("obs") | {"n": ("trajectory", [4, 4], {"sample_dimension": "obs"})},
    "drifter archive": NAMES | points("obs") | {"rowsize": ("trajectory", [4, 4])},
    "indexed": NAMES
    | points("obs", lambda values: values[MIXED])
    | {"i": ("obs", np.array(MIXED) // 4, {"instance_dimension": "trajectory"})},
    "profiles on shared levels": NAMES
    | places(("trajectory", "profile"), padded)
    | kelvin(("trajectory", "profile", "z"), np.stack([padded(level) for level in LEVELS.T], axis=-1))
    | {"z": ("z", [-4.0, -30.0], {"axis": "Z", "positive": "up"})},
    "ragged profiles": NAMES
    | places("profile", lambda values: values[MIXED])
    | kelvin("obs", LEVELS[MIXED].ravel())
    | {
        "z": ("obs", [4.0, 30.0] * 8, DEPTH),
        "n": ("profile", [2] * 8, {"sample_dimension": "obs"}),
        "i": ("profile", np.array(MIXED) // 4, {"instance_dimension": "trajectory"}),
    },
}


@pytest.mark.parametrize("storage", ["memory", "NETCDF4", "NETCDF3_CLASSIC", "decoded", 2, 3])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout, storage):
    source = dataset = xr.Dataset(LAYOUTS[layout])
    if storage == "decoded":
        source = xr.decode_cf(dataset).chunk()
    elif storage in (2, 3):
        dataset.to_zarr(source := tmp_path / "store", zarr_format=storage, consolidated=False)
    elif storage != "memory":
        dataset.to_netcdf(source := tmp_path / "tracks.nc", format=storage)
    tracks = open_tracks(source)
    assert_is_sample(tracks)
    assert set(dropped_counts(tracks)) <= {"another level of the same profile"}
    if "profiles" in layout:
        np.testing.assert_allclose(open_tracks(source, depth=17).sst, TABLE.temp + 1)


def test_single_trajectories_in_a_folder(tmp_path):
    for number, name in enumerate(["Zoé", "seal b"]):
        one = xr.Dataset(points("obs")).isel(obs=slice(4 * number, 4 * number + 4))
        one["who"] = ((), name, {"cf_role": "trajectory_id"})
        one.to_netcdf(tmp_path / f"{number}.nc", format="NETCDF3_64BIT", unlimited_dims="obs")
    assert_is_sample(open_tracks(tmp_path))


@pytest.mark.parametrize("layout", ["multidimensional", "transposed", "contiguous", "indexed"])
def test_unnamed_trajectories_stay_apart(layout):
    dataset = xr.Dataset(LAYOUTS[layout]).drop_vars("who").assign(mass=("trajectory", [200, 300]))
    assert_is_sample(open_tracks(dataset), names=False)


def test_trajectories_on_one_clock():
    grid = {name: (("drifter", "time"), TABLE[name].to_numpy().reshape(2, 4)) for name in ("lon", "lat", "temp")}
    tracks = open_tracks(xr.Dataset(grid, {"time": TABLE.time[:4].to_numpy(), "drifter": [11, 12]}))
    assert tracks.track.values.tolist() == ["11"] * 4 + ["12"] * 4
    np.testing.assert_array_equal(tracks.sst, TABLE.temp)


def test_packed_values_and_a_flags_own_scale(tmp_path):
    dataset = xr.Dataset(LAYOUTS["contiguous"])
    dataset["d"].attrs["ancillary_variables"] = "q"
    dataset["d"][7] = np.nan
    dataset["q"] = ("obs", [4, 4, 4, 4, 4, 4, 1, 4], {"flag_values": [1, 4], "flag_meanings": "bad_data best"})
    packing = {"dtype": "int16", "scale_factor": 0.005, "add_offset": 273.15, "_FillValue": -32768}
    dataset.to_netcdf(tmp_path / "a.nc", encoding={"d": packing})
    with xr.open_dataset(tmp_path / "a.nc", decode_cf=False) as undecoded:
        for tracks in (open_tracks(tmp_path / "a.nc"), open_tracks(undecoded)):
            np.testing.assert_allclose(tracks.sst, TABLE.temp[:6], atol=1e-4)
            assert dropped_counts(tracks) == {"temperature flagged bad": 1, "no temperature": 1}


@pytest.mark.parametrize(
    ("number", "units", "calendar"),
    [(365 + 59, "days since 2023-01-01", "noleap"), (2024 * 365 + 59, "days since 0000-01-01", "365_day"),
     (10, "Hours since 2024-03-01 00:00:00 +10:00", "gregorian"),
     (1709251200, "seconds since 1970-01-01T00:00:00Z", "julian")],
)  # fmt: skip
def test_calendars_and_origins(number, units, calendar):
    time = ("obs", [number, 9.96921e36], {"units": units, "calendar": calendar})
    tracks = open_tracks(xr.Dataset({"time": time, "lon": 1.0, "lat": 2.0}))
    assert tracks.time.values == [np.datetime64("2024-03-01")]


def test_a_grid_mapping_gives_the_crs():
    x = ("obs", [1500.0], {"standard_name": "projection_x_coordinate", "units": "km"})
    y = ("obs", [-20.0], {"standard_name": "projection_y_coordinate", "units": "km"})
    tracks = open_tracks(xr.Dataset({"e": x, "n": y, "crs": ((), 0, pyproj.CRS(3031).to_cf())}))
    assert (tracks.x.item(), tracks.y.item(), pyproj.CRS(tracks.attrs["crs"]).to_epsg()) == (1.5e6, -2e4, 3031)


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (xr.Dataset({"sst": (("lat", "lon"), np.ones((2, 2)))}, {"lat": [0, 1], "lon": [0, 1]}), "is a grid"),
        (xr.Dataset(LAYOUTS["contiguous"]).isel(obs=slice(5)), "counts 8 readings"),
        (xr.Dataset(LAYOUTS["indexed"]).isel(trajectory=[0]), "past the end"),
        (xr.Dataset(places("fix") | kelvin("obs", [1.0, 2.0])), "nothing ties"),
    ],
)
def test_layouts_that_would_be_misread_are_refused(dataset, message):
    with pytest.raises(InputError, match=message):
        open_tracks(dataset)
