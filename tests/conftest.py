import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real public files, which is not part of the repository."""
    if not DATA.is_dir():
        pytest.skip("the real sample files are not beside this checkout, in ../shared/data")
    return DATA


@pytest.fixture(scope="session", params=["builtin", "cholmod", "superlu"])
def solver(request):
    # CI installs CHOLMOD, so there its absence must fail.
    if request.param == "cholmod" and not os.environ.get("SSTPREF_REQUIRE_CHOLMOD"):
        pytest.importorskip("sksparse.cholmod", reason="the extra 'cholmod' is not installed")
    return request.param
