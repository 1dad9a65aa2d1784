import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sstpref.errors import InputError, SstprefWarning
from sstpref.io.tracks.open import dropped_counts, open_tracks

pytestmark = pytest.mark.filterwarnings("error::sstpref.errors.SstprefWarning")

MOMENT = np.datetime64("2024-03-25T14:05")


def times(columns, /, **options):
    columns = columns if isinstance(columns, dict) else {"time": columns}
    return open_tracks(pd.DataFrame(columns).assign(lon=0, lat=0), **options).time.values


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y, %H:%M:%S",
     "%H:%M:%S %d-%b-%Y", "%B %d, %Y at %I:%M:%S %p", "%a %b %d %H:%M:%S UTC %Y", "%Y%m%dT%H%M%S", "%Y%m%d%H%M%S",
     "%a, %d %b %Y %H:%M:%S +0000", "%d%b%Y %H:%M:%S", "%Y-%m-%d %H:%M:%S UTC"],
)  # fmt: skip
@given(st.lists(st.datetimes(dt.datetime(1980, 1, 1), dt.datetime(2060, 1, 1)), max_size=4))
def test_spellings_read_back(form, moments):
    moments = sorted({moment.replace(microsecond=0) for moment in moments} | {dt.datetime(2024, 3, 25, 0, 5)})
    np.testing.assert_array_equal(times([moment.strftime(form) for moment in moments]), np.array(moments, "M8[ns]"))


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (["2024-03-26T01:05:00+11:00"], {}),
        (["2024-03-25 10:35 GMT-3:30"], {"timezone": "Asia/Tokyo"}),
        (["26 Mar 2024 01:05 AEDT"], {}),
        (["25 mars 2024 14h05"], {}),
        (["25. März 2024 14:05"], {}),
        (["2024年3月25日 14:05"], {}),
        (["14:05:00 25-MAR-2024"], {}),
        (["14:05 MAR 25 2024"], {}),
        (["25/03/24 2:05 p.m."], {}),
        (["2024-03-26 01:05"], {"timezone": "Australia/Hobart"}),
        (["2024-03-25 09:05 EST"], {"timezone": "-05:00"}),
        (["2024 085 1405"], {"date_format": "%Y %j %H%M"}),
        ([14 + 5 / 60], {"date_format": "hours since 2024-03-25"}),
        (pd.to_datetime(["2024-03-25 15:05"]).tz_localize("Europe/Paris"), {}),
        (pd.to_datetime(["2024-03-25 15:05"]), {"timezone": "CET"}),
        ({"Date Time, GMT-07:00": ["03/25/24 07:05:00 AM"]}, {}),
        ({"time (UTC+10)": ["2024-03-26 00:05"]}, {}),
        ({"time": ["2024-03-26 00:05"], "tz": ["Australia/Brisbane"]}, {}),
        ({"Date": ["25/03/2024"], "Time": ["14:05"]}, {}),
        ({"Date": ["25/03/2024"], "Time": ["14:05"]}, {"columns": {"time": "Date"}}),
        ({"Date": pd.to_datetime(["2024-03-25"]), "Time": [dt.time(14, 5)]}, {}),
        ({"date": ["2024-03-25"], "time": [1405]}, {}),
        ({"date": ["2024-03-25"], "time": ["140500"]}, {}),
        ({"date": ["2024-03-25"], "time": pd.to_datetime(["1899-12-30 14:05"])}, {}),
        ({"date": ["2024-03-25"], "hour": [14], "minute": [5]}, {}),
        ({"date": ["2024-03-25 14:05"], "time": ["14:05"]}, {}),
        ({"date": ["2024-03-25"], "time": ["2024-03-25 14:05"]}, {}),
        ({"Year": [2024], "Month": ["Mar"], "Day": [25], "Time": ["14:05"]}, {}),
        (["25.03.2024 14.05.00"], {}),
        ({"Date": [20240325], "Time": ["14:05"]}, {}),
        ({"year": [2024], "month": [3], "day": [25], "hour": [14], "minute": [5]}, {}),
        ({"t (minutes since 2024-03-25 14:00)": [5]}, {}),
    ],
)
def test_one_moment_in_many_forms(columns, options):
    assert times(columns, **options) == [MOMENT]


@pytest.mark.parametrize("number", [1711375500, 1711375500000, 45376 + 845 / 1440])
def test_bare_numbers_are_read_with_a_note(number):
    with pytest.warns(SstprefWarning, match="2024-03-25 14:05"):
        assert times([number]) == [MOMENT]


def test_a_compact_clock_without_its_leading_zeros():
    found = times({"date": ["2024-03-25"] * 3, "time": [5, 930, 1405]})
    assert ((found - MOMENT) / np.timedelta64(1, "m")).tolist() == [-840, -275, 0]


def test_a_spreadsheets_day_number_beside_a_clock():
    with pytest.warns(SstprefWarning, match="1899-12-30"):
        assert times({"Date": [45376], "Time": ["14:05"]}) == [MOMENT]


def test_t_is_the_time_of_planar_tracks():
    with pytest.warns(SstprefWarning, match="'t' is taken as the time"):
        assert open_tracks(pd.DataFrame({"x": [1], "y": 2, "t": 0.5, "track": 1, "sst": 3})).time.item() == 0.5


def test_mixed_zones_and_forms():
    found = times(["2024-03-25T14:05Z", "2024-03-25 17:05+02", "2024-03-25 16:05", "26 March 2024"])
    assert ((found - MOMENT) / np.timedelta64(1, "m")).tolist() == [0, 60, 120, 595]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["01/01/2024", "03/04/2024"], "row 1: the date '03/04/2024'.*--date-format dmy.*--date-format mdy"),
        (["25/03/2024", "26/03/2024", "03/27/2024"], "mixes two orders"),
        (["24/03/25", "24/03/26", "24/04/02"], "--date-format ymd"),
        (["2024-03-25 14:05 CST"], "'CST'.*--timezone"),
        ([1.5, 2.5], "days since"),
        (["soon"], "not a date"),
    ],
)
def test_doubt_names_the_option(column, message):
    with pytest.raises(InputError, match=message):
        times(column)


def test_the_order_option_settles_it():
    found = [str(times(["03/04/05"], date_format=order)[0])[:10] for order in ("dmy", "mdy", "ymd")]
    assert found == ["2005-04-03", "2005-03-04", "2003-04-05"]


def test_impossible_times_are_counted():
    column = ["2024-03-01", "2024-03-02", "2024-03-03", "2024-02-30", "2024-03-01 25:00", None]
    with pytest.warns(SstprefWarning, match="'2024-02-30'"):
        tracks = open_tracks(pd.DataFrame({"time": column, "lon": 0, "lat": 0}))
    assert dropped_counts(tracks) == {"unreadable time": 2, "no time": 1}


def test_doubtful_clock_times_are_noted():
    with pytest.warns(SstprefWarning, match="clocks changed"):
        assert times(["2024-10-27 02:30"], timezone="Europe/Paris") == [np.datetime64("2024-10-27T01:30")]
    with pytest.warns(SstprefWarning, match="local time"):
        times({"local_time": ["2024-03-25 14:05"]})
    with pytest.warns(SstprefWarning, match="'when' is taken as the time"):
        assert times({"when": ["2024-03-25 14:05"]}) == [MOMENT]
