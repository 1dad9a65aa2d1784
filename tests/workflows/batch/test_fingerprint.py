import geopandas
import numpy as np
import shapely
import xarray as xr

from sstpref.workflows.batch.fingerprint import fingerprint


def values():
    field = xr.DataArray(np.arange(2000.0), {"x": np.arange(2000)})
    box = shapely.box(0, 0, 1, 1)
    return [
        field,
        field.where(field != 1000),
        field.assign_coords(x=field.x + 1),
        field.assign_attrs(units="K"),
        field.to_dataset(name="a"),
        box,
        shapely.box(0, 0, 1, 1 + 1e-12),
        geopandas.GeoSeries([box], crs=4326),
        geopandas.GeoSeries([box], crs=3031),
        geopandas.GeoDataFrame(geometry=[box.buffer(1e-9)], crs=3031),
        np.array(["a", "b"], object),
        np.array(["ab", ""], object),
        ["a", "b"],
        [["a"], "b"],
        {"a": None},
        {"a": "b"},
        1,
        True,
    ]


def test_equal_values_match_and_others_differ():
    first, second = ([fingerprint(value) for value in values()] for _ in range(2))
    assert first == second and len(set(first)) == len(first)


def test_files_are_known_by_their_contents(tmp_path):
    for name in ("a.nc", "b.nc"):
        (tmp_path / name).write_text("same")
    sources = [tmp_path / "b.nc", str(tmp_path / "*.nc"), tmp_path]
    before = [fingerprint(source) for source in sources]
    assert fingerprint(tmp_path / "a.nc") == before[0]
    (tmp_path / "b.nc").write_text("tame")
    assert not {fingerprint(source) for source in sources} & set(before)
