import numpy as np
import pyproj
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from map_samples import DATELINE, GREENWICH, KERGUELEN, grid_over, soda

from sstpref.errors import InputError
from sstpref.geometry.projection import LONLAT, Projection
from sstpref.geometry.region import Region
from sstpref.io.grids.grid import resolve_grid
from sstpref.io.grids.masks import keep_cells

PLANE = Region(0, 0, 300, 150, False)


@given(st.floats(-180, 180), st.floats(0.1, 40), st.floats(-70, 55), st.sampled_from(["soda3", "0.3deg", "40km"]))
def test_a_grid_is_even_and_holds_its_region(west, width, south, spec):
    grid = grid_over((west, south, west + width, south + 10), spec)
    for axis in (grid.x, grid.y):
        assert np.diff(axis) == pytest.approx(grid.spacing)
    lon, lat = np.meshgrid(
        np.linspace(west + 1e-6, west + width - 1e-6, 9), np.linspace(south + 1e-6, south + 9.999, 9)
    )
    assert grid.count(lon, lat, LONLAT)[keep_cells(grid, None)].sum() == 81


@pytest.mark.parametrize(
    ("bbox", "columns"), [(KERGUELEN, 24), (DATELINE, 32), (GREENWICH, 32), ((-60, -54, -50, -46), 20)]
)
def test_soda3_has_sodas_own_coordinates(bbox, columns):
    grid, reference = grid_over(bbox), soda(months=1)
    assert np.isin(grid.x, reference["xt_ocean"]).all() and np.isin(grid.y, reference["yt_ocean"]).all()
    assert keep_cells(grid, None).sum() == 16 * columns


def test_a_users_grid_keeps_its_names_values_and_order(tmp_path):
    own = soda(months=2).isel(yt_ocean=slice(None, None, -1)).roll(xt_ocean=10, roll_coords=True)
    own["u"] = ("yu_ocean", "xu_ocean"), np.zeros((2, 2))
    own = own.assign_coords(xu_ocean=("xu_ocean", [0, 1], {"units": "degrees_E"}))
    own = own.assign_coords(yu_ocean=("yu_ocean", [0, 1], {"units": "degrees_N"}))
    own.to_netcdf(tmp_path / "own.nc")
    for spec in (own, own["temp"], tmp_path / "own.nc"):
        grid = grid_over(GREENWICH, spec)
        assert (grid.x_name, grid.y_name, grid.given) == ("xt_ocean", "yt_ocean", True)
        assert np.array_equal(grid.x, own["xt_ocean"]) and np.array_equal(grid.times, own["time"])
        row, column = np.argwhere(grid.count([-0.3], [-50.1], LONLAT))[0]
        assert (grid.x[column], grid.y[row]) == (359.75, -50.25)


def test_axes_in_km_are_placed_in_metres():
    coords = {axis: (axis, [1000.0, 1010.0], {"units": "km"}) for axis in "xy"}
    grid = grid_over(KERGUELEN, xr.Dataset(coords=coords, attrs={"crs": "EPSG:3031"}))
    assert grid.x[0] == 1000 and grid.centres()[0][0, 0] == 1e6


def test_planar_grids():
    assert resolve_grid(None, PLANE, Projection()).shape == (60, 120)
    assert resolve_grid("50", PLANE, Projection()).y.tolist() == [25, 75, 125]
    polar = pyproj.CRS(3031)
    grid = resolve_grid("1deg", Region(-5e5, -5e5, 5e5, 5e5, False), Projection(polar, polar))
    assert grid.x.size == 360 and grid.y[0] == -89.5


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("1e-300deg", "limit"),
        ("1m", "limit"),
        ("0km", "above zero"),
        (0.5, "no unit"),
        ("soda4", "neither"),
        ([1, 2], "list"),
        (xr.Dataset(coords={"lon": ("obs", [1.0, 2]), "lat": ("obs", [1.0, 2])}), "predict_at"),
        (xr.Dataset(coords={"lon": [1.0, 3, 2], "lat": [1.0, 2]}), "out of order"),
        (xr.Dataset(coords={"x": [1e5, 2e5], "y": [1e5, 2e5]}), "no CRS"),
    ],
)
def test_bad_grids_are_refused(spec, words):
    with pytest.raises(InputError, match=words):
        grid_over(KERGUELEN, spec)


@pytest.mark.parametrize("spec", ["soda3", "10km", "1deg"])
def test_bare_planar_data_has_no_units(spec):
    with pytest.raises(InputError, match="no CRS"):
        resolve_grid(spec, PLANE, Projection())
