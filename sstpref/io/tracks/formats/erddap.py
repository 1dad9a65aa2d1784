"""ERDDAP's JSON and NCCSV tables. Its CSV, TSV and NetCDF need nothing beyond `header` and `cf_layouts`."""

from __future__ import annotations

import csv
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd

from sstpref.io.tracks.formats.frames import read_frame, read_layer
from sstpref.io.tracks.formats.text import load_text, parse_text
from sstpref.io.tracks.parse.numbers import as_text, plain_numbers
from sstpref.io.tracks.parse.table import ReadOptions, Table
from sstpref.io.valid_range import with_unpacked_range

# NCCSV ends each number of an attribute with a letter for its type.
_TYPED = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|NaN)(?:u?[bsiL]|[fd])?")
_NUMERIC_ATTRS = re.compile("_FillValue|missing_value|valid_.*|flag_(values|masks)|scale_factor|add_offset")


def read_json(path: Path, options: ReadOptions) -> Table:
    """ERDDAP's table, or else GeoJSON."""
    with path.open("rb") as file:
        if b'"columnNames"' not in file.read(1000):
            return read_layer(path, options)
    content = json.loads(load_text(path, options))["table"]
    names = content["columnNames"]
    table = read_frame(pd.DataFrame(content["rows"], columns=names), str(path), options, "ERDDAP table")
    table.attrs = {name: {"units": units} for name, units in zip(names, content["columnUnits"], strict=True) if units}
    return table


def read_nccsv(path: Path, options: ReadOptions) -> Table:
    """A CSV table under a section of attributes, one to a line."""
    metadata, found, rest = load_text(path, options).partition(b"*END_METADATA*")
    if not found:
        raise EOFError("it has no *END_METADATA* line")
    table = parse_text(rest.partition(b"*END_DATA*")[0], str(path), options)
    table.kind = "ERDDAP table"
    table.frame.index += metadata.count(b"\n")
    # A spreadsheet may have saved it with another separator.
    separator = next(iter(re.findall(r"[,;\t|]", metadata[:100].decode(errors="ignore"))), ",")
    rows = csv.reader(metadata.decode().splitlines(), delimiter=separator, skipinitialspace=True)
    for name, label, *cells in (row for row in rows if len(row) > 2):
        cells = [cell.strip() for cell in cells if cell.strip()]
        numbers = [float(typed[1]) for cell in cells if (typed := _TYPED.fullmatch(cell))]
        if label == "*SCALAR*" and cells:
            table.frame = table.frame.assign(
                **{name: (re.sub(r"u?[bsiL]$|[fd]$", "", cells[0]) if numbers else cells[0])}
            )
        elif cells:
            numeric = _NUMERIC_ATTRS.fullmatch(label) and len(numbers) == len(cells)
            table.attrs.setdefault(name, {})[label] = np.array(numbers) if numeric else ",".join(cells)
    for name in table.attrs.keys() & set(table.frame):
        _decode(table, name)
    return table


def _decode(table: Table, name: str) -> None:
    """Blank a column's fill values and unpack the rest, as a NetCDF library would."""
    attrs, column = table.attrs[name], table.frame[name]
    kind = attrs.get("*DATA_TYPE*", "")
    if kind in ("long", "ulong"):
        column = column.str.replace(r"u?L$", "", regex=True)
    fills = [fill for label in ("_FillValue", "missing_value") for fill in np.ravel(attrs.get(label, [])).tolist()]
    packing = {label: attrs[label] for label in ("scale_factor", "add_offset") if label in attrs}
    if fills or packing:
        numbers = plain_numbers(as_text(column))
        filled = column.isin([fill for fill in fills if isinstance(fill, str)]).to_numpy(copy=True)
        for fill in (fill for fill in fills if not isinstance(fill, str)):
            filled |= np.isclose(numbers, fill, rtol=1e-7 * (kind == "float"), atol=0)
        if packing:
            column = pd.Series(
                numbers * packing.get("scale_factor", 1.0) + packing.get("add_offset", 0.0), column.index
            )
            stored = {"byte": "i1", "short": "i2", "int": "i4"}.get(kind, "f8")
            table.attrs[name] = with_unpacked_range(attrs, packing | {"dtype": stored})
        column = column.mask(filled)
    table.frame = table.frame.assign(**{name: column})
