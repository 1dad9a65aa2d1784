import numpy as np
import pytest
import xarray as xr

from sstpref.io.valid_range import valid_range

VALUES = [-3.01, -3.0, 12.0, 45.0, 45.01]
PACKED = {"dtype": "int16", "scale_factor": np.float32(0.01), "_FillValue": -32768}


@pytest.mark.parametrize(
    ("attrs", "encoding"),
    [
        ({"valid_range": np.float32([-3, 45])}, {"dtype": "float32"}),
        ({"valid_min": -3.0, "valid_max": 45}, {}),
        ({"valid_range": "-3., 45."}, {}),
        ({"valid_range": np.int16([-300, 4500])}, PACKED),
        ({"valid_range": np.float32([-3, 45])}, PACKED),
        ({"valid_min": -3, "valid_max": 45}, PACKED),
        ({"valid_range": [-300.0, 4500.0]}, PACKED),
        ({"valid_min": np.int16(-2300), "valid_max": np.int16(2500)}, PACKED | {"add_offset": np.float32(20)}),
        ({"valid_range": np.int16([-4500, 300])}, PACKED | {"scale_factor": -0.01}),
    ],
)
def test_limits_hold_packed_or_not(tmp_path, attrs, encoding):
    xr.Dataset({"sst": ("n", VALUES, attrs)}).to_netcdf(tmp_path / "a.nc", encoding={"sst": encoding})
    sst = xr.load_dataset(tmp_path / "a.nc").sst
    assert valid_range(sst.attrs, sst.encoding).excludes(sst).values.tolist() == [True, False, False, False, True]


def test_unsigned_bytes():
    limits = valid_range({"valid_range": np.int8([0, -6])}, {"dtype": "int8", "_Unsigned": "true", "scale_factor": 0.1})
    assert limits.excludes(np.array([0.0, 25.0, 25.1])).tolist() == [False, False, True]


@pytest.mark.parametrize("attrs", [{}, {"valid_range": [0.0, 0.0]}, {"valid_max": "none"}, {"valid_max": np.int8(127)}])
def test_limits_that_say_nothing(attrs):
    assert not valid_range(attrs).bounded
