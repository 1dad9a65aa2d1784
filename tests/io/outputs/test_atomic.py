import subprocess
import sys

import pytest

from sstpref.errors import InputError, OutputError, OutputExistsError
from sstpref.io.outputs import atomic
from sstpref.io.outputs.atomic import atomic_output, check_output


def test_an_existing_output_is_kept_unless_asked(tmp_path):
    path = tmp_path / "a.nc"
    path.write_text("old")
    with pytest.raises(OutputExistsError, match="--overwrite"):
        check_output(path, False)
    with atomic_output(path, True) as temporary:
        temporary.write_text("new")
        assert path.read_text() == "old"
    assert path.read_text() == "new"
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    path = tmp_path / "a.nc"
    with pytest.raises(OutputExistsError), atomic_output(path, False) as temporary:
        temporary.write_text("mine")
        path.write_text("theirs")
    assert path.read_text() == "theirs"


@pytest.mark.parametrize(
    ("error", "raised"),
    [(OSError(28, "No space"), OutputError), (RuntimeError("NetCDF: HDF error"), OutputError), (KeyError(), KeyError)],
)
def test_a_failure_leaves_the_earlier_file(tmp_path, error, raised):
    path = tmp_path / "a.nc"
    path.write_text("old")
    with pytest.raises(raised), atomic_output(path, True) as temporary:
        temporary.write_text("half")
        raise error
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_run_that_dies_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "a.nc"
    path.write_text("old")
    script = "import os, sys\nfrom sstpref.io.outputs.atomic import atomic_output\n"
    script += "with atomic_output(sys.argv[1], True) as file:\n file.write_text('half')\n os._exit(9)"
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == 9
    assert path.read_text() == "old"


@pytest.mark.parametrize("platform", [sys.platform, "darwin"])
def test_a_store_is_replaced_whole(tmp_path, monkeypatch, platform):
    monkeypatch.setattr(atomic.sys, "platform", platform)
    store = tmp_path / "a.zarr"
    store.mkdir()
    (store / ".zgroup").touch()
    with atomic_output(store, True) as temporary:
        temporary.mkdir()
        (temporary / "zarr.json").touch()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.zarr", "zarr.json"]


def test_other_folders_are_never_replaced(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(InputError, match="would be lost"):
        check_output(tmp_path, True)
    with pytest.raises(InputError, match="no folder"):
        check_output(tmp_path / "absent" / "a.nc", True)
