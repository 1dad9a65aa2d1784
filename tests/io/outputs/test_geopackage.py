import geopandas
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from sstpref.geometry.projection import LONLAT
from sstpref.io.outputs.geopackage import line_layer, point_layer, triangle_layer, write_geopackage


@given(st.floats(-360, 360))
def test_lengths_and_areas_do_not_depend_on_the_longitude(shift):
    lon, lat = np.array([0, 4, 4, 0]) + shift, [0, 0, 3, 0]
    line = line_layer(lon, lat, ["a"] * 4, LONLAT).geometry[0]
    triangle = triangle_layer(lon, lat, [[0, 1, 2]], LONLAT).geometry[0]
    assert (line.length, triangle.area) == pytest.approx((12, 6))
    assert np.abs(shapely.get_coordinates([line, triangle])[:, 0]).max() <= 180


def test_a_triangle_round_the_pole_covers_it():
    assert triangle_layer([10, 130, -110], [-89] * 3, [[0, 1, 2]], LONLAT).geometry[0].area == pytest.approx(360)


@pytest.mark.parametrize("crs", [LONLAT, None])
def test_layers_come_back(tmp_path, crs):
    time = np.array(["2020-01-01T06", "2020-01-02"], "datetime64[ns]")
    points = point_layer([1, 2], [3, 4], crs, {"track": ["=1+1", "b"], "time": time, "fid": [7, 7], "Track": [1, 2]})
    lines = line_layer([1, 2, 5], [3, 4, 5], ["a", "a", "alone"], crs)
    path = write_geopackage(tmp_path / "a.gpkg", {"readings": points, "tracks": lines})
    back = geopandas.read_file(path, layer="readings")
    assert back.crs == crs and back["track"][0] == "=1+1" and back["fid_"].tolist() == [7, 7]
    assert str(back["time"][0]) == "2020-01-01 06:00:00+00:00"
    assert geopandas.read_file(path, layer="tracks")["track"].tolist() == ["a"]
