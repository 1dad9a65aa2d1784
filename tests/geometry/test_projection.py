import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sstpref.errors import InputError
from sstpref.geometry.projection import LONLAT, choose_projection
from sstpref.geometry.region import Region


@pytest.mark.parametrize(
    ("lon", "lat", "epsg"),
    [
        ([178, -176], -50, 32701),
        ([176, 182], 50, 32660),
        ([358, 4], 10, 32631),
        ([-4, 2], -10, 32730),
        ([60, 120], -55, 32746),
    ],
)
def test_the_utm_zone_is_that_of_the_middle(lon, lat, epsg):
    assert choose_projection(lon, [lat, lat + 1], LONLAT).crs.to_epsg() == epsg


@given(lon=st.floats(-360, 360), lat=st.floats(-89, 89))
def test_distances_are_those_on_the_ellipsoid_anywhere(lon, lat):
    lon_2, lat_2, _ = pyproj.Geod(ellps="WGS84").fwd(lon, lat, 70.0, 100e3)
    projection = choose_projection([lon, lon_2], [lat, lat_2], LONLAT)
    x, y = projection.forward([lon, lon_2], [lat, lat_2])
    assert np.hypot(np.ptp(x), np.ptp(y)) == pytest.approx(100, rel=2e-3)
    assert projection.inverse(x, y)[1] == pytest.approx([lat, lat_2], abs=1e-6)


@pytest.mark.parametrize(("lon", "lat"), [(np.arange(0, 360, 10), -65), ([0, 20], -85), ([0, 70], 5)])
def test_where_utm_fails_a_stereographic_plane_is_used_and_announced(lon, lat):
    lat = np.full(len(lon), lat)
    projection = choose_projection(lon, lat, LONLAT)
    assert "stereographic" in projection.note and projection.scale_error(lon, lat) < 0.1


def test_a_crs_in_feet_still_gives_km():
    x, _ = choose_projection([0.0, 3280.8333], [0.0, 0.0], None, "EPSG:2227").forward([0.0, 3280.8333], [0.0, 0.0])
    assert np.ptp(x) == pytest.approx(1.0)


@pytest.mark.parametrize("crs", ["EPSG:4326", "nonsense"])
def test_a_crs_without_distances_is_refused(crs):
    with pytest.raises(InputError, match="crs"):
        choose_projection([0.0], [0.0], LONLAT, crs)


@given(west=st.floats(-360, 360), width=st.floats(1, 170))
def test_a_region_holds_its_points_and_no_more_across_any_meridian(west, width):
    lon = (west + np.linspace(0, width, 7)) % 360
    region = Region.around(lon, np.arange(7))
    assert region.east - region.west == pytest.approx(width) and region.contains(lon, np.arange(7)).all()
    assert not region.contains(west + width + 5, 3)


@pytest.mark.parametrize("bbox", [(0, 10, 5, 0), (0, 0, 0, 5), (0, -100, 5, 0), (1, 2, 3), (0, 0, np.nan, 5)])
def test_a_bad_box_is_refused(bbox):
    with pytest.raises(InputError, match="west, south, east, north"):
        Region.from_bbox(bbox)
