import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sstpref.workflows.prepare.track_rules import StepRules, Track, believable, find_steps

RULES = StepRules(min_interval=1 / 24, max_gap=3.0, max_speed=345.6, slack=10.0)


def straight(count=12, time=None):
    """One animal at 40 km a day."""
    time = np.arange(count) / 4 if time is None else np.asarray(time, dtype=float)
    return Track(np.zeros(time.size, int), time, np.column_stack([40 * time, 0 * time]), np.zeros(time.size, int))


@pytest.mark.parametrize("wild", [[0], [1], [5], [10], [11], [4, 5], [4, 5, 6], [2, 8]])
def test_only_the_wild_fixes_are_dropped(wild):
    track = straight()
    track.points[wild, 1] += 900
    assert np.flatnonzero(~believable(track, RULES)).tolist() == wild


def test_a_jump_with_no_return_splits_the_track_and_loses_no_reading():
    track = straight()
    track.points[6:, 1] += 900
    steps, counts = find_steps(track, RULES)
    assert believable(track, RULES).all() and counts == {"splits at an impossible speed": 1}
    assert steps.origin.tolist() == [1, 2, 3, 4, 7, 8, 9, 10]


def test_equal_times_gaps_and_leaving_the_box_are_counted():
    track = straight(time=[0, 1, 1, 1.01, 2, 3, 10, 11, 12, 13, 14, 15])
    track.visit[9:] = 1
    steps, counts = find_steps(track, RULES)
    assert counts == {
        "readings too soon after the last": 2,
        "splits at a long gap": 1,
        "splits where a track left the box": 1,
    }
    assert steps.origin.tolist() == [1, 4, 7, 10]
    np.testing.assert_allclose([steps.velocity[0], steps.previous[0]], 40)


@given(st.lists(st.tuples(st.integers(0, 2), st.floats(0, 20), st.floats(-500, 500)), min_size=1, max_size=60))
def test_every_step_obeys_the_rules(rows):
    animal, time, x = np.array(sorted(rows)).T
    track = Track(animal.astype(int), time, np.column_stack([x, x]), np.zeros(x.size, int))
    steps, _ = find_steps(track[believable(track, RULES)], RULES)
    assert ((steps.duration >= 0.999 / 24) & (steps.duration <= 3)).all()
    assert (np.hypot(*steps.velocity) * steps.duration <= 10 + 345.601 * steps.duration).all()


def test_default_rules_loosen_for_a_float_and_for_a_ship():
    assert StepRules.from_data(straight(time=np.arange(9) * 10), True, True).max_gap == 50
    ship = straight()
    ship.points[:] *= 20
    assert believable(ship, StepRules.from_data(ship, True, True)).all()
