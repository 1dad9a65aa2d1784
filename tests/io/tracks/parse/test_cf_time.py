import datetime as dt

import cftime
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from sstpref.errors import InputError, SstprefWarning
from sstpref.io.tracks.open import open_tracks

pytestmark = pytest.mark.filterwarnings("error::sstpref.errors.SstprefWarning")


def read(counts, units, calendar="standard", **options):
    dataset = xr.Dataset({"time": ("row", np.array(counts, float), {"units": units, "calendar": calendar})})
    return open_tracks(dataset.assign(lon=0.0, lat=0.0), **options).time.values.astype("M8[s]").tolist()


@pytest.mark.filterwarnings("ignore::cftime.CFWarning")
@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"])
@given(
    st.sampled_from(["days", "hours", "minutes", "seconds"]),
    st.sampled_from([-4712, 1, 1500, 1582, 1858, 1950, 1970]),
    st.integers(0, 23),
    st.datetimes(dt.datetime(1980, 1, 1), dt.datetime(2060, 1, 1)),
)
def test_counts_read_as_cftime_reads_them(calendar, unit, year, hour, moment):
    moment = moment.replace(day=min(moment.day, 28), microsecond=0)
    real = calendar in ("standard", "proleptic_gregorian", "julian")
    units = f"{unit} since {min(year, 1858) if calendar == 'julian' else year}-01-01 {hour:02}:00:00"
    date = cftime.datetime(*moment.timetuple()[:6], calendar="standard" if real else calendar)
    count = cftime.date2num(date.change_calendar(calendar) if real else date, units, calendar)
    assert read([count], units, calendar) == [moment]


@pytest.mark.parametrize(
    "units",
    ["hours since 2020-1-1 12", "hr since 20200101T1200", "Hours since 2020-01-01T12Z", "h @ 2020-01-01 12:0:0.0",
     "hours since 2020-01-01 06:00 -6:00", "hours since 2020-01-01 22:00:00 +10", "hours after 2020-01-01 12:00 UTC",
     "hours since 2020-01-01 17:30 +0530"],
)  # fmt: skip
def test_origins_as_udunits_spells_them(units):
    assert read([1], units) == [dt.datetime(2020, 1, 1, 13)]


def test_a_stated_zone_wins_over_the_option():
    with pytest.warns(SstprefWarning, match="states its own zone"):
        assert read([0], "days since 2020-01-01 00:00 UTC", timezone="+10:00") == [dt.datetime(2020, 1, 1)]


def test_matlabs_days_and_the_year_0():
    assert read([737791.5], "days since 0000-01-00") == [dt.datetime(2020, 1, 1, 12)]
    with pytest.raises(InputError, match="year 0"):
        read([737791.5], "days since 0000-01-01")


@pytest.mark.parametrize("standard_name", [{}, {"standard_name": "time"}])
def test_a_samples_own_time_wins_over_its_stations(standard_name):
    hours = {"units": "hours since 2020-01-01"}
    casts = xr.Dataset(
        {"start": ("cast", [0.0, 24], hours | {"standard_name": "time"}), "depth": ("z", [50.0, 3]),
         "clock": (("cast", "z"), [[1.0, 2], [25, 26]], hours | standard_name), "lon": ("cast", [70.0, 70.1]),
         "lat": ("cast", [-50.0, -50]), "temp": (("cast", "z"), [[4.0, 5], [3, 6]])}
    )  # fmt: skip
    table = xr.decode_cf(casts).to_dataframe().rename(columns={"start": "station_time", "clock": "sample_time"})
    for source in (casts, table.reset_index(drop=True)):
        tracks = open_tracks(source)
        assert (tracks.sst.values.tolist(), tracks.time.dt.hour.values.tolist()) == ([5, 6], [2, 2])
