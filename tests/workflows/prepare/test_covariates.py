import json
import pickle

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

import sstpref
from sstpref.geometry.projection import LONLAT, Projection, choose_projection
from sstpref.geometry.region import Region
from sstpref.io.grids.land import is_land
from sstpref.io.outputs.cf import MappedVariable
from sstpref.workflows.prepare.covariates import YEAR, Gridded, Scattered, source_from_arrays
from sstpref.workflows.prepare.frame import Frame, to_days

# A fit holds the atlas in steps of 1/256 °C.
ROUNDING = 1 / 512 + 1e-6


def days(*dates):
    return tuple(to_days(np.array(dates, "datetime64[s]")).tolist())


def frame_of(bbox, period=("2024-01-01", "2025-01-01"), depth=None):
    region = Region.from_bbox(bbox)
    lon, lat = np.meshgrid(np.linspace(region.west, region.east, 5), [region.south, region.north])
    return Frame(choose_projection(lon, lat, LONLAT), region, MappedVariable("sst"), period and days(*period), depth)


def at(field, frame, lon, lat, when):
    return field.at(frame, frame.projection.to_plane(np.ravel(lon), np.ravel(lat), LONLAT), when)


def series(times, values):
    values = np.broadcast_to(np.reshape(values, (-1, 1, 1)), (len(times), 6, 6))
    coords = {"time": times, "lat": np.arange(6.0), "lon": np.arange(6.0)}
    return xr.DataArray(values, coords, list(coords), "sst", {"units": "degC"})


@pytest.mark.parametrize("bbox", [(-76, 33, -66, 42), (170, -55, -170, -45), (-180, 80, 180, 90)])
@pytest.mark.parametrize("month", ["2024-02", "2023-02", "2024-12"])
def test_the_mean_over_a_month_is_that_months_value(bbox, month):
    frame = frame_of(bbox)
    lon, lat = np.meshgrid(np.arange(frame.region.west, frame.region.east) + 0.5, [bbox[1] + 1.5, bbox[3] - 0.5])
    field, period = Gridded.atlas(frame), days(month, np.datetime64(month) + 1)
    cells = {"lon": xr.DataArray((lon.ravel() + 180) % 360 - 180), "lat": xr.DataArray(lat.ravel())}
    expected = sstpref.atlas().sst.sel(month=int(month[5:]), **cells).to_numpy()
    sea = np.isfinite(expected)
    np.testing.assert_allclose(at(field, frame, lon, lat, period)[sea], expected[sea], atol=ROUNDING)
    times = period[0] + (np.arange(100) + 0.5) / 100 * (period[1] - period[0])
    instants = [at(field, frame, lon, lat, np.full(lon.size, time)) for time in times]
    # Where the curve levels off at freezing, it cannot dip to make up for a warmer end of the month.
    off = np.abs(np.mean(instants, axis=0) - expected)
    assert (off < np.where(expected > -1.5, ROUNDING + 1e-3, 0.05))[sea].all()


def test_the_atlas_has_no_step_in_time_and_no_kink_in_space():
    frame = frame_of((170, -50, -170, -35))
    field, lon = Gridded.atlas(frame), np.arange(178, 183, 0.001)
    slope = np.diff(at(field, frame, lon, lon * 0 - 44.3, frame.period))
    assert np.abs(np.diff(slope)).max() < 0.02 * np.abs(slope).max()
    time = np.arange(*days("2023-11-01", "2024-04-01"), 0.01)
    assert np.abs(np.diff(at(field, frame, time * 0 + 180, time * 0 - 44.3, time))).max() < 0.002


@pytest.mark.parametrize("depth", [None, 300])
@pytest.mark.parametrize("bbox", [(-180, -90, 180, -55), (-180, 55, 180, 90), (-100, -5, -40, 50), (0, 10, 60, 60)])
def test_every_sea_has_possible_water(bbox, depth):
    frame, rng = frame_of(bbox, depth=depth), np.random.default_rng(0)
    lon, lat = rng.uniform(bbox[:2], bbox[2:], (20_000, 2)).T
    lat[0] = bbox[3]
    sea = ~is_land(lon, lat)
    values = at(Gridded.atlas(frame), frame, lon[sea], lat[sea], rng.uniform(*frame.period, sea.sum()))
    assert ((values >= -2.0) & (values < 36)).all()


