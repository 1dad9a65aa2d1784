import datetime as dt
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sstpref.errors import InputError
from sstpref.io.tracks.open import open_tracks

pytestmark = pytest.mark.filterwarnings("error::sstpref.errors.SstprefWarning")

DATES = ["%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S",
         "%d-%m-%Y %H:%M:%S", "%H:%M:%S %d-%b-%Y", "%b %d, %Y %H:%M:%S", "%Y%m%d%H%M%S"]  # fmt: skip
ROWS = st.lists(
    st.tuples(
        st.integers(0, 170 * 86400),
        st.integers(-179_999, 179_999),
        st.integers(-80_000, 80_000),
        st.integers(-1_900, 35_000),
    ),
    min_size=1,
    max_size=5,
    unique_by=lambda row: row[0],
)
NAMES = st.text("abcéñ 7-_,;\"'", max_size=5).map(lambda text: f"s{text}z")
ORDERS = {"%d": "dmy", "%m": "mdy"}


def read_or_follow_the_refusal(source, remedies):
    """The tracks. A refusal must quote the value in doubt, and name the one option that settles it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(two places|not UTF-8)")
        try:
            return open_tracks(source)
        except InputError as error:
            (keyword,) = [keyword for keyword in remedies if f"{keyword}={remedies[keyword]!r}" in str(error)]
            assert re.search(r"(line|row) \d+: .*'.*\d.*'", str(error))
            return open_tracks(source, **{keyword: remedies[keyword]})


@given(
    separator=st.sampled_from(",;\t|"),
    rows=ROWS,
    name=NAMES,
    form=st.sampled_from(DATES),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Seals of 2024\n\n", "# exported 1 May\n"]),
    order=st.permutations(["id", "time", "lon", "lat", "temp"]),
    style=st.sampled_from([str, str.upper, str.title, " {} ".format]),
)
def test_a_table_reads_back_however_it_is_saved(
    tmp_path_factory, separator, rows, name, form, decimal, encoding, line_end, title, order, style
):
    table = pd.DataFrame(sorted(rows), columns=["time", "lon", "lat", "temp"]).assign(id=name)
    table[["lon", "lat", "temp"]] /= 1000
    table["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(table.time, "s")
    text = title + table[order].rename(columns=style).to_csv(
        sep=separator, decimal=decimal, date_format=form, index=False, lineterminator="\n"
    )
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_bytes(text.replace("\n", line_end).encode(encoding))
    tracks = read_or_follow_the_refusal(path, {"date_format": ORDERS.get(form[:2])})
    for read, written in {"time": "time", "lon": "lon", "lat": "lat", "sst": "temp", "track": "id"}.items():
        assert tracks[read].to_series().tolist() == (
            pytest.approx(table[written].tolist()) if read in ("lon", "lat", "sst") else table[written].tolist()
        )


@given(
    st.sampled_from(DATES),
    st.datetimes(dt.datetime(1980, 1, 1), dt.datetime(2060, 1, 1)),
    st.lists(st.integers(1, 90 * 86400), max_size=3),
)
def test_dates_that_nothing_else_settles(form, first, later):
    moments = sorted({first.replace(microsecond=0) + dt.timedelta(seconds=lag) for lag in (0, *later)})
    table = pd.DataFrame({"time": [moment.strftime(form) for moment in moments], "lon": 0, "lat": 0})
    tracks = read_or_follow_the_refusal(table, {"date_format": ORDERS.get(form[:2])})
    assert tracks.time.values.astype("M8[s]").tolist() == moments


@pytest.mark.parametrize(("group", "decimal"), [("", "."), (",", "."), (".", ","), (" ", ","), ("'", "."), ("", ",")])
@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=4),
    st.integers(0, 4),
    st.sampled_from([",.{}f", "+,.{}f", ".9e"]),
    st.sampled_from("-−"),
)
def test_numbers_in_any_locale(group, decimal, digits, places, style, minus):
    values = np.array(digits) / 10**places
    marks = str.maketrans({",": group, ".": decimal, "-": minus})
    typed = [format(value, style.format(places)).translate(marks) for value in values]
    # A lone 1.234 is a fraction, so a table with dots for thousands shows its decimal comma elsewhere.
    table = pd.DataFrame({"x": typed, "y": "0,5" if group == "." else "7"})
    np.testing.assert_allclose(read_or_follow_the_refusal(table, {"decimal": decimal}).x, values)


@given(
    st.integers(-179 * 3600, 179 * 3600), st.sampled_from(["{d}°{m}'{s}\"{h}", "{h} {d} {m} {s}", "{sign}{d}:{m}:{s}"])
)
def test_angles_in_minutes_and_seconds(seconds, form):
    size = abs(seconds)
    parts = {"d": size // 3600, "m": size // 60 % 60, "s": size % 60}
    text = form.format(**parts, h="W" if seconds < 0 else "E", sign="-" * (seconds < 0))
    assert open_tracks(pd.DataFrame({"lon": [text], "lat": 0})).lon.item() == pytest.approx(seconds / 3600)
