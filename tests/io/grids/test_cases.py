"""Invented files, each of a kind that is easy to misread. A month's value is its number, so March's mean is 3."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from map_samples import KERGUELEN, SST, grid_over, sample_map

import sstpref
from sstpref.errors import InputError, SstprefWarning
from sstpref.geometry.projection import LONLAT, choose_projection
from sstpref.geometry.region import Region
from sstpref.workflows.compare.scoring import compare
from sstpref.workflows.prepare.covariates import Gridded
from sstpref.workflows.prepare.frame import Frame, to_days

pytestmark = pytest.mark.filterwarnings(
    "error::sstpref.errors.SstprefWarning", "ignore:.*(matched by calendar month|Check )"
)
CASES = Path(__file__).parents[2] / "cases" / "grids"
MAP = sample_map(start="2020-03", months=1)


def as_field(source, period=("2020-03", "2020-04"), name="background"):
    days = tuple(to_days(np.array(period, "datetime64[s]")).tolist())
    frame = Frame(choose_projection([64, 76], [-54, -46], LONLAT), Region.from_bbox(KERGUELEN), SST, days)
    return Gridded.open(source, name, frame, name == "background").at(
        frame, frame.projection.to_plane([75], [-50]), days
    )


def as_reference(source):
    return compare(MAP, source)["reference"].mean().item()


def field(time, values, attrs=None, bounds=None, **more):
    coords = {"time": ("time", time, attrs), "lat": np.arange(-58.0, -42), "lon": np.arange(60.0, 82)}
    values = np.reshape(values, (-1, 1, 1)) * np.ones((1, 16, 22))
    ds = xr.Dataset({"sst": (("time", "lat", "lon"), values, {"units": "degC", **more})}, coords)
    return ds if bounds is None else ds.assign(limits=(("time", "nv"), bounds))


@pytest.mark.parametrize("name", ["stamped-first-day.nc", "stamped-month-end.nc", "woa_t*.nc", "woa_t03.nc"])
def test_march_is_march(name):
    assert as_field(CASES / name) == pytest.approx(3)
    assert as_field(CASES / name, name="covariate") == pytest.approx(3)
    assert as_reference(CASES / name) == pytest.approx(3)


@pytest.mark.parametrize("name", ["stamped-first-day.nc", "stamped-month-end.nc"])
def test_march_is_march_in_another_year_and_in_memory(name):
    assert as_field(CASES / name, ("2023-03", "2023-04")) == pytest.approx(3)
    for options in ({}, {"decode_coords": "all"}, {"decode_cf": False}):
        assert as_field(xr.load_dataset(CASES / name, **options)) == pytest.approx(3)
    assert as_field(xr.load_dataset(CASES / name).rename(sst="tide"), name="tide") == pytest.approx(3)


def test_bounds_that_were_lost_are_noted():
    with pytest.warns(SstprefWarning, match="lost its time bounds"):
        as_field(xr.load_dataset(CASES / "stamped-month-end.nc")["sst"])


def test_a_fit_finds_no_anomaly_from_the_right_month():
    options = {"sampling": "ignorable", "along_track": False, "field": False, "trend": "none"}
    tracks = sstpref.open_tracks(CASES / "march-tracks.csv").assign(sst=lambda ds: ds.sst + (ds.time.dt.day - 16) / 31)
    fit = tracks.pref.estimate(background=CASES / "stamped-first-day.nc", **options)
    assert fit.parameters.loc["mu", "estimate"] == pytest.approx(float(tracks.sst.mean()) - 3, abs=0.03)


@pytest.mark.parametrize("name", ["woa_t07.nc", "july-only.nc"])
def test_july_is_not_used_for_march_in_silence(name):
    with pytest.warns(SstprefWarning, match="of July alone, and the data is of March"):
        as_field(CASES / name)
    with pytest.raises(InputError, match="July|2010-07"):
        as_reference(CASES / name)


def test_some_months_are_not_a_year():
    with pytest.raises(InputError, match="March"):
        as_field(CASES / "woa_t0[12].nc")
    summers = field(pd.to_datetime([f"{y}-{m}-15" for y in (2019, 2020) for m in (6, 7, 8)]), [6, 7, 8] * 2)
    with pytest.raises(InputError, match="March"):
        as_field(summers)
    assert as_field(summers, ("2020-06-01", "2020-06-16")) == pytest.approx(5.75)


def test_files_that_do_not_belong_together():
    for other, message in (("woa_t03.nc", "repeat March"), ("july-only.nc", "is a climatology and")):
        with pytest.raises(InputError, match=message):
            as_reference([CASES / "woa_t*.nc", CASES / other])


MONTHS = {"units": "months since 1955-01-01", "climatology": "limits"}
DAYS = {"units": "days since 0001-01-01", "calendar": "noleap"}
EDGES = np.cumsum([0.0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
NUMBERS = np.arange(1, 13)
KINDS = {
    "seasons": [field([372 + m + 1.5], m + 3, MONTHS, [[m, 744 + m + 3]]) for m in (0, 3, 6, 9)],
    "a model's year, stamped at the end": field(
        EDGES[1:], NUMBERS, DAYS | {"bounds": "limits"}, np.column_stack([EDGES[:-1], EDGES[1:]])
    ),
    "a file for each first day": [field([EDGES[month - 1]], month, DAYS) for month in NUMBERS],
    "counted months": field(np.arange(12.0), NUMBERS, {"units": "months since 2020-01-01"}),
    "last days": field(pd.date_range("2020", periods=12, freq="ME"), NUMBERS),
    "quarters' first days": field(pd.date_range("2019-10", periods=4, freq="QS"), [9, 3, 9, 9]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_other_stamps(kind):
    period = ("2020-01", "2020-04") if kind.startswith("quarters") else ("2020-03", "2020-04")
    assert as_field(KINDS[kind], period) == pytest.approx(3)
    assert as_reference(KINDS[kind]) == pytest.approx(3)


def test_an_annual_mean_has_no_season():
    for annual in (field([378.0], 3, MONTHS, [[0, 756]]), field([0.0], 3, DAYS)):
        assert as_field(annual) == pytest.approx(3)


def test_cells_outside_the_valid_range_are_missing():
    result = compare(sample_map((62, -58, 88, -42), start="2020-03", months=1), CASES / "valid-range.nc")
    assert result["reference"].to_series().dropna().to_numpy() == pytest.approx(3)
    assert as_reference(xr.load_dataset(CASES / "valid-range.nc", decode_cf=False)) == pytest.approx(3)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("limits", [{"valid_range": [-3.0, 45.0]}, {"valid_max": 45.0}])
def test_limits_in_the_datas_own_units(tmp_path, limits, packed):
    ds = field(pd.to_datetime(["2020-03-15"]), 3, cell_methods="time: mean", **limits)
    ds["sst"][0, 8, 14:16] = 49
    packing = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -999}
    ds.to_netcdf(path := tmp_path / "sst.nc", encoding={"sst": packing if packed else {}})
    assert as_reference(path) == pytest.approx(3) and as_field(path) == pytest.approx(3)


def test_a_curvilinear_grid_is_refused_in_every_role():
    path = CASES / "curvilinear.nc"
    for use in (as_reference, as_field, lambda grid: grid_over(KERGUELEN, grid)):
        for source in (path, xr.load_dataset(path)["temp"]):
            with pytest.raises(InputError, match="curvilinear.*'geolon_t' and 'geolat_t'"):
                use(source)


def test_a_tripolar_grid_serves_where_it_is_rectangular():
    ds = xr.load_dataset(CASES / "curvilinear.nc")
    ds = ds.assign_coords(geolat_t=ds["geolat_t"] - 4 * (ds["yt_ocean"] < -43))
    with pytest.warns(SstprefWarning, match="curvilinear part"):
        assert as_field(ds) == pytest.approx(ds["temp"].interp(yt_ocean=-50).mean().item())
    assert grid_over(KERGUELEN, ds).shape == (40, 60)
