"""Quality flags."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sstpref.io.tracks.parse.numbers import as_text, matches, plain_numbers
from sstpref.io.tracks.parse.roles import by_key, key
from sstpref.io.tracks.parse.table import Mask, Table

#: Probably bad, bad and missing on the scales of Argo, IMOS, OceanSITES and QARTOD. 0 is "not checked".
BAD_FLAGS = (3, 4, 9)
_BAD_MEANING = re.compile(r"bad|fail|suspect|questionable|missing|reject|invalid|no_data", re.IGNORECASE)
_SUFFIXES = ("qc", "qcflag", "qualitycontrol", "qualityflag", "qcagg")


def flagged(table: Table, *names: str) -> Mask:
    """The rows that a flag on any of these columns marks as bad."""
    columns = by_key(table.frame.columns)
    bad = np.zeros(len(table.frame), bool)
    for name in names:
        flags = {columns[key(name) + suffix] for suffix in _SUFFIXES if key(name) + suffix in columns}
        for other in str(table.attrs.get(name, {}).get("ancillary_variables", "")).split():
            if other in table.frame and "flag_meanings" in table.attrs.get(other, {}):
                flags.add(other)
        for flag in flags:
            text = as_text(table.frame[flag])
            bad |= np.isin(plain_numbers(text), _bad_flags(table.attrs.get(flag, {})))
            bad |= matches(text, "(?i)^(bad|fail|suspect)")
    return bad


def _bad_flags(attrs: Mapping[str, Any]) -> list[int]:
    """The bad values of a flag's own scale, if it states one."""
    meanings = str(attrs.get("flag_meanings", "")).replace(",", " ").split()
    values = re.findall(r"-?\d+", " ".join(map(str, np.ravel(attrs.get("flag_values", [])))).replace(".0", ""))
    if meanings and len(values) == len(meanings):
        return [int(value) for value, meaning in zip(values, meanings, strict=True) if _BAD_MEANING.search(meaning)]
    return [] if "flag_masks" in attrs else list(BAD_FLAGS)
