import netCDF4
import numpy as np
import pytest
import xarray as xr

from sstpref.io.tracks.open import dropped_counts, open_tracks

FILL = 99999.0
# Adjusted; never adjusted; condemned; a bad top level; blank flags; a bad position; a bad time; no time.
RAW = [[5, 4, 2]] * 8
ADJUSTED = [[6, 5, 3], [FILL] * 3, [FILL] * 3, [6, 5, 3], [6, 5, 3]] + [[6, 5, 3]] * 3
ADJUSTED_QC = ["111", "111", "444", "411", "   ", "111", "111", "111"]


@pytest.fixture
def meop(tmp_path):
    with netCDF4.Dataset(path := tmp_path / "tag_prof.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.smru_platform_code = "ct1-23"
        for name, size in (("N_PROF", 8), ("N_LEVELS", 3), ("STRING8", 8), ("N_HISTORY", None)):
            file.createDimension(name, size)

        def numbers(name, values):
            file.createVariable(name, "f8", ("N_PROF", "N_LEVELS")[: np.ndim(values)], fill_value=FILL)[:] = values

        def letters(name, rows, *dims):
            values = np.array([list(row) for row in rows], "S1")
            file.createVariable(name, "S1", ("N_PROF", *dims), fill_value=b" ")[:] = values.squeeze()

        numbers("JULD", [*(25471 + 1 / 3 + np.arange(7)), FILL])
        file["JULD"].setncatts({"units": "days since 1950-01-01 00:00:00 UTC", "calendar": "julian"})
        numbers("LONGITUDE", [430.0] * 8)
        numbers("LATITUDE", [-50.0] * 8)
        numbers("PRES", [[4, 10, 30]] * 8)
        numbers("TEMP", RAW)
        numbers("TEMP_ADJUSTED", ADJUSTED)
        numbers("PSAL", [[34, 35, 36]] * 8)
        letters("TEMP_QC", ["444"] + ["111"] * 7, "N_LEVELS")
        letters("TEMP_ADJUSTED_QC", ADJUSTED_QC, "N_LEVELS")
        letters("POSITION_QC", "1811 411")
        letters("JULD_QC", "11111141")
        letters("PLATFORM_NUMBER", ["00012345"] * 8, "STRING8")
    return path


def test_each_profile_takes_its_best_version_and_that_versions_flags(meop):
    tracks = open_tracks(meop)
    assert tracks.sst.values.tolist() == [6, 5, 5, 6]
    assert tracks.depth.values.tolist() == [4, 4, 10, 4]
    assert tracks.time.values[0] == np.datetime64("2019-09-27T08:00")
    assert (set(tracks.track.values), set(tracks.lon.values)) == ({"ct1-23"}, {70})
    reasons = ("no temperature", "position flagged bad", "time flagged bad", "no time")
    assert dropped_counts(tracks) == dict.fromkeys(reasons, 1)


def test_other_depths_and_quantities(meop):
    assert open_tracks(meop, depth=20).sst.values.tolist() == [4, 3, 4, 4]
    assert open_tracks(meop, depth=20, columns={"value": "psal"}).PSAL.values.tolist() == [35.5] * 5
    assert open_tracks(meop, columns={"value": None}).sizes["obs"] == 5


@pytest.mark.parametrize("decode_cf", [False, None])
def test_the_file_as_a_user_opens_it(meop, decode_cf):
    with xr.open_dataset(meop, decode_cf=decode_cf, decode_times=False) as dataset:
        first = xr.decode_cf(dataset.isel(N_PROF=slice(7))) if decode_cf is None else dataset
        xr.testing.assert_equal(open_tracks(first), open_tracks(meop))
        assert open_tracks(first.isel(N_PROF=0)).sst.values.tolist() == [6]


def test_a_float_is_named_by_its_number_and_gives_its_primary_profile(meop):
    dataset = xr.load_dataset(meop, decode_times=False).drop_attrs(deep=False).isel(N_PROF=[0, 1])
    dataset["VERTICAL_SAMPLING_SCHEME"] = ("N_PROF", [b"Primary sampling: averaged", b"Near-surface sampling"])
    tracks = open_tracks(dataset)
    assert (tracks.track.item(), tracks.sst.item()) == ("00012345", 6)


def test_real_profiles_match_the_netcdf_library(data):
    path = data / "platforms" / "argo_1900857_prof.nc"
    tracks = open_tracks(path, depth=500)
    with netCDF4.Dataset(path) as file:
        days = (tracks.time.values - np.datetime64("1950-01-01")) / np.timedelta64(1, "D")
        for day, value in zip(days, tracks.sst.values, strict=True):
            profile = np.abs(file["JULD"][:] - day).argmin()
            pressure, temperature = file["PRES_ADJUSTED"][profile], file["TEMP_ADJUSTED"][profile]
            good = ~(np.ma.getmaskarray(pressure) | np.ma.getmaskarray(temperature))
            assert value == pytest.approx(np.interp(500, pressure[good], temperature[good]))
    assert tracks.sizes["obs"] > 190
