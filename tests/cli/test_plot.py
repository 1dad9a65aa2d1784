import pytest
from map_samples import sample_map, soda
from matplotlib.image import imread
from typer.testing import CliRunner

from sstpref.cli.app import app
from sstpref.io.outputs.maps import write_map
from sstpref.workflows.compare.scoring import compare


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_map(sample_map(), "map.tif")
    write_map(compare(sample_map(), soda()), "difference.nc")
    (tmp_path / "seal.csv").write_text("time,lon,lat,sst\n2020-01-02,70,-51,3\n2020-01-03,71,-52,2\n")


def run(line):
    return CliRunner().invoke(app, line.split())


@pytest.mark.parametrize("line", ["map.tif --tracks seal.csv --layer sst", "difference.nc", "seal.csv"])
def test_each_kind_is_drawn(files, line):
    done = run(f"plot {line} -o a.png --dpi 40")
    assert done.stdout == "Wrote a.png.\n"
    picture = imread("a.png")
    assert (picture[..., 0] != picture[..., 2]).any()


@pytest.mark.parametrize(
    "line",
    [
        "map.tif -o a.txt",
        "map.tif seal.csv -o a.png",
        "map.tif --layer salt -o a.png",
        "map.tif --layer preference -o a.png",
    ],
)
def test_mistakes_get_a_message(files, line):
    done = run(f"plot {line}")
    assert done.exit_code == 2 and done.stderr.startswith("Error: ")
