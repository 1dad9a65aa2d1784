import json

import pytest
from map_samples import sample_map, soda
from typer.testing import CliRunner

from sstpref.cli.app import app
from sstpref.io.outputs.maps import read_map, write_map


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_map(sample_map(months=1), "map.nc")
    soda().to_netcdf("soda.nc")
    return tmp_path


def run(line):
    return CliRunner().invoke(app, line.split())


def test_scores_the_difference_and_the_figure(files):
    done = run("compare map.nc soda.nc --time 2020-03 -o difference.nc --figure a.png --json")
    report = json.loads(done.stdout)
    assert report["scores"]["ignorable"]["bias"] == pytest.approx(-1, abs=1e-5)
    assert report["depth"] == pytest.approx(5.03355)
    assert float(read_map("difference.nc")["difference"].mean()) == pytest.approx(-2, abs=1e-5)
    assert (files / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "ignorable       +1.000" in run("compare map.nc soda.nc").stdout


@pytest.mark.parametrize(
    "line",
    ["soda.nc map.nc", "map.nc absent.nc", "map.nc soda.nc --time 1999", "map.nc soda.nc -o soda.nc --overwrite"],
)
def test_mistakes_get_a_message(files, line):
    done = run(f"compare {line}")
    assert done.exit_code == 2 and done.stderr.startswith("Error: ")


def test_the_background_has_keys_of_its_own(files):
    ds = sample_map(months=1)
    write_map(ds.assign(sst_background=ds["sst"] + 2), "map.nc", overwrite=True)
    report = json.loads(run("compare map.nc soda.nc --json").stdout)
    assert list(report["scores"]) == ["preferential", "ignorable"]
    assert [report["background"], report["background_all"]] == [pytest.approx({"bias": 2, "rmse": 2}, abs=1e-5)] * 2
