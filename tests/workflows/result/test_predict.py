"""The mean's parts, time, draws and saved fits."""

import json
from pathlib import Path

import geopandas
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sstpref
from sstpref import InputError, OutputExistsError, SstprefWarning

pytestmark = pytest.mark.filterwarnings("ignore::sstpref.SstprefWarning")
FIXTURES = Path(__file__).parents[2] / "fixtures"
LON, LAT = np.arange(60.25, 120, 0.5), np.arange(-69.75, -35, 0.5)


def season(time):
    return 1.5 * np.cos(2 * np.pi * ((time - np.datetime64("2024-02-10")) / np.timedelta64(1, "D")) / 365.2425)


@pytest.fixture(scope="module")
def ocean():
    """Five months of tracks in a field with a trend and a season, and that field without its season."""
    tracks, truth = sstpref.simulate(seed=0, alpha=0, tracks=6, geographic=True, tau=0.1)
    tracks["time"] = tracks.time.min() + 4 * (tracks.time - tracks.time.min())
    tracks["sst"] = tracks.sst.copy(data=tracks.sst + 0.5 * (tracks.lat + 52) + season(tracks.time.to_numpy()))
    return tracks, truth.sst + 0.5 * (truth.lat + 52)


@pytest.fixture(scope="module")
def fit(ocean):
    return ocean[0].pref.estimate(other_drift=False, start="2024-01", end="2024-04")


def test_trend_and_season_are_recovered_and_each_month_is_a_mean(ocean, fit):
    monthly, whole = fit.predict(ocean[1], freq="MS"), fit.predict(ocean[1])
    assert fit.parameters.lower["trend_latitude"] < 0.5 < fit.parameters.upper["trend_latitude"]
    edges = pd.date_range("2024-01", "2024-05", freq="MS").to_numpy()
    np.testing.assert_array_equal(monthly.time_bnds, np.column_stack([edges[:-1], edges[1:]]))
    np.testing.assert_array_equal(whole.time_bnds, edges[[0, -1]])
    near = whole.relative_error < 0.05
    expected = [season(pd.date_range(a, b, freq="h").to_numpy()).mean() for a, b in monthly.time_bnds.to_numpy()]
    np.testing.assert_allclose((monthly.sst - ocean[1]).where(near).mean(["lat", "lon"]), expected, atol=0.06)
    days = xr.DataArray([31, 29, 31, 30], dims="time")
    np.testing.assert_allclose(monthly.sst.weighted(days).mean("time"), whole.sst, atol=1e-6)
    np.testing.assert_array_equal(monthly.n_obs.sum("time"), whole.n_obs)


def test_layers_agree_with_each_other(fit):
    grid = fit.predict()
    np.testing.assert_allclose(grid.sst_correction, grid.sst - grid.sst_ignorable)
    np.testing.assert_allclose(grid.sst_standard_error**2, grid.sst_variance)
    assert grid.relative_error.where(grid.n_obs > 2).median() < 0.05 and 0.5 < grid.relative_error.max() <= 1
    assert grid.n_obs.sum() == fit.tracks.sizes["obs"] and (grid.lon % 0.5 == 0.25).all()


def test_ignorable_layers_are_the_fit_that_ignores_sampling(ocean, fit):
    plain = ocean[0].pref.fit(sampling="ignorable", start="2024-01", end="2024-04")
    np.testing.assert_allclose(fit.predict().sst_ignorable, plain.sst)
    np.testing.assert_allclose(fit.predict().sst_ignorable_variance, plain.sst_variance)


def test_a_global_grid_is_filled_only_near_the_data_and_aligns(fit):
    axes = {"time": pd.date_range("2024-01", periods=12, freq="MS") + pd.Timedelta(days=14)}
    axes |= {"yt_ocean": np.arange(-74.75, 90, 0.5), "xt_ocean": np.arange(0.25, 360, 0.5)}
    soda = xr.Dataset({"temp": (list(axes), np.zeros((12, 330, 720), np.float32))}, axes)
    difference = fit.predict(soda, freq="MS").sst - soda.temp
    assert difference.shape == (4, 330, 720) and 0 < difference.notnull().mean() < 0.01
    assert (fit.predict(soda).sst - soda.temp).sizes == soda.sizes


def test_a_trend_that_runs_into_impossible_water_warns(ocean):
    tracks = ocean[0].assign(sst=ocean[0].sst.copy(data=ocean[0].sst + 0.4 * (ocean[0].lat + 52)))
    fit = tracks.pref.estimate(sampling="ignorable", background="none")
    south = xr.Dataset(coords={"lat": np.arange(-69.0, -50), "lon": np.arange(80.0, 95)})
    with pytest.warns(SstprefWarning, match="impossible for seawater"):
        assert not fit.predict(south).pref.checks.passed["seawater"]
    assert fit.predict().pref.checks.passed["seawater"]
    assert tracks.pref.estimate(sampling="ignorable").predict(south).sst.min() >= -2


