"""What a fit records of itself: its estimates, its checks and its counts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

Check = tuple[str, bool, str, str]


def check_row(check: Check) -> dict[str, Any]:
    name, passed, detail, advice = check
    return {"name": name, "passed": bool(passed), "detail": detail, "advice": "" if passed else advice}


Row = dict[str, Any]
COLUMNS = ["estimate", "std_error", "lower", "upper", "units"]


def _table(rows: Sequence[Mapping[str, Any]], columns: Sequence[str], index: str) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=["name", *columns]).set_index("name").rename_axis(index)


def parameter_table(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """JSON has no NaN, so a stored None comes back as that."""
    return _table(rows, COLUMNS, "name").astype(dict.fromkeys(COLUMNS[:4], float))


def check_table(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    return _table(rows, ["passed", "detail", "advice"], "check")
