"""Numbers and labels, however they were typed."""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sstpref.errors import InputError
from sstpref.io.tracks.parse.table import Floats, Mask, ReadOptions, Table, note, option

TEXT = pd.StringDtype("pyarrow")

_MISSING = pa.array(
    ["", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "nil", "nd", "n.d.", "missing", "-", "--", "–", "—", ".",
     "?", "#n/a", "#nv", "#value!", "#div/0!", "<na>", "\\n"]
)  # fmt: skip
_PLAIN = r"^[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|(?i:inf|infinity))$"
# A mark followed by three digits, as in 1,234, may be a decimal mark or may group thousands.
_EITHER = r"^[+-]?[1-9]\d{{0,2}}[{0}]\d{{3}}$"
_DECIMAL = r"^[+-]?[\d{1}]*[{0}]\d+([eE][+-]?\d+)?$"
_GROUPED = r"^[+-]?[1-9]\d{{0,2}}([{0}]\d{{3}})+([{1}]\d*)?$"
_ANGLE = re.compile(
    r"([NSEW])?\s*([+-])?(\d+(?:\.\d+)?)(?:[°ºd:\s]+(\d+(?:\.\d+)?)(?:['′’m:\s]+(\d+(?:\.\d+)?))?)?[°º'′’\"″”\s]*([NSEW])?"
)
_SAMPLE_ROWS = 2000
_FILL_VALUES = (-99999.0, -9999.9, -9999.0, -999.99, -999.9, -999.0, -32767.0, -32768.0)


def is_text(column: pd.Series) -> bool:
    """Whether a column holds text or Python objects."""
    return column.dtype.kind in "OSUT"


def as_text(column: pd.Series) -> pa.Array:
    """A column as trimmed text, null where it is blank or spells a missing value."""
    if column.dtype.kind == "f":
        # An identifier with gaps arrives as floats.
        values = column.to_numpy(float, na_value=np.nan)
        whole = np.all((values % 1 == 0) & (np.abs(values) < 2**63), where=np.isfinite(values))
        if whole:
            column = pd.Series(np.where(np.isfinite(values), values, np.nan)).astype("Int64")
    if column.dtype == object and pd.api.types.infer_dtype(column) in ("bytes", "mixed", "mixed-integer"):
        column = column.map(lambda cell: cell.decode(errors="replace") if isinstance(cell, bytes) else cell)
    text = pa.array(column.astype(TEXT), pa.large_string())
    if isinstance(text, pa.ChunkedArray):
        text = text.combine_chunks()
    text = pc.utf8_trim(text, " \t\r\n\0\u00a0\u202f\u2009\u3000\u200b\ufeff")
    return pc.if_else(pc.is_in(pc.utf8_lower(text), _MISSING), None, text)