def test_points_keep_their_order_their_dates_and_their_gaps(fit):
    grid = fit.predict().isel(lat=[8, 3], lon=[20, 2])
    table = pd.DataFrame({"Longitude": [*grid.lon.values, np.nan], "Latitude": [*grid.lat.values, -50]})
    np.testing.assert_allclose(fit.predict_at(table).sst, [*np.diag(grid.sst), np.nan])
    np.testing.assert_allclose(fit.predict_at(grid.sst).sst.transpose("lat", "lon"), grid.sst)
    layer = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(grid.lon, grid.lat), crs=4326).to_crs(3031)
    np.testing.assert_allclose(fit.predict_at(layer).sst, np.diag(grid.sst), atol=1e-6)
    assert abs(fit.predict_at(fit.tracks).sst - fit.tracks.sst).mean() < 0.1
    with pytest.raises(InputError, match="bare numbers"):
        fit.predict_at(table.assign(time=100.0))
    with pytest.raises(InputError, match="no positions"):
        fit.predict_at(pd.DataFrame({"a": [1.0]}))


def test_draws_have_the_maps_mean_and_variance_and_are_joint_near_and_far(fit):
    grid = xr.Dataset(coords={"lat": np.arange(-60.0, -42, 0.5), "lon": np.arange(80.0, 112, 2)})
    draws, expected = fit.sample(600, grid, seed=1).sst, fit.predict(grid)
    assert abs((draws.mean("draw") - expected.sst) / expected.sst_standard_error).max() < 0.2
    ratio = draws.std("draw") / expected.sst_standard_error
    assert 0.85 < ratio.min() < 0.97 < ratio.mean() < 1.03 < ratio.max() < 1.15
    far = draws.sel(lon=110)
    assert xr.corr(far.sel(lat=-50), far.sel(lat=-50.5)) > 0.85 > 0.45 > xr.corr(far.sel(lat=-47), far.sel(lat=-54))
    xr.testing.assert_equal(fit.sample(2, seed=3).sst, fit.sample(2, seed=3).sst)


def ripple(lon, lat):
    return np.sin(lon / 0.6) * np.cos(lat / 0.5)


def test_a_gridded_covariate_and_last_years_background(ocean, tmp_path):
    lon, lat = np.arange(70, 106, 0.1), np.arange(-62, -42, 0.1)
    pattern = xr.DataArray(ripple(lon, lat[:, None]), {"lat": lat, "lon": lon}, ("lat", "lon"), name="pattern")
    tracks = ocean[0].assign(sst=ocean[0].sst.copy(data=ocean[0].sst + 2 * ripple(ocean[0].lon, ocean[0].lat)))
    truth = ocean[1] + 2 * ripple(ocean[1].lon, ocean[1].lat) + 1.2
    months = pd.date_range("2019-01", periods=12, freq="MS") + pd.Timedelta(days=14)
    waves = xr.DataArray(season(months.to_numpy()), {"time": months})
    (waves + 2 * pattern + 0.5 * pattern.lat + 30 + 273.15).assign_attrs(units="K").to_dataset(name="temp").to_netcdf(
        tmp_path / "old.nc"
    )

    choices = {
        "plain": {},
        "covariate": {"covariates": {"pattern": pattern}},
        "background": {"background": tmp_path / "old.nc"},
    }
    fits = {name: tracks.pref.estimate(sampling="ignorable", **options) for name, options in choices.items()}
    errors = {name: float((fit.predict(truth).sst - truth).std()) for name, fit in fits.items()}
    assert fits["covariate"].parameters.estimate["effect_pattern"] == pytest.approx(2, abs=0.1)
    assert max(errors["covariate"], errors["background"]) < 0.7 * errors["plain"]
    corrections = fits["background"].parameters.estimate
    assert corrections["tau"] < 0.12 and corrections[["season_cos", "season_sin"]].abs().max() < 0.25
    for name in ("covariate", "background"):
        again = sstpref.load_fit(fits[name].save(tmp_path / f"{name}.nc"))
        xr.testing.assert_equal(again.predict(freq="MS"), fits[name].predict(freq="MS"))
    with pytest.raises(InputError, match="no field for month"):
        tracks.pref.estimate(background=xr.open_dataset(tmp_path / "old.nc").isel(time=[6, 7]))


def test_the_drift_follows_the_gradient_of_the_mean_too():
    """With the true field as the background, nearly all of the gradient that the animals follow is the mean's."""
    tracks, truth = sstpref.simulate(seed=1)
    fixed = {"sigma": 0.02, "phi": 25.0, "tau": 0.316}
    found = tracks.pref.estimate(preset="paper", background=truth.sst, fixed=fixed)
    assert found.preference_test["statistic"] > 20 and 50 < found.parameters.estimate["alpha"] < 250


