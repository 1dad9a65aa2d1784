import pandas as pd
import pytest
from track_samples import hourly

from sstpref.errors import SstprefWarning
from sstpref.io.tracks.open import dropped_counts, open_tracks

pytestmark = pytest.mark.filterwarnings("error::sstpref.errors.SstprefWarning")


@pytest.mark.parametrize("date", ["1970-01-01", "1900-01-01", "2002-01-01", "2099-12-31"])
def test_a_reset_clock_or_a_mistyped_year(date):
    table = hourly(30)
    table.loc[5, "time"] = pd.Timestamp(date)
    with pytest.warns(SstprefWarning, match=f"1 row is dated {date}"):
        assert open_tracks(table).time.values.tolist() == hourly(30).time.drop(5).astype("M8[ns]").values.tolist()


@pytest.mark.parametrize("late", [1, 15, 27])
def test_a_rollover_in_any_share_of_a_track_among_other_years(late):
    table = hourly(30, id="a")
    table.loc[30 - late :, "time"] -= pd.Timedelta(weeks=1024)
    with pytest.warns(SstprefWarning, match="rollover"):
        tracks = open_tracks(pd.concat([table, hourly(30, "1999-06-01", id="b"), hourly(30, "2005-06-01", id="c")]))
    assert dropped_counts(tracks) == {"date far from all the others": late}
    assert set(tracks.time.dt.year.values[tracks.track == "a"]) == {2020}


def test_dates_that_may_be_right_are_named_and_kept():
    with pytest.warns(SstprefWarning, match="2 rows are dated 2021-01-01"):
        assert open_tracks(pd.concat([hourly(30), hourly(2, "2021-01-01")])).sizes["obs"] == 32


def test_another_seasons_animals_are_no_strays():
    assert open_tracks(pd.concat([hourly(30, id="a"), hourly(6, "2012-01-01", id="b")])).sizes["obs"] == 36
