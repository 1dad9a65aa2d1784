import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from sstpref.errors import InputError
from sstpref.io.tracks.open import open_tracks
from sstpref.workflows.batch.inputs import cut_windows, parse_depths, shared_grid
from sstpref.workflows.options import Options
from sstpref.workflows.prepare.periods import parse_freq


def tracks(times, lon=70.0, **options):
    return open_tracks(pd.DataFrame({"time": pd.to_datetime(times), "lon": lon, "lat": -50.0, "sst": 3.0}), **options)


@given(
    st.lists(st.integers(0, 3 * 365 * 4), min_size=1, max_size=5),
    st.sampled_from(["MS", "2MS", "QS", "QS-DEC", "YS", "W", "10D", "D"]),
)
def test_each_reading_is_in_one_window_and_the_outer_ones_are_used(quarter_days, freq):
    times = np.datetime64("2020-01-01", "ns") + np.array(quarter_days) * np.timedelta64(6, "h")
    windows = cut_windows([xr.Dataset({"time": ("obs", times)})], parse_freq(freq)[0], 1)
    inside = (windows[:, :1] <= times) & (times < windows[:, 1:])
    assert (inside.sum(axis=0) == 1).all() and inside[0].any() and inside[-1].any()
    assert (windows[1:, 0] == windows[:-1, 1]).all()


@pytest.mark.parametrize(
    ("freq", "dates", "edges"),
    [
        ("MS", {}, ["2024-02-01", "2024-03-01"]),
        ("MS", {"start": "2024-01", "end": "2024-03"}, ["2024-01-01", "2024-02-01", "2024-03-01", "2024-04-01"]),
        ("MS", {"start": "2024-01-20", "end": "2024-02-15"}, ["2024-01-20", "2024-02-01", "2024-02-16"]),
        ("QS-DEC", {}, ["2023-12-01", "2024-03-01"]),
        ("10D", {"start": "2024-02-03"}, ["2024-02-03", "2024-02-13"]),
    ],
)
def test_windows(freq, dates, edges):
    windows = cut_windows([tracks(["2024-02-10"], **dates)], parse_freq(freq)[0], 1)
    assert np.datetime_as_string(np.unique(windows), "D").tolist() == edges


@pytest.mark.parametrize("freq", ["M", "ME", "0MS", "-1D", "6h", "", None, 3, "99999YS"])
def test_other_steps_are_refused(freq):
    with pytest.raises(InputError, match="--freq"):
        parse_freq(freq)


def test_depths():
    assert parse_depths(np.array([50, 6, 50]), None) == parse_depths(range(6, 51, 44), None) == [6, 50]
    assert parse_depths(None, 10) == parse_depths(10, None) == [10]
    for bad in ([], "6,50", [np.nan], [None]):
        with pytest.raises(InputError, match="--depths"):
            parse_depths(bad, None)


def test_the_grid_holds_every_depth_across_the_date_line():
    times = ["2024-01-01", "2024-01-20"]
    grid, _ = shared_grid([tracks(times, [177.2, 178.0]), tracks(times, [-179.0, -177.2])], "1deg", Options())
    assert grid.x.tolist() == [177.5, 178.5, 179.5, 180.5, 181.5, 182.5]