def test_a_saved_fit_comes_back_exactly(fit, tmp_path):
    again = sstpref.load_fit(fit.save(tmp_path / "fit.nc"))
    for call in (
        lambda f: f.predict("30km"),
        lambda f: f.predict(freq="MS"),
        lambda f: f.sample(2, seed=0),
        lambda f: f.tracks,
    ):
        xr.testing.assert_equal(call(again), call(fit))
    pd.testing.assert_frame_equal(again.parameters, fit.parameters, check_exact=True)
    pd.testing.assert_frame_equal(again.checks, fit.checks)
    assert again.summary == fit.summary and again.preference_test == fit.preference_test
    with pytest.raises(OutputExistsError):
        fit.save(tmp_path / "fit.nc")


def test_a_fit_of_format_1_still_opens():
    expected = json.loads((FIXTURES / "fit_v1.json").read_text())
    fit = sstpref.load_fit(FIXTURES / "fit_v1.nc")
    found = fit.predict_at(expected["points"])
    for name in ("sst", "sst_variance", "sst_ignorable"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-9)
    assert fit.parameters.estimate["alpha"] == expected["alpha"] and np.isfinite(fit.sample(1).sst).any()


def test_a_fit_of_format_2_still_opens():
    """It has an evolving field and a monthly background."""
    expected = json.loads((FIXTURES / "fit_v2.json").read_text())
    fit, points = sstpref.load_fit(FIXTURES / "fit_v2.nc"), pd.DataFrame(expected.pop("points"))
    found = fit.predict_at(points.assign(time=pd.to_datetime(points.time)))
    np.testing.assert_allclose(fit.average(freq="W").sst_variance, expected.pop("weekly_variance"), rtol=1e-6)
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-6)


def test_files_that_are_not_a_readable_fit_are_named(fit, tmp_path):
    whole = fit.save(tmp_path / "fit.nc").read_bytes()
    (tmp_path / "cut.nc").write_bytes(whole[: len(whole) // 2])
    fit.predict().pref.write(tmp_path / "map.nc")
    with netCDF4.Dataset(tmp_path / "fit.nc", "a") as file:
        file.sstpref_fit_version = 99
    for name, message in {
        "cut": "cut short",
        "map": "not a saved fit",
        "fit": "Upgrade",
        "none": "does not exist",
    }.items():
        with pytest.raises(InputError, match=f"{name}.nc.*{message}"):
            sstpref.load_fit(tmp_path / f"{name}.nc")


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_estimates_and_checks_survive_plain_xarray(fit, tmp_path, suffix):
    reopened = xr.open_dataset(fit.predict().pref.write(tmp_path / f"map.{suffix}"))
    pd.testing.assert_frame_equal(reopened.pref.parameters, fit.parameters)
    pd.testing.assert_frame_equal(reopened.pref.checks.drop("seawater"), fit.checks)


def test_the_export_holds_readings_tracks_and_mesh(fit, tmp_path):
    path = fit.export(tmp_path / "fit.gpkg")
    readings, tracks, mesh = (geopandas.read_file(path, layer=name) for name in ("readings", "tracks", "mesh"))
    np.testing.assert_allclose(readings.geometry.x, fit.tracks.lon)
    assert readings.foraging.dropna().between(0, 1).all() and readings.residual.std() == pytest.approx(1, abs=0.1)
    assert len(tracks) == 6 and readings.to_crs(mesh.crs).within(mesh.union_all()).all()


def test_a_curve_in_latitude_is_recovered_and_carried_beyond_the_tracks():
    tracks, truth = sstpref.simulate(seed=0, alpha=0, tracks=6, geographic=True, tau=0.1)
    # Stretched to span as many degrees as real seals do, with a field that is small beside the trend.
    lat = -52 + 3 * (tracks.lat - tracks.lat.mean())
    readings = tracks.sst.copy(data=0.2 * tracks.sst + 0.5 * (lat + 52) + 0.03 * (lat + 52) ** 2)
    tracks = tracks.assign(lat=lat, sst=readings, time=tracks.time.min() + 3 * (tracks.time - tracks.time.min()))
    options = {"sampling": "ignorable", "seasonal": False, "bbox": (truth.lon.min(), -66, truth.lon.max(), -38)}
    curved = tracks.pref.estimate(**options)
    for name, value in {"trend_latitude": 0.5, "trend_east": 0.0, "trend_curve": 0.03}.items():
        assert curved.parameters.lower[name] < value < curved.parameters.upper[name]
    assert curved.parameters.lower["trend_curve"] > 0.015
    far = curved.predict().sst.sel(lat=-39.25).mean().item()
    assert far == pytest.approx(1 + 0.5 * 12.75 + 0.03 * 12.75**2, abs=1)
