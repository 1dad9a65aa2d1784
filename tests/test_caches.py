import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sstpref
from sstpref._caches import spare_folder

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the folders are Linux's")
SCRIPT = """
import importlib, pkgutil, sys
{first}
import sstpref
from sstpref.cli import main
assert "read-only" in sstpref.__file__
for layer in ("geometry", "laplace", "models"):
    for module in pkgutil.walk_packages([f"{{sstpref.__path__[0]}}/{{layer}}"], f"sstpref.{{layer}}."):
        importlib.import_module(module.name)
from sstpref.probe import one
assert one() == 1
sys.argv = ["sstpref", "--version"]
try:
    main()
except SystemExit:
    import matplotlib
    print(matplotlib.get_configdir())
"""


@pytest.mark.parametrize("first", ["", "import numba"])
def test_a_read_only_install_runs_without_a_home(first, tmp_path):
    # Permissions do not stop root, so a file stands wherever a folder for a cache would be made.
    install, home, temporary = tmp_path / "read-only", tmp_path / "home", tmp_path / "tmp"
    package = shutil.copytree(sstpref.__path__[0], install / "sstpref", ignore=shutil.ignore_patterns("__pycache__"))
    for marker in list(package.rglob("__init__.py")):
        marker.with_name("__pycache__").touch()
    (package / "probe.py").write_text("import numba\n@numba.njit(cache=True)\ndef one(): return 1\n")
    home.touch()
    temporary.mkdir()
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "MPL", "XDG"))}
    settings = kept | {"HOME": str(home), "TMPDIR": str(temporary), "PYTHONPATH": str(install)}
    command = [sys.executable, "-c", SCRIPT.format(first=first)]
    done = subprocess.run(command, cwd=install, env=settings, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    spare = temporary / f"sstpref-cache-{os.getuid()}"
    assert list(spare.glob("numba/*/probe.one-*.nbi")) and Path(done.stdout.splitlines()[-1]) == spare / "matplotlib"


@pytest.mark.parametrize("kind", ["open to all", "link", "file"])
def test_a_folder_that_others_could_fill_is_passed_over(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    usual = spare_folder.__wrapped__()
    assert usual == spare_folder.__wrapped__()
    if kind == "open to all":
        usual.chmod(0o777)
    else:
        moved = usual.rename(tmp_path / "elsewhere")
        usual.symlink_to(moved) if kind == "link" else usual.touch()
    other = spare_folder.__wrapped__()
    assert other != usual and other.parent == tmp_path and other.stat().st_mode & 0o777 == 0o700
