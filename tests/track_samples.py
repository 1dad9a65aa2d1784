"""A small table of tracks, and the check that a source gives it back."""

import numpy as np
import pandas as pd


def sample_table():
    """Two tracks of four readings, in canonical order, with days that settle the order of a date."""
    return pd.DataFrame(
        {
            "id": ["Zoé"] * 4 + ["seal b"] * 4,
            "time": pd.date_range("2024-03-11 00:10", periods=8, freq="12h", unit="ns"),
            "lon": [70.125, 70.5, 71.25, 72.0, 179.5, 179.875, -179.75, -179.25],
            "lat": [-49.5, -49.75, -50.125, -50.5, -55.0, -55.25, -55.5, -55.625],
            "temp": [4.125, 3.5, 3.25, 2.875, 1.5, 0.25, -0.5, -1.625],
        }
    )


def assert_is_sample(tracks, names=True):
    expected = sample_table()
    np.testing.assert_array_equal(tracks.time, expected.time)
    np.testing.assert_allclose(tracks.lon, expected.lon, atol=1e-7)
    np.testing.assert_allclose(tracks.lat, expected.lat, atol=1e-7)
    np.testing.assert_allclose(tracks.sst, expected.temp, atol=1e-4)
    if names:
        assert tracks.track.values.tolist() == expected.id.tolist()
    assert pd.factorize(tracks.track.values)[0].tolist() == [0] * 4 + [1] * 4


def hourly(rows=4, start="2020-01-01", **columns):
    """One animal that swims east, and reads 5, 6, 7 °C and so on."""
    table = {"time": pd.date_range(start, periods=rows, freq="h"), "lon": 70 + np.arange(rows) / 100, "lat": -50.0}
    return pd.DataFrame(table | {"temp": 5.0 + np.arange(rows) % 30} | columns)


def described(**variables):
    """The same as a Dataset, with more variables as pairs of values and attributes."""
    dataset = hourly().to_xarray().drop_vars("index")
    dataset.temp.attrs = {"standard_name": "sea_water_temperature", "units": "degC"}
    return dataset.assign({name: ("index", np.array(values), attrs) for name, (values, attrs) in variables.items()})
