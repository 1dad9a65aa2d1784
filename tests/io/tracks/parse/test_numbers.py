import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sstpref.errors import InputError, SstprefWarning
from sstpref.io.tracks.open import dropped_counts, open_tracks


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (".", ","), (" ", ","), ("\u202f", ","), ("'", "."), ("", ",")]),
)
def test_grouped_numbers_in_any_locale(cents, marks):
    typed = [f"{cent / 100:,.2f}".translate(str.maketrans(dict(zip(",.", marks, strict=True)))) for cent in cents]
    np.testing.assert_allclose(open_tracks(pd.DataFrame({"x": typed, "y": 0.5})).x, np.array(cents) / 100)


def test_a_mark_before_three_digits_is_settled_or_refused():
    assert open_tracks(pd.DataFrame({"x": ["563.905"], "y": ["1,5"]})).x.item() == 563905
    assert open_tracks(pd.DataFrame({"x": ["563,905"], "y": ["4,725,575"]})).x.item() == 563905
    assert open_tracks(pd.DataFrame({"lon": ["70,125"], "lat": ["1"]})).lon.item() == 70.125
    doubtful = pd.DataFrame({"x": ["563,905"], "y": ["7"]})
    with pytest.raises(InputError, match="'563,905' may mark decimals or thousands.*--decimal"):
        open_tracks(doubtful)
    assert [open_tracks(doubtful, decimal=mark).x.item() for mark in ",."] == [563.905, 563905]


@pytest.mark.parametrize(
    "columns",
    [
        {"lon": "70°30'W", "lat": "49°15'36\"S"},
        {"lon": "W 70 30.0", "lat": "49,26 S"},
        {"lon": "-70.5°", "lat": "-49:15:36"},
        {"Longitude (°W)": 70.5, "lat_S": 49.26},
        {"Longitude (°W)": -70.5, "lat": -49.26},
        {"lon": 70.5, "E/W": "W", "lat": 49.26, "N/S": "S"},
        {"lon": 289.5, "lat": -49.26},
    ],
)
def test_angles(columns):
    tracks = open_tracks(pd.DataFrame(columns, index=[0]))
    assert (tracks.lon.item(), tracks.lat.item()) == pytest.approx((-70.5, -49.26))


def test_fill_values_are_no_positions():
    with pytest.warns(SstprefWarning, match="impossible position"):
        tracks = open_tracks(pd.DataFrame({"lon": [1, 99999, 3.4e38, -999, np.inf], "lat": [1, 99999, 3.4e38, 1, 1]}))
    assert dropped_counts(tracks) == {"impossible position": 4}


def test_swapped_or_projected_positions_are_refused():
    with pytest.raises(InputError, match="swapped"):
        open_tracks(pd.DataFrame({"lon": [-50], "lat": [120]}))
    metres = pd.DataFrame({"lon": [5e5], "lat": [4e6]})
    with pytest.raises(InputError, match="--source-crs"):
        open_tracks(metres)
    assert open_tracks(metres, source_crs=32629).x.item() == 5e5


def test_presence_as_r_writes_it():
    survey = open_tracks(pd.DataFrame({"x": 1, "y": 2, "seen": ["TRUE", "FALSE"]}), columns={"value": "seen"})
    assert survey.seen.values.tolist() == [1, 0]


def test_a_covariate_with_one_bad_cell_is_kept():
    with pytest.warns(SstprefWarning, match="'ca. 3'"):
        survey = open_tracks(pd.DataFrame({"x": range(10), "y": 0, "ice": ["ca. 3", "-9999"] + ["0.5"] * 8}))
    np.testing.assert_array_equal(survey.ice, [np.nan, np.nan] + [0.5] * 8)