def is_empty(column: pd.Series) -> bool:
    """Whether a column has rows, and nothing in any of them."""
    parts = (column.iloc[:: max(1, len(column) // 20)], column)
    return len(column) > 0 and all(
        as_text(part).null_count == len(part) if is_text(part) else part.isna().all() for part in parts
    )


def as_labels(column: pd.Series) -> NDArray[np.object_]:
    """A column as Python strings, empty where missing. A tag's number is the same with or without ``.0``."""
    encoded = as_text(column).fill_null("").dictionary_encode()
    labels = pc.replace_substring_regex(encoded.dictionary, r"^(\d+)[.,]0$", r"\1")
    # A Mac may store an accent apart from its letter.
    return np.array([unicodedata.normalize("NFC", label) for label in labels.to_pylist()], dtype=object)[
        encoded.indices.to_numpy()
    ]


def plain_digits(text: pa.Array) -> pa.Array:
    """Text with full-width digits and unusual spaces as ordinary ones."""
    return text if pc.all(pc.string_is_ascii(text)).as_py() is not False else pc.utf8_normalize(text, "NFKC")


def matches(text: pa.Array, pattern: str) -> Mask:
    """Where text holds a pattern."""
    return to_mask(pc.match_substring_regex(text, pattern))


def to_mask(flags: pa.Array) -> Mask:
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def cast(text: pa.Array, kind: pa.DataType) -> pa.Array:
    """Text as another type, or `pyarrow.ArrowInvalid`. Failing is slow for each value, so a few are tried first."""
    text.slice(0, 100).cast(kind)
    return text.cast(kind)


def plain_numbers(text: pa.Array) -> Floats:
    """Text as numbers, NaN where it is not simply one."""
    try:
        numbers = cast(text, pa.float64())
    except pa.ArrowInvalid:
        numbers = pc.if_else(matches(text, _PLAIN), text, None).cast(pa.float64())
    return np.array(numbers.to_numpy(zero_copy_only=False))


def read_numbers(table: Table, name: str, options: ReadOptions, *, small: bool = False) -> tuple[Floats, Mask]:
    """A column's numbers, and where it holds something else.

    ``small`` says that the quantity stays under 1,000, like an angle or a temperature, so that 1,234 is a fraction.
    """
    column = table.frame[name]
    if not is_text(column):
        if column.dtype.kind not in "fiub":
            raise InputError(f"{table.name}: {name!r} holds {column.dtype} values where numbers are needed.")
        return column.to_numpy(float, na_value=np.nan, copy=True), np.zeros(len(column), bool)
    text = as_text(column)
    try:
        numbers = np.array(cast(text, pa.float64()).to_numpy(zero_copy_only=False))
        if small or not (options.decimal == "," or _all_either(text.slice(0, _SAMPLE_ROWS))):
            return numbers, np.zeros(len(column), bool)
    except pa.ArrowInvalid:
        pass
    tidy = _tidy(text) if matches(text, r"[^\d.,+-]|-$").any() else text
    if not small:
        mark = options.decimal or _decimal_mark(tidy) or _settle_mark(table, name, tidy)
        other = "." if mark == "," else ","
        grouped = matches(tidy, _GROUPED.format(other, mark))
        tidy = pc.if_else(grouped, pc.replace_substring(tidy, other, ""), tidy)
    numbers = plain_numbers(pc.replace_substring(tidy, ",", "."))
    return numbers, np.isnan(numbers) & to_mask(text.is_valid())


def without_fills(values: Floats) -> Floats:
    """NaN for the numbers that stand for a missing value in any quantity."""
    return np.where((np.abs(values) < 1e19) & ~np.isin(values, _FILL_VALUES), values, np.nan)


def read_angles(table: Table, name: str, options: ReadOptions, hemispheres: str) -> tuple[Floats, Mask]:
    """Degrees, also from minutes, seconds and a letter. ``hemispheres`` is ``"NS"`` or ``"EW"``."""
    degrees, unreadable = read_numbers(table, name, options, small=True)
    if unreadable.any():
        codes, spellings = pd.factorize(table.frame[name][unreadable])
        degrees[unreadable] = np.array([parse_angle(str(text), hemispheres) for text in spellings])[codes]
    return degrees, unreadable & np.isnan(degrees)


def parse_angle(text: str, hemispheres: str) -> float:
    """One angle in degrees, or NaN.

    >>> parse_angle("49°30'36\\"S", "NS"), parse_angle("W 70.5", "EW")
    (-49.51, -70.5)
    """
    found = _ANGLE.fullmatch(text.strip().replace(",", ".").replace("−", "-"))
    if not found:
        return np.nan
    before, sign, degrees, minutes, seconds, after = found.groups()
    letter = before or after or ""
    contradicts = letter not in hemispheres or (sign == "-" and letter == hemispheres[0])
    if contradicts or float(minutes or 0) >= 60 or float(seconds or 0) >= 60:
        return np.nan
    size = float(degrees) + float(minutes or 0) / 60 + float(seconds or 0) / 3600
    return -size if sign == "-" or letter == hemispheres[1] else size


def report_unreadable(table: Table, name: str, unreadable: Mask, readable: Mask, what: str, remedy: str) -> None:
    """Name the first value that could not be read: in a note, or in an error if most are like it."""
    if not unreadable.any():
        return
    first = int(unreadable.argmax())
    cause = f"{table.place(first)}: {str(table.frame[name].iloc[first])[:60]!r} in {name!r} is not {what}"
    if unreadable.sum() > readable.sum():
        raise InputError(f"{cause}, nor are most values there. {remedy}")
    note(f"{cause}. Values like it are left out: {unreadable.sum():,}.")


def _tidy(text: pa.Array) -> pa.Array:
    text = plain_digits(pc.replace_substring(text, "º", "°"))
    for pattern, replacement in (
        ("[−–]", "-"),
        (r"^'|^=\"|\"$|\s*°\s*C?$", ""),
        (r"^\(([\d.,]+)\)$", r"-\1"),
        (r"^([\d.,]+)-$", r"-\1"),
        ("(?i)^true$", "1"),
        ("(?i)^false$", "0"),
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    spaces = "[ '’]"
    spaced = matches(text, rf"^[+-]?\d{{1,3}}({spaces}\d{{3}})+([.,]\d*)?$")
    return pc.if_else(spaced, pc.replace_substring_regex(text, spaces, ""), text) if spaced.any() else text


def _all_either(text: pa.Array) -> bool:
    dotted = matches(text, r"\.")
    return bool(dotted.any() and (matches(text, _EITHER.format(".")) == dotted).all())


def _decimal_mark(text: pa.Array) -> str | None:
    """The mark that some value shows to be the decimal one."""
    votes = {}
    for mark, other in (".,", ",."):
        sure = matches(text, _DECIMAL.format(mark, other)) | matches(text, rf"^[+-]?\d{{1,3}}([{other}]\d{{3}}){{2,}}$")
        votes[mark] = int((sure & ~matches(text, _EITHER.format(mark))).sum())
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def _settle_mark(table: Table, name: str, text: pa.Array) -> str:
    """The decimal mark of a column that does not show its own: that of the other columns."""
    head = table.frame.head(_SAMPLE_ROWS)
    marks = {_decimal_mark(as_text(head[other])) for other in head if is_text(head[other])} - {None}
    if len(marks) == 1:
        return str(marks.pop())
    doubtful = matches(text, _EITHER.format(","))
    if doubtful.any():
        first = int(doubtful.argmax())
        raise InputError(
            f"{table.place(first)}: the comma in {text[first].as_py()!r} may mark decimals or thousands. "
            f"Give the decimal mark: {option('decimal', ',')} or {option('decimal', '.')}."
        )
    return "."
