import numpy as np
import pytest
import xarray as xr
from track_samples import described, hourly

from sstpref.errors import InputError, SstprefWarning
from sstpref.io.tracks.clean.flag_schemes import condemns
from sstpref.io.tracks.open import dropped_counts, open_tracks

pytestmark = pytest.mark.filterwarnings("error::sstpref.errors.SstprefWarning")


@pytest.mark.parametrize(
    ("scheme", "usable", "bad"),
    [
        ("QARTOD", "12", "349"),
        ("IODE", "12", "349"),
        ("GTSPP", "01258", "349"),
        ("ARGO", "01258", "349"),
        ("WOCECTD", "1267", "3459"),
        ("WOCEBOTTLE", "2678", "3459"),
        ("WOCESAMPLE", "12", "3456789"),
        ("WOD", "0", "123456789"),
        ("WODSTATION", "0", "123456789"),
        ("SEADATANET", "01258B", "34679AQ"),
        ("ODV", "01", "48"),
        ("BOM", "Z", "BCDEFGHLTUVX"),
    ],
)
def test_each_scheme_by_its_published_table(tmp_path, scheme, usable, bad):
    codes = list(usable + bad)
    table = hourly(len(codes))
    expected = table.temp[: len(usable)].tolist()
    # As a spreadsheet of ODV names it, as an attribute does, and as ODV's NetCDF does, with each code as a byte.
    sheet = table.assign(Cruise="c", Station=table.index, Type="C")[["Cruise", "Station", "Type", *table]]
    sheet.assign(**{f"QV:{scheme}": codes}).to_csv(tmp_path / "odv.txt", sep="\t", index=False)
    assert open_tracks(tmp_path / "odv.txt").sst.values.tolist() == expected
    for values, attribute in ((codes, "conventions"), (np.int8([ord(code) for code in codes]), "comment")):
        dataset = table.to_xarray().assign(temp_qc=("index", values, {attribute: f"{scheme} quality codes"}))
        assert open_tracks(dataset).sst.values.tolist() == expected


@pytest.mark.parametrize(
    "name",
    ["TEMP_QC", "qc_temp", "tempQC", "temp_q", "sst_flag", "T_qual", "temp_qflag", "sea_water_temperature_qc_agg",
     "qartod_temperature_spike_flag", "qartod_rollup_qc", "TEMP_SEADATANET_QC", "temp_FLAG_W", "position_qc",
     "qartod_location_test_flag", "time_qc", "lat_qc"],
)  # fmt: skip
def test_a_flag_is_found_by_its_name(name):
    assert open_tracks(hourly(**{name: [1, 4, 1, 3]})).sst.values.tolist() == [5, 7]


@pytest.mark.parametrize(
    ("codes", "attrs"),
    [
        ([7, 1, 7, 0], {"flag_values": [0, 1, 7], "flag_meanings": "missing sensor_not_working good"}),
        ([5, 1, 4, 3], {"flag_values": [1, 3, 4, 5], "flag_meanings": "bad_data low_quality acceptable best_quality"}),
        ([0, 5, 4, 2], {"flag_masks": [1, 2, 4], "flag_meanings": "spike out_of_range interpolated"}),
        ([0, 2, 1, 7], {"flag_masks": [3, 3, 3], "flag_values": [1, 2, 3], "flag_meanings": "good suspect failed"}),
        ([0, 1, 0, 2], {"comment": "0 = good, 1 = suspect, 2 = bad"}),
        (["Z", "C", "Z", "K"], {"flag_values": "C K Z", "flag_meanings": "time_not_sequential suspect passed"}),
        (["good", "bad", "PASS", "suspect"], {}),
        (["1e+00", "4.000E+00", "1.0", "3,0"], {"conventions": "QARTOD"}),
    ],
)
def test_a_flag_that_says_what_it_means(codes, attrs):
    assert open_tracks(described(quality_level=(codes, attrs))).sst.values.tolist() == [5, 7]


def test_meanings_in_words():
    bad = "incorrect abnormal failed_to_pass did_not_pass_range no_signal unreliable potentially_correctable"
    good = "no_qc_performed passed_spike_test no_problems_noted within_range value_changed nominal_value"
    assert {condemns(meaning) for meaning in bad.split()} == {True}
    assert {condemns(meaning) for meaning in good.split()} == {False}
    assert {condemns(meaning) for meaning in ("not_sequential", "daytime", "default")} == {None}


