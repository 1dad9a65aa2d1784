import numpy as np
import pytest
import rasterio
from map_samples import series_map

from sstpref.io.outputs.maps import read_map, write_map
from sstpref.io.outputs.periods import map_periods, resolution

STEPS = [
    ("D", "P1D", "2020-01-01"),
    ("5D", "P5D", "2020-01-01/2020-01-05"),
    ("W", "P7D", "2020-01-05/2020-01-11"),
    ("MS", "P1M", "2020-01"),
    ("2MS", "P2M", "2020-01/2020-02"),
    ("QS-DEC", "P3M", "2020-03/2020-05"),
    ("YS", "P1Y", "2020"),
]


@pytest.mark.parametrize(("freq", "step", "label"), STEPS)
def test_a_series_says_its_step_and_names_its_bands(tmp_path, freq, step, label):
    ds = series_map(freq, 3)
    assert ds.attrs["time_coverage_resolution"] == step
    with rasterio.open(write_map(ds, tmp_path / "map.tif")) as raster:
        assert raster.descriptions[0] == f"sst {label}" and len(set(raster.descriptions)) == raster.count
    np.testing.assert_array_equal(read_map(tmp_path / "map.tif")["time_bnds"], ds["time_bnds"])


@pytest.mark.parametrize("freq", [step[0] for step in STEPS])
def test_periods_outlive_their_bounds(freq):
    ds = series_map(freq, 14)
    np.testing.assert_array_equal(map_periods(ds[["sst"]])[1], ds["time_bnds"])
    np.testing.assert_array_equal(map_periods(ds[["sst"]].isel(time=4))[1], ds["time_bnds"][4:5])


@pytest.mark.parametrize("freq", ["5D", "MS"])
def test_a_series_of_one_keeps_its_axis(tmp_path, freq):
    assert read_map(write_map(series_map(freq, 1), tmp_path / "map.nc"))["sst"].dims[0] == "time"


def test_a_background_does_not_renumber_the_other_bands(tmp_path):
    ds = series_map("MS", 1)[["sst", "sst_background", "sst_anomaly", "sst_variance"]]
    with rasterio.open(write_map(ds, tmp_path / "map.tif")) as raster:
        assert [name.split()[0] for name in raster.descriptions] == [
            "sst",
            "sst_variance",
            "sst_background",
            "sst_anomaly",
        ]
        assert raster.read()[:, 0, 0].tolist() == [0, 1, 2, -2]


def test_outer_periods_that_are_cut_short_do_not_set_the_step():
    for edges, step in ((["01-20", "02-01", "03-01", "03-04"], "P1M"), (["01-03", "01-06", "01-11", "01-12"], "P5D")):
        edges = np.array([f"2024-{edge}" for edge in edges], "datetime64[s]")
        assert resolution(np.column_stack([edges[:-1], edges[1:]])) == step
