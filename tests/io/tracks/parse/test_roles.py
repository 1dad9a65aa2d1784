import pandas as pd
import pytest
from track_samples import sample_table

from sstpref.errors import InputError, SstprefWarning
from sstpref.io.tracks.open import open_tracks, response_name
from sstpref.io.tracks.parse.roles import find_roles


def roles(*names, **attrs):
    return find_roles({name: {} for name in ("lon", "lat", *names)} | attrs, "a.csv", {})


def test_attributes_come_before_names():
    assert roles("temp", wt={"standard_name": "sea_water_temperature"})["value"] == "wt"
    assert "value" not in roles(temperature={"standard_name": "air_temperature"})


def test_columns_about_a_quantity_are_not_the_quantity():
    found = roles("air_temp", "temp_qc", "min_temp", "attempts", "release_date", "ssm_lon", "Air pressure (hPa)")
    assert found == {"lon": "lon", "lat": "lat"}


@pytest.mark.parametrize("names", [("temp", "sst"), ("longitude",), ("temp1", "temp2")])
def test_an_ambiguous_match_lists_the_candidates(names):
    with pytest.raises(InputError, match=f"several columns.*{names[-1]}.*--column"):
        roles(*names)


def test_two_columns_of_one_name_are_ambiguous():
    with pytest.raises(InputError, match="several columns"):
        open_tracks(pd.concat([sample_table(), sample_table().temp], axis=1))


@pytest.mark.parametrize(
    ("name", "expected"), [("T", "sst"), ("probe (°C)", "sst"), ("air_temp", "air_temp"), ("z", "z")]
)
def test_which_responses_are_temperatures(name, expected):
    tracks = open_tracks(sample_table().rename(columns={"temp": name}), columns={"value": name})
    assert response_name(tracks) == expected


def test_guesses_are_announced():
    with pytest.warns(SstprefWarning, match="'tag_temp' is taken as the temperature"):
        open_tracks(sample_table().rename(columns={"temp": "tag_temp"}))
    with pytest.warns(SstprefWarning, match="one track.*track=beast"):
        open_tracks(sample_table().rename(columns={"id": "beast"}))
    with pytest.warns(SstprefWarning, match="EPSG:4326"):
        open_tracks(sample_table().rename(columns={"lon": "X", "lat": "Y"}))
    numbered = pd.DataFrame({"id": range(20), "time": pd.date_range("2024", periods=20), "lon": 0, "lat": 0})
    with pytest.warns(SstprefWarning, match="differs in every row"):
        assert len(set(open_tracks(numbered).track.values)) == 1
