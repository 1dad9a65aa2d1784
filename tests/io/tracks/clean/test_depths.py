import numpy as np
import pytest
from track_samples import described, hourly

from sstpref.errors import InputError, SstprefWarning
from sstpref.io.tracks.open import open_tracks

pytestmark = pytest.mark.filterwarnings("error::sstpref.errors.SstprefWarning")


@pytest.mark.parametrize(
    ("units", "per_metre"),
    [("Pa", 1e4), ("hPa", 100), ("kPa", 10), ("MPa", 0.01), ("mbar", 100), ("bar", 0.1), ("decibars", 1),
     ("10000.0 Pa", 1), ("psi", 1.450377), ("atm", 0.0986923), ("cm", 100), ("km", 0.001), ("feet", 3.28084),
     ("fathoms", 0.546807), ("m below sea level", 1), ("rel. dbar", 1)],
)  # fmt: skip
def test_any_unit(units, per_metre):
    values = np.array([5, 200, 1000, 2]) * per_metre
    for source in (described(p=(values, {"units": units, "axis": "Z"})), hourly(**{f"Depth ({units})": values})):
        np.testing.assert_allclose(open_tracks(source).depth, [5, 2], rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "per_metre"),
    [("depth_ft", 3.28084), ("pressure_kPa", 10), ("depth_in_cm", 100), ("depth_dbar", 1), ("PRES_REL", 1),
     ("Depth water [m]", 1), ("depth (corrected)", 1)],
)  # fmt: skip
def test_units_in_a_name(name, per_metre):
    np.testing.assert_allclose(open_tracks(hourly(**{name: np.array([5, 200, 90, 2]) * per_metre})).depth, [5, 2], 1e-5)


@pytest.mark.parametrize("units", ["counts", "V", "min", "furlongs"])
def test_an_unknown_unit_is_refused(units):
    with pytest.raises(InputError, match=f"'{units}', which is no unit"):
        open_tracks(hourly(**{f"pressure ({units})": 5}))


def test_a_barometer_and_the_sea_floor_are_no_depths():
    assert open_tracks(hourly(**{"Pressure (hPa)": [990, 1013, 1020, 1001], "bottom_depth": 3000})).sizes["obs"] == 4


def test_absolute_pressure_has_the_air_taken_off():
    tracks = open_tracks(hourly(**{"Abs Pres (kPa)": 101.325 + np.array([50, 900, 900, 20])}))
    np.testing.assert_allclose(tracks.depth, [5, 2])


def test_a_glider_is_read_at_the_pressure_of_its_own_sensor():
    table = hourly(temp=[5, np.nan, 7, np.nan], depth=[np.nan, 3, np.nan, 3], pressure=[2, np.nan, 90, np.nan])
    assert open_tracks(table).sst.values.tolist() == [5]


@pytest.mark.parametrize("name", ["dive_depth", "z", "Tiefe (m)"])
def test_a_depth_under_another_name_is_pointed_out(name):
    with pytest.warns(SstprefWarning, match="taken to be from the surface"):
        open_tracks(hourly(**{name: [2, 300, 400, 5]}))


def test_units_typed_in_the_cells():
    np.testing.assert_allclose(open_tracks(hourly(depth=["5 m", "200 m", "10ft", "2"])).depth, [5, 3.048, 2])
    with pytest.raises(InputError, match="'deep' in 'depth' is not a depth"):
        open_tracks(hourly(depth="deep"))
