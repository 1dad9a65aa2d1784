"""Nothing that a release offered may disappear. ``tools/record_promises.py`` says how the list is made."""

import json
from pathlib import Path

import pytest
from record_promises import offered

PROMISED = json.loads((Path(__file__).parent / "fixtures" / "promises.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("case", PROMISED)
def test_every_released_name_is_still_offered(case):
    assert sorted(set(PROMISED[case]) - offered(case)) == []
