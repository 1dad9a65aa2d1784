import ast
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
import typer
from track_samples import hourly

from sstpref.cli.reading_flags import with_reading_options
from sstpref.errors import InputError
from sstpref.io.tracks.open import open_tracks

pytestmark = pytest.mark.filterwarnings("error::sstpref.errors.SstprefWarning")


def deep(depths):
    return pd.concat([hourly(depth=depth) for depth in depths])


def with_time(text):
    return hourly(30, time=[text, *hourly(30).time[1:].astype(str)])


TWO = pd.concat([hourly(6), hourly(6, lon=80.0)])
#: A table, and the rows and tracks that following its advice gives.
TABLES = {
    "deep profiles": (deep([37.5, 90]), 4, 1),
    "deep readings": (hourly(depth=[200, 200, 500, 900]), 2, 1),
    "the sea floor": (hourly(depth=[5, 900, 900, 900]), 4, 1),
    "a depth's unit": (hourly(**{"depth (V)": 1}), 4, 1),
    "a depth's name": (hourly(**{"dive depth": [1, 90, 90, 2]}), 2, 1),
    "no depths": (hourly(temp=[5, np.nan] * 2, depth=[np.nan, 3] * 2), 2, 1),
    "a flag, mostly bad": (hourly(**{"QC code": [4, 1, 4, 4]}), 1, 1),
    "a flag of words": (hourly(outlier=[False, True, False, False]), 3, 1),
    "a name": (TWO.assign(**{"seal's name": ["a"] * 6 + ["b"] * 6}), 12, 2),
    "two temperatures": (hourly(sst=5.0), 4, 1),
    "Fahrenheit": (hourly(temp=68.0), 4, 1),
    "the order of a date": (hourly(time=[f"0{day}/02/2020" for day in (1, 3, 4, 5)]), 4, 1),
    "a reset clock": (with_time("1970-01-01 00:00:09"), 30, 1),
    "a date in the future": (with_time("2099-01-01 12:00:00"), 30, 1),
    "a date a year early": (with_time("2019-01-01 00:00:00"), 29, 1),
    "the year 0": (hourly().drop(columns="time").assign(**{"time (days since 0000-01-01)": 737791.5}), 4, 1),
    "X and Y": (hourly().rename(columns={"lon": "X", "lat": "Y"}), 4, 1),
}


def inspect(*arguments):
    """What was read, if anything, and the first thing that was said."""
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        try:
            tracks = _source_of(arguments).open()
        except InputError as error:
            return None, str(error)
    return tracks, str(notes[0].message) if notes else ""


def _source_of(arguments):
    sources = []
    app = typer.Typer()
    app.command()(with_reading_options(lambda source: sources.append(source)))
    app(list(arguments), standalone_mode=False)
    return sources[0]


@pytest.mark.parametrize("case", TABLES)
def test_advice_works_when_followed(tmp_path, case):
    table, rows, names = TABLES[case]
    table.to_csv(path := tmp_path / "a.csv", index=False)
    said = inspect(str(path))[1]
    keyword, flags = re.search(r"(\w+=(?:\{.*?\}|'.*?'|[\d.]+)) \((--.*?)\)(?:\.| or)", said).groups()
    tracks, said = inspect(str(path), *shlex.split(flags))
    assert (said, tracks.sizes["obs"], len(set(tracks.track.values))) == ("", rows, names)
    name, _, value = keyword.partition("=")
    assert open_tracks(path, **{name: ast.literal_eval(value)}).equals(tracks)
