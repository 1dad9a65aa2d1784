import geopandas
import numpy as np
import pytest
import shapely
from map_samples import DATELINE, KERGUELEN, grid_over

from sstpref.errors import InputError
from sstpref.io.grids.land import is_land
from sstpref.io.grids.masks import keep_cells, read_polygons

LAND = {
    "Kerguelen": (69.2, -49.3),
    "Heard": (73.5, -53.1),
    "Pole": (0, -90),
    "Madrid": (356.3, 40.4),
    "Chukotka": (180, 67),
}
SEA = {"Pole": (0, 90), "Drake": (-65, -58), "Ionian": (19, 37), "Pacific": (-180, 0), "Nowhere": (np.nan, np.inf)}


def test_known_places():
    assert is_land(*zip(*LAND.values(), strict=True)).all()
    assert not is_land(*zip(*SEA.values(), strict=True)).any()


@pytest.mark.parametrize("spec", ["0.02deg", "2km"])
def test_kerguelen_has_its_published_area(spec):
    grid = grid_over((68, -50.2, 71, -48.3), spec)
    cell = 4.0 if spec == "2km" else (0.02 * 111.2) ** 2 * np.cos(np.radians(49.3))
    assert (~keep_cells(grid, "land")).sum() * cell == pytest.approx(7215, rel=0.1)


def test_polygons_replace_the_land(tmp_path):
    grid, square = grid_over(KERGUELEN), shapely.box(65, -53, 67, -52)
    frame = geopandas.GeoDataFrame(geometry=[square.segmentize(0.1)], crs=4326).to_crs(3031)
    frame.to_file(tmp_path / "mask.gpkg")
    (tmp_path / "mask.csv").write_text("\ufeffLon;Lat\n65,0;-53,0\n67,0;-53,0\n67,0;-52,0\n65,0;-52,0\n", "utf-8")
    lon, lat = grid.centres()
    expected = ~((abs(lon - 66) < 1) & (abs(lat + 52.5) < 0.5))
    for mask in (square, [square], frame, frame.geometry, tmp_path / "mask.gpkg", str(tmp_path / "mask.csv")):
        assert np.array_equal(keep_cells(grid, mask), expected)


@pytest.mark.parametrize("shapes", [[(179, 181)], [(-181, -179)], [(179, 180), (-180, -179)]])
def test_polygons_across_the_date_line(shapes):
    grid = grid_over(DATELINE)
    keep = keep_cells(grid, [shapely.box(west, -60, east, -40) for west, east in shapes])
    assert grid.x[~keep[0]].tolist() == [179.25, 179.75, 180.25, 180.75]


@pytest.mark.parametrize(
    ("mask", "words"),
    [
        (shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "Self-intersection"),
        (shapely.Point(0, 0), "no polygon"),
        (shapely.box(1e5, 1e5, 2e5, 2e5), "no CRS"),
        ("lnad", "no file"),
        (3, "no polygon"),
    ],
)
def test_bad_masks(mask, words):
    with pytest.raises(InputError, match=words):
        keep_cells(grid_over(KERGUELEN), mask)


def test_the_galician_boundary(data):
    polygon, crs = read_polygons(data / "galicia" / "galicia_boundary.csv", "EPSG:32629")
    assert crs.to_epsg() == 32629
    assert polygon.area / 1e6 == pytest.approx(29_574, rel=0.03)
