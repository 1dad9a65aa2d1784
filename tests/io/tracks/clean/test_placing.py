import numpy as np
import pandas as pd
import pytest
import xarray as xr
from track_samples import hourly

from sstpref.errors import SstprefWarning
from sstpref.io.tracks.open import dropped_counts, lost_counts, open_tracks

pytestmark = pytest.mark.filterwarnings("error::sstpref.errors.SstprefWarning")

GAP = np.nan


def test_a_gliders_readings_between_its_fixes_across_180():
    table = hourly(5, lon=[179.8, GAP, GAP, GAP, -179.8], lat=[-50, GAP, GAP, GAP, -50.4], temp=[GAP, 5, 6, 7, GAP])
    with pytest.warns(SstprefWarning, match="3 readings have no position"):
        tracks = open_tracks(table)
    np.testing.assert_allclose(tracks.lon % 360, [179.9, 180, 180.1])
    np.testing.assert_allclose(tracks.lat, [-50.1, -50.2, -50.3])
    assert tracks.position_interpolated.all()
    assert not lost_counts(dropped_counts(tracks))


def test_fixes_and_readings_on_two_clocks():
    hours = {"units": "hours since 2020-01-01"}
    glider = xr.Dataset(
        {"lon": ("gps", [70.0, 70.4]), "lat": ("gps", [-50.0, -50]), "gps_time": ("gps", [0.0, 4], hours),
         "temp": ("ctd", [5.0, 6]), "ctd_time": ("ctd", [1.0, 3], hours)}
    )  # fmt: skip
    with pytest.warns(SstprefWarning, match="placed by the fixes"):
        np.testing.assert_allclose(open_tracks(glider).lon, [70.1, 70.3])


@pytest.mark.parametrize("blank", [{}, {"lon": GAP, "lat": GAP}])
def test_a_loggers_file_beside_the_fixes_of_two_animals(tmp_path, blank):
    fixes = pd.concat([hourly(id=1, lc=list("1Z11"), lon=[70, 0, 70.02, 70.03]), hourly(id=2, lc="1", lon=80.0)])
    fixes.drop(columns="temp").to_csv(tmp_path / "argos.csv", index=False)
    logged = pd.concat(
        [hourly(2, "2020-01-01 00:30", id=1), hourly(1, "2020-01-01 00:30", id=2), hourly(1, "2020-01-09", id=2)]
    )
    logged.drop(columns=["lon", "lat"]).assign(**blank).to_csv(tmp_path / "logger.csv", index=False)
    with pytest.warns(SstprefWarning, match="3 readings are placed by the fixes in argos.csv"):
        tracks = open_tracks(tmp_path)
    np.testing.assert_allclose(tracks.lon, [70.005, 70.015, 80])
    assert lost_counts(dropped_counts(tracks)) == {"no fix near its time": 1}


def test_a_stray_blank_is_not_filled_in():
    table = hourly(lon=[70, GAP, 70, 70], lat=[-50, GAP, -50, -50])
    assert dropped_counts(open_tracks(table)) == {"no position": 1}
