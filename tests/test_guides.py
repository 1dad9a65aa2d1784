"""The guides' code, run as written."""

import glob
import re
import shlex
import shutil
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rioxarray
import xarray as xr
from typer.testing import CliRunner

from sstpref.cli.app import app

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.filterwarnings("ignore::sstpref.SstprefWarning")


def follow(guide):
    names = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/guide" / guide).read_text(), re.S):
        if language == "python":
            exec(code, names)
            continue
        for line in code.replace("\\\n", "").splitlines():
            words = [match for word in shlex.split(line)[1:] for match in sorted(glob.glob(word)) or [word]]
            result = CliRunner().invoke(app, words, catch_exceptions=False)
            assert result.exit_code == 0, f"{line}\n{result.stderr}"
    return names


def test_from_meop_files_to_qgis(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(data / "seals_meop/kerguelen_2019", "seals", copy_function=shutil.copyfile)
    axes = {
        "time": pd.date_range("2019-01", periods=12, freq="MS") + pd.Timedelta(days=14),
        "st_ocean": [5.03355, 15.1],
    }
    axes |= {"yt_ocean": np.arange(-74.75, 90, 0.5), "xt_ocean": np.arange(0.25, 360, 0.5)}
    soda = xr.Dataset({"temp": (list(axes), np.full((12, 2, 330, 720), 3, np.float32), {"units": "degrees C"})}, axes)
    soda.to_netcdf("soda3.15.2_mn_ocean_reg_2019.nc")

    names = follow("seals.md")
    grid = names["grid"]
    assert names["low"] < grid.sst.sel(lon=slice(68, 74), lat=slice(-52, -48)).mean() < names["high"]
    assert names["difference"].notnull().any()
    np.testing.assert_allclose(xr.load_dataset("difference.nc").difference.squeeze(), grid.sst - 3, atol=1e-6)
    np.testing.assert_allclose(rioxarray.open_rasterio("sst.tif")[0, ::-1], grid.sst, rtol=1e-5)
    assert {"fitted", "residual", "foraging", "step_residual"} <= set(
        geopandas.read_file("tracks.gpkg", layer="readings")
    )


def test_surveys(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in [*data.glob("galicia/*.csv"), *data.glob("bearded/*.csv")]:
        shutil.copyfile(path, path.name)
    names = follow("surveys.md")
    assert not names["fit"].checks.passed["prediction"] and not xr.load_dataset("seals.nc").pref.checks.passed["alpha"]


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
