import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sstpref import InputError
from sstpref.workflows.prepare.frame import to_dates, to_days
from sstpref.workflows.prepare.periods import periods_of

SPAN = tuple(to_days(["2023-12-30T06", "2024-03-02"]))


@pytest.mark.parametrize(
    ("freq", "first", "last", "count"),
    [
        ("D", "2023-12-30", "2024-03-02", 63),
        ("5D", "2023-12-26", "2024-03-05", 14),
        ("W", "2023-12-24", "2024-03-03", 10),
        ("W-MON", "2023-12-25", "2024-03-04", 10),
        ("MS", "2023-12-01", "2024-04-01", 4),
        ("QS-DEC", "2023-12-01", "2024-06-01", 2),
        ("YS", "2023-01-01", "2025-01-01", 2),
    ],
)
def test_whole_steps_hold_the_period(freq, first, last, count):
    found = to_dates(periods_of(SPAN, freq))
    assert (found[0, 0], found[-1, 1], len(found)) == (np.datetime64(first), np.datetime64(last), count)


def test_steps_of_days_follow_a_grids_own():
    stamps = np.datetime64("2024-01-03T12", "ns") + np.arange(4) * np.timedelta64(5, "D")
    assert np.datetime64("2024-01-01") in to_dates(periods_of(SPAN, "5D", stamps))[:, 0]


@given(st.floats(0, 20_000), st.floats(0.01, 900), st.sampled_from(["D", "3D", "5D", "W", "MS", "2MS", "QS", "YS"]))
def test_periods_leave_no_gap_and_none_is_idle(start, length, freq):
    start, end = round(start, 3), round(start + length, 3)
    found = np.array(periods_of((start, end), freq))
    assert (found[1:, 0] == found[:-1, 1]).all()
    assert found[0, 0] <= start < found[0, 1] and found[-1, 0] < end <= found[-1, 1]


def test_too_many_periods_are_refused_with_a_step_that_fits():
    with pytest.raises(InputError, match="freq='5D'"):
        periods_of((0.0, 30_000.0), "D")
