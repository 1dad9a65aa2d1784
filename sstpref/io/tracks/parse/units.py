"""Units of depth and of pressure, as metres of sea water."""

from __future__ import annotations

import re

#: A decibar counts as a metre, which is right to within 2% in the upper 2,000 m.
_PASCAL = 1e-4
ATMOSPHERE = 101_325 * _PASCAL

_PREFIXES = {"": 1.0, "micro": 1e-6, "milli": 1e-3, "centi": 1e-2, "deci": 0.1, "deca": 10.0, "deka": 10.0,
             "hecto": 1e2, "kilo": 1e3, "mega": 1e6, "m": 1e-3, "c": 1e-2, "d": 0.1, "da": 10.0, "h": 1e2,
             "k": 1e3}  # fmt: skip
_LENGTHS = {"m|met(er|re|ro)s?|msw|mh2o": 1.0, "ft|feet|foot|fsw": 0.3048, "in|inch(es)?": 0.0254,
            "yd|yards?": 0.9144, "fm|ftm|fath(om)?s?": 1.8288}  # fmt: skip
_PRESSURES = {
    "pa|pascals?|n/?m-?2|kgm-1s-2": _PASCAL,
    "bars?[ag]?": 1e5 * _PASCAL,
    "atm|atmospheres?": ATMOSPHERE,
    "psi[ag]?": 6894.757 * _PASCAL,
    "torr|mmhg": ATMOSPHERE / 760,
    "inhg": ATMOSPHERE / 760 * 25.4,
}
# Whole spellings that the prefixes would get wrong. No sea is measured in millipascals.
_SPELLINGS = {"db": "dbar", "mb": "mbar", "mpa": "megapa"}
_REMARK = re.compile(
    r"\b(below|from|under|of|relative|positive)\b.*|\b(salt|sea|fresh) ?water\b|\(.*\)|"
    r"\b(abs(olute)?|rel|gauge|corrected|calibrated|adjusted|smoothed)\b"
)
_FACTOR = re.compile(r"(\d+\.?\d*(?:e[+-]?\d+)?)[ *]*(\D.*)")


def metres_per(units: str) -> float | None:
    """The metres of sea water in one of these units, or None if they are neither a length nor a pressure.

    >>> metres_per("MPa"), metres_per("decibars"), metres_per("feet below the surface"), metres_per("counts")
    (100.0, 1.0, 0.3048, None)
    """
    return _size(units, _LENGTHS) or _size(units, _PRESSURES)


def is_pressure(units: str) -> bool:
    return _size(units, _PRESSURES) is not None


def without_remarks(units: str) -> str:
    """Units without the words beside them, as in ``m below the surface``."""
    return _REMARK.sub("", units.lower().replace("_", " ")).strip(" ,.")


def _size(units: str, known: dict[str, float]) -> float | None:
    text, factor = without_remarks(units), 1.0
    text = re.sub(r"^10(\^|\*\*)", "1e", text)
    if scaled := _FACTOR.fullmatch(text):
        factor, text = float(scaled[1]), scaled[2]
    text = re.sub(r"[ .*^]", "", text).replace("²", "2")
    text = _SPELLINGS.get(text, text)
    for prefix, multiple in _PREFIXES.items():
        for form, size in known.items():
            # Only metric units take a prefix: "min" is no milli-inch.
            if (not prefix or form.startswith(("m|", "pa", "bar"))) and re.fullmatch(f"{prefix}(?:{form})", text):
                return float(f"{factor * multiple * size:.12g}")
    return None
