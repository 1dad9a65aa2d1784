import numpy as np
import pytest

import sstpref


@pytest.mark.parametrize("depth", [0, 6, 11, 87.5, 300, 1000])
def test_the_atlas_holds_only_possible_water(depth):
    sst = sstpref.atlas(depth).sst
    assert sst.dims == ("month", "lat", "lon") and sst.month.values.tolist() == list(range(1, 13))
    assert sst.min() >= -1.9 and sst.max() < 35.5
    assert 0.7 < sst.notnull().mean() < 0.9


@pytest.mark.parametrize(
    ("lon", "lat", "month", "depth", "low", "high"),
    [
        (160, 0, 1, 6, 28.5, 30.5),  # the warm pool
        (-170, -75, 8, 6, -1.9, -1.6),  # under the Ross Sea's ice
        (-60, 32, 6, 300, 17, 18.7),  # Eighteen Degree Water
        (18, 35, 6, 1000, 13, 14.2),  # the deep Mediterranean
        (38, 21, 6, 700, 21, 22.5),  # the deep Red Sea
        (-150, 30, 6, 1000, 3, 4.5),
        (-4, 36, 6, 800, 12.5, 13.7),  # inside Gibraltar, and not the Atlantic's 11 °C
    ],
)
def test_known_waters(lon, lat, month, depth, low, high):
    assert low <= sstpref.atlas(depth).sst.sel(month=month).sel(lon=lon, lat=lat, method="nearest") <= high


@pytest.mark.parametrize("depth", [10, 20, 100])
def test_it_passes_smoothly_with_depth(depth):
    assert np.abs(sstpref.atlas(depth + 0.01).sst - sstpref.atlas(depth).sst).max() < 0.05


@pytest.mark.parametrize("depth", [-1, 1000.5, np.nan, "deep", None])
def test_other_depths_are_refused(depth):
    with pytest.raises(sstpref.InputError, match="0 to 1,000 m"):
        sstpref.atlas(depth)


def test_it_carries_its_credit_and_cannot_be_spoiled_by_a_caller():
    first = sstpref.atlas(100)
    assert "World Ocean Atlas" in first.source and "Reynolds" in first.source
    first.sst.values[:] = 99
    assert sstpref.atlas(100).sst.max() < 35
