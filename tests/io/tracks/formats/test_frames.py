import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from track_samples import assert_is_sample, sample_table

from sstpref.errors import InputError, SstprefWarning
from sstpref.io.tracks.open import dropped_counts, open_tracks

pytestmark = pytest.mark.filterwarnings("error::sstpref.errors.SstprefWarning")

TABLE = sample_table()
POINTS = geopandas.GeoDataFrame(
    TABLE.drop(columns=["lon", "lat"]), geometry=geopandas.points_from_xy(TABLE.lon, TABLE.lat), crs=4326
)


@pytest.mark.parametrize(
    "frame",
    [
        TABLE.set_index(["id", "time"]),
        TABLE.set_index("time").rename_axis(None),
        TABLE.convert_dtypes(),
        TABLE.convert_dtypes(dtype_backend="pyarrow"),
        TABLE.astype(object),
        TABLE.astype({"id": "category", "temp": "float32", "time": "datetime64[s]"}),
        TABLE.assign(notes=[[1], {}, None, b"\xff", 1j, "a", 2, 3]),
        TABLE.set_index("time").to_xarray(),
        POINTS,
        POINTS.to_crs(3031).assign(lon=0, lat=0),
    ],
)
def test_frames(frame):
    assert_is_sample(open_tracks(frame))


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "json", "fgb", "shp.zip", "parquet", "feather"])
@pytest.mark.parametrize("crs", [4326, 3031])
def test_point_layers(tmp_path, suffix, crs):
    path, points = tmp_path / f"points.{suffix}", POINTS.to_crs(crs).assign(time=TABLE.time.astype(str))
    {"parquet": points.to_parquet, "feather": points.to_feather}.get(suffix, points.to_file)(path)
    assert_is_sample(open_tracks(str(tmp_path / "*")))


def test_layers_are_chosen(tmp_path):
    path = tmp_path / "study.gpkg"
    POINTS.to_crs(3031).buffer(9).to_file(path, layer="zones")
    with pytest.raises(InputError, match="no layer of points"):
        open_tracks(path)
    POINTS.to_file(path, layer="seals")
    assert_is_sample(open_tracks(path))
    POINTS[:1].to_file(path, layer="colony")
    with pytest.raises(InputError, match="several layers.*--source-layer"):
        open_tracks(path)
    assert_is_sample(open_tracks(path, source_layer="seals"))


def test_odd_geometries_and_a_missing_crs():
    shapes = [shapely.MultiPoint([(1, 2)]), shapely.Point(), None, shapely.box(0, 0, 1, 1)]
    with pytest.warns(SstprefWarning, match="no CRS"):
        survey = open_tracks(geopandas.GeoDataFrame(geometry=shapes))
    assert (survey.x.item(), dropped_counts(survey)) == (1, {"no position": 2, "not a point": 1})
    assert_is_sample(open_tracks(POINTS.to_crs(3031).set_crs(None, allow_override=True), source_crs=3031))


def test_parquet(tmp_path):
    TABLE.to_parquet(tmp_path / "a.parquet")
    TABLE.to_parquet(tmp_path / "parts.parquet", partition_cols=["id"])
    assert_is_sample(open_tracks(tmp_path / "a.parquet"))
    assert_is_sample(open_tracks(tmp_path / "parts.parquet"))


def test_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    typed = TABLE.astype(object)
    typed.loc[0, "temp"], typed.loc[1, "time"] = "4,125", "11 March 2024 12:10"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Field notes"]}).to_excel(book, sheet_name="Notes")
        typed.to_excel(book, sheet_name="Seals", index=False, startrow=3, startcol=2)
    assert_is_sample(open_tracks(path))
    with pd.ExcelWriter(path, mode="a") as book:
        pd.DataFrame({"x": [563.905], "y": ["1,5"]}).to_excel(book, sheet_name="Sites", index=False)
    with pytest.raises(InputError, match="Seals, Sites.*--source-layer"):
        open_tracks(path)
    np.testing.assert_array_equal(open_tracks(path, source_layer="Sites").x, [563.905])
