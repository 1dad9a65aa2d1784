import gzip

import geopandas
import pandas as pd
import pytest
import xarray as xr
from track_samples import assert_is_sample, sample_table

from sstpref.errors import InputError, SstprefWarning
from sstpref.io.tracks.formats import files, text
from sstpref.io.tracks.open import open_tracks
from sstpref.io.tracks.parse import table

TABLE = sample_table()
DATASET = xr.Dataset({name: ("obs", column.to_numpy()) for name, column in TABLE.drop(columns="id").items()})
WRITERS = {
    "classic.nc": lambda path: DATASET.to_netcdf(path, format="NETCDF3_CLASSIC"),
    "records.nc": lambda path: DATASET.to_netcdf(path, format="NETCDF3_64BIT", unlimited_dims="obs"),
    "wide.nc": lambda path: DATASET.to_netcdf(path, format="NETCDF3_64BIT_DATA", engine="netcdf4"),
    "hdf.nc": DATASET.to_netcdf,
    "a.parquet": TABLE.to_parquet,
    "a.xlsx": TABLE.to_excel,
    "a.csv.gz": TABLE.to_csv,
    "a.geojson": geopandas.GeoDataFrame(
        TABLE, geometry=geopandas.points_from_xy(TABLE.lon, TABLE.lat), crs=4326
    ).to_file,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_is_named_among_many(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    assert open_tracks(path).sizes["obs"] == 8
    TABLE.to_csv(tmp_path / "whole.csv")
    whole = path.read_bytes()
    for size in (0, 2, 40, len(whole) // 2, len(whole) - 4):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=name):
            open_tracks(tmp_path)


def test_folders_globs_and_lists(tmp_path):
    for name, rows in TABLE.groupby("id"):
        (tmp_path / name).mkdir()
        rows.drop(columns="id").to_csv(tmp_path / name / "fixes [1].csv", index=False)
    paths = sorted(tmp_path.glob("*/*"))
    lines = []
    for source in (tmp_path, str(tmp_path / "**" / "*.csv"), paths + paths, tmp_path.glob("*/*")):
        tracks = open_tracks(source, progress=lines.append)
        assert_is_sample(tracks, names=False)
        assert tracks.rows_read == 8
    assert lines[1] == "Reading: fixes [1].csv (2 of 2)"


def test_other_files_in_a_folder_are_passed_over_aloud(tmp_path):
    TABLE.to_csv(tmp_path / "seals.csv")
    (tmp_path / "tags.csv").write_text("id,mass\na,200\n")
    (tmp_path / "terms.txt").write_text('Terms\nFree "as is\nfor research, teaching, and play\n')
    (tmp_path / "photo.png").write_bytes(bytes(range(256)))
    (tmp_path / "._seals.csv").write_bytes(bytes(99))
    with pytest.warns(SstprefWarning, match="Passed over.*tags.csv"):
        assert_is_sample(open_tracks(tmp_path))
    with pytest.warns(SstprefWarning, match="photo.png, tags.csv"):
        assert_is_sample(open_tracks(str(tmp_path / "*")))
    with pytest.raises(InputError, match="tags.csv has no column"):
        open_tracks([tmp_path / "seals.csv", tmp_path / "tags.csv"])


def test_two_versions_of_the_same_readings_are_noted():
    with pytest.warns(SstprefWarning, match="8 readings share their track and time"):
        open_tracks([TABLE, TABLE.assign(temp=1.0)])


def test_the_same_note_from_many_files_is_shortened(tmp_path):
    for number in range(9):
        TABLE.assign(id=number, temp=280 + number, lat=0, time=pd.date_range("2024", periods=8)).to_csv(
            tmp_path / f"{number}.csv"
        )
    with pytest.warns(SstprefWarning) as notes:
        open_tracks(tmp_path)
    assert len(notes) == 3
    assert "6 more notes" in str(notes[-1].message)


@pytest.mark.parametrize(
    ("path", "message"), [("absent.csv", "does not exist"), ("*.nc", "matches no file"), (".", "has no file")]
)
def test_paths_that_lead_nowhere(tmp_path, path, message):
    with pytest.raises(InputError, match=message):
        open_tracks(tmp_path / path)


@pytest.mark.parametrize("name", WRITERS)
def test_the_limit_on_rows(tmp_path, monkeypatch, name):
    WRITERS[name](tmp_path / name)
    monkeypatch.setattr(table, "MAX_ROWS", 7)
    with pytest.raises(InputError, match=f"{name} has . rows, and the limit is 7"):
        open_tracks(tmp_path / name)


def test_a_huge_layout_is_refused_before_it_is_loaded():
    import dask.array

    with pytest.raises(InputError, match="10,000,000,000 rows"):
        open_tracks(xr.Dataset({name: ("obs", dask.array.zeros(10**10)) for name in ("lon", "lat")}))


def test_the_limits_on_text_and_files(tmp_path, monkeypatch):
    (tmp_path / "wide.csv").write_text("lon,lat" + ",a" * 6000)
    with pytest.raises(InputError, match="6,002 columns"):
        open_tracks(tmp_path / "wide.csv")
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"0" * 2000))
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 1000)
    with pytest.raises(InputError, match="the limit"):
        open_tracks(tmp_path / "a.csv.gz")
    monkeypatch.setattr(files, "MAX_FILES", 1)
    with pytest.raises(InputError, match="over 1 files"):
        open_tracks(tmp_path)