@pytest.mark.parametrize(
    ("name", "codes"),
    [("flag", [1, 4, 1, 1]), ("QC", list("gbgg")), ("is_bad", [0, 1, 0, 0]), ("keep", [True, False, True, True]),
     ("temp_flag", [0, 1, 0, 0]), ("temp_flag", [1, 1, 0, 1]), ("temp_qc", list("GBGG")), ("temp_qc", [1, 17, 1, 1]),
     ("sensor2_qc", [1, 4, 1, 1])],
)  # fmt: skip
def test_a_flag_that_is_not_applied_is_named(name, codes):
    with pytest.warns(SstprefWarning, match=f"'{name}'.* not applied"):
        assert open_tracks(hourly(**{name: codes})).sizes["obs"] == 4


def test_bare_codes_among_the_ancillary_variables_are_named():
    dataset = described(state=([1, 4, 1, 1], {}), error=([1, 2, 1, 1], {"units": "K"}))
    dataset.temp.attrs["ancillary_variables"] = "state error"
    with pytest.warns(SstprefWarning, match=": 'state' may hold"):
        open_tracks(dataset)


def test_a_covariates_flag_blanks_only_the_covariate():
    tracks = open_tracks(hourly(psal=34.0, psal_qc=[1, 4, 1, 1]))
    np.testing.assert_array_equal(tracks.psal, [34, np.nan, 34, 34])


def test_when_every_reading_is_condemned():
    with pytest.raises(InputError, match="quality control condemns"):
        open_tracks(hourly(temp_qc=4))


@pytest.mark.parametrize(
    ("attrs", "encoding"),
    [
        ({"valid_min": 5.5, "valid_max": 7.0}, {}),
        ({"valid_range": np.float32([6, 7])}, {"dtype": "float32"}),
        ({"valid_range": np.int16([600, 700])}, {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768}),
        ({"valid_range": [6.0, 7.0]}, {"dtype": "int16", "scale_factor": 0.01, "add_offset": 20, "_FillValue": -32768}),
    ],
)
def test_valid_ranges_packed_or_not(tmp_path, attrs, encoding):
    dataset = described()
    dataset.temp.attrs |= attrs
    dataset.to_netcdf(path := tmp_path / "a.nc", encoding={"temp": encoding})
    for source in (path, xr.load_dataset(path), xr.load_dataset(path, decode_cf=False)):
        np.testing.assert_allclose(open_tracks(source).sst, [6, 7], atol=1e-5)


def test_zeros_of_a_sensor_that_is_off_but_not_of_a_polar_sea():
    starting = open_tracks(hourly(temp=[0, 0, 0.5, 0], salinity=[0, 0, 34, 34]))
    assert (starting.sst.values.tolist(), dropped_counts(starting)) == ([0.5, 0], {"every sensor reads 0": 2})
    assert open_tracks(hourly(temp=[0, 0.5, -0.3, 1], depth=[0, 1, 2, 3])).sizes["obs"] == 4


def test_samos_has_a_letter_for_each_variable():
    dataset = described(flag=(["ZZ", "ZK", "SZ", "ZZ"], {}), wind=([3.0] * 4, {"qcindex": 1}))
    dataset.temp.attrs["qcindex"] = 2
    tracks = open_tracks(dataset)
    np.testing.assert_array_equal([tracks.sst, tracks.wind], [[5, 7, 8], [3, np.nan, 3]])


def test_world_ocean_database_flags_its_levels_and_its_casts():
    flags = {"ancillary_variables": "Temperature_sigfigs Temperature_WODflag Temperature_WODprofileflag"}
    casts = xr.Dataset(
        {"time": ("casts", hourly(3).time), "lon": ("casts", [70.0] * 3), "lat": ("casts", [-50.0] * 3),
         "z": ("z_obs", [2.0, 8] * 3, {"axis": "Z", "units": "m"}),
         "z_row_size": ("casts", [2] * 3, {"sample_dimension": "z_obs"}),
         "Temperature": ("Temperature_obs", [5.0, 4, 30, 6, 20, 19], flags),
         "Temperature_row_size": ("casts", [2] * 3, {"sample_dimension": "Temperature_obs"}),
         "Temperature_sigfigs": ("Temperature_obs", [4] * 6), "Temperature_WODprofileflag": ("casts", [0, 0, 1]),
         "Temperature_WODflag": ("Temperature_obs", [0, 0, 2, 0, 0, 0])}
    )  # fmt: skip
    assert open_tracks(casts).sst.values.tolist() == [5, 6]