def test_the_atlas_serves_a_projected_frame_round_the_pole_and_one_without_dates():
    crs = pyproj.CRS.from_epsg(3413)
    frame = Frame(Projection(crs, crs), Region(-5e5, -5e5, 5e5, 5e5, False), MappedVariable("sst"))
    values = Gridded.atlas(frame).at(frame, np.array([[0.0, 0], [1, 0], [-1, 0], [0, 1]]), None)
    np.testing.assert_allclose(values, sstpref.atlas().sst.sel(lat=89.5).mean(), atol=0.01)


def test_a_fix_far_inland_still_has_a_background():
    frame = frame_of((0, 10, 30, 35))
    assert sstpref.atlas().sst.sel(lon=10.5, lat=22.5).isnull().all()
    assert 15 < at(Gridded.atlas(frame), frame, 10, 22, frame.period).item() < 30


@pytest.mark.parametrize("depth", [6, 200])
def test_the_atlas_as_a_users_background_is_the_atlas(depth):
    frame, rng = frame_of((170, -50, -170, -35), depth=depth), np.random.default_rng(1)
    lon, lat, time = rng.uniform((170, -50, frame.period[0]), (190, -35, frame.period[1]), (500, 3)).T
    own = Gridded.open(sstpref.atlas(depth), "background", frame, True)
    np.testing.assert_allclose(
        at(own, frame, lon, lat, time), at(Gridded.atlas(frame), frame, lon, lat, time), atol=2 * ROUNDING
    )


@pytest.mark.parametrize("cyclic", [False, True])
def test_the_default_rule_is_linear(cyclic):
    frame, rng = frame_of((0, 0, 5, 5)), np.random.default_rng(2)
    axis, stamps, values = np.array([0, 1, 2.5, 5]), np.array([20.0, 90, 300]), rng.normal(size=(3, 4, 4))
    lon, lat, time = rng.uniform((0, 0, -400), (5, 5, 800), (200, 3)).T
    in_space = [RegularGridInterpolator((axis, axis), step)((lat, lon)) for step in values]
    weights = [np.interp(time, stamps, row, period=YEAR if cyclic else None) for row in np.eye(3)]
    found = at(Gridded(axis, axis, values, stamps, cyclic, LONLAT), frame, lon, lat, time)
    np.testing.assert_allclose(found, np.sum(np.multiply(in_space, weights), axis=0), atol=1e-9)


def test_the_cubic_keeps_a_plane_to_the_very_edge():
    frame, axis = frame_of((0, 0, 5, 5)), np.arange(6.0)
    field = Gridded(axis, axis, (2 * axis[:, None] - axis)[None], np.zeros(1), False, LONLAT, cubic=True)
    lon, lat = np.random.default_rng(3).uniform(-0.5, 5.5, (2, 300))
    np.testing.assert_allclose(at(field, frame, lon, lat, None), 2 * lat - lon, atol=1e-9)


def test_each_of_thousands_of_days_keeps_its_mean_and_a_missing_day_is_bridged():
    times = pd.date_range("2015-01-01", "2023-12-31")
    values = np.random.default_rng(4).normal(15, 1, times.size)
    frame = frame_of((1, 1, 4, 4), ("2015-01-01", "2024-01-01"))
    field = Gridded.open(series(times, values).drop_isel(time=700), "background", frame, True)
    values[700] = (values[699] + values[701]) / 2
    for first, count in ((0, 1), (699, 1), (700, 1), (1500, 5), (times.size - 1, 1), (0, times.size)):
        start = frame.period[0] + first
        assert at(field, frame, 2, 2, (start, start + count)) == pytest.approx(values[first : first + count].mean())


def test_a_field_survives_storage_and_pickling():
    frame = frame_of((1, 1, 4, 4), ("2024-02-10", "2024-04-10"))
    monthly = series(pd.date_range("2024-01-01", periods=6, freq="MS"), [3.0, 9, 4, 1, 7, 2])
    points, time = frame.projection.to_plane([1.2, 3.3], [2.2, 1.1]), np.array(frame.period)
    for field in (Gridded.atlas(frame), Gridded.open(monthly, "background", frame, True), Scattered(points, time)):
        expected, (arrays, settings) = field.at(frame, points, time), field.to_arrays()
        for copy in (source_from_arrays(arrays, json.loads(json.dumps(settings))), pickle.loads(pickle.dumps(field))):
            np.testing.assert_array_equal(copy.at(frame, points, time), expected)
