"""CF's ``valid_range``, ``valid_min`` and ``valid_max``, which xarray leaves unapplied."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

#: A limit in double precision must admit the same number stored in single precision.
_ROUNDING = 1e-6
_ENDS = ("min", "max")
_PACKING = {"scale_factor": 1.0, "add_offset": 0.0}


class ValidRange(NamedTuple):
    """The least and greatest valid value, in the units of the unpacked data."""

    low: float = -math.inf
    high: float = math.inf

    @property
    def bounded(self) -> bool:
        return self != ValidRange()

    def excludes(self, values: Any) -> Any:
        """Where values are invalid. NaN is not, and a lazy array stays lazy."""
        return (values < self.low) | (values > self.high)


def valid_range(attrs: Mapping[str, Any], encoding: Mapping[str, Any] | None = None) -> ValidRange:
    """The range that a variable declares, for its values as xarray has unpacked them.

    CF states the limits of packed data as packed numbers, in the stored type. Many files state them unpacked, in
    another type. Those are taken as unpacked if the packing could hold them.

    Parameters
    ----------
    attrs, encoding
        The variable's own. Take them before any arithmetic, which loses the encoding.

    Examples
    --------
    >>> limits = valid_range({"valid_range": np.int16([-300, 4500])}, {"dtype": "int16", "scale_factor": 0.01})
    >>> limits.excludes(np.array([-3.01, -3.0, 45.0, 45.01])).tolist()
    [True, False, False, True]
    """
    encoding = encoding or {}
    both = _numbers(attrs.get("valid_range"))
    stated = list(both) if both.size == 2 else [next(iter(_numbers(attrs.get(f"valid_{end}"))), None) for end in _ENDS]
    types = {limit.dtype for limit in stated if limit is not None}
    if not types:
        return ValidRange()
    stored = np.dtype(encoding.get("dtype", float))
    if "dtype" not in encoding and all(kind.kind in "iu" and kind.itemsize <= 2 for kind in types):
        return ValidRange()  # Packed limits, on values that have lost the record of their packing.
    as_stored = types == {stored.newbyteorder("=")}
    if stored.kind == "i" and str(encoding.get("_Unsigned", "")).lower() == "true":
        stored = np.dtype(f"u{stored.itemsize}")
        stated = [limit.astype(stored) if as_stored and limit is not None else limit for limit in stated]
    low, high = (
        float(default if limit is None else limit) for limit, default in zip(stated, ValidRange(), strict=True)
    )
    if not low < high:
        return ValidRange()  # Some writers leave both at 0.

    scale, offset = (float(np.ravel(encoding.get(name, plain))[0]) for name, plain in _PACKING.items())
    if (scale, offset) != (1.0, 0.0) and (as_stored or not _could_hold(stored, scale, offset, (low, high))):
        # Half a step of the packing absorbs the rounding of the unpacked values.
        slack = 0.5 if stored.kind in "iu" else 0.0
        low, high = sorted(((low - slack) * scale + offset, (high + slack) * scale + offset))
    return ValidRange(low - abs(low) * _ROUNDING, high + abs(high) * _ROUNDING)


def with_unpacked_range(attrs: Mapping[str, Any], encoding: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes, with a valid range that no longer needs the encoding."""
    limits = valid_range(attrs, encoding)
    others = {name: value for name, value in attrs.items() if name not in ("valid_range", "valid_min", "valid_max")}
    return others | ({"valid_range": list(limits)} if limits.bounded else {})


def _numbers(attribute: Any) -> np.ndarray:
    """An attribute's numbers in their own type, also where they were written as text."""
    values = np.ravel([] if attribute is None else attribute)
    if values.dtype.kind not in "fiu":
        values = np.array(re.findall(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", " ".join(map(str, values))), float)
    return values[~np.isnan(values)]


def _could_hold(stored: np.dtype, scale: float, offset: float, limits: tuple[float, float]) -> bool:
    if stored.kind not in "iu":
        return True
    least, most = sorted((np.iinfo(stored).min * scale + offset, np.iinfo(stored).max * scale + offset))
    # Writers round their limits outwards, at times past what the packing reaches.
    margin = (most - least) / 2
    return all(least - margin <= limit <= most + margin for limit in limits if math.isfinite(limit))
