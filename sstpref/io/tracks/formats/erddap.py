"""ERDDAP's JSON and NCCSV tables. Its CSV, TSV and NetCDF need nothing beyond `layout` and `cf`."""

from __future__ import annotations

import csv
import json
from pathlib import Path
from typing import Any

import pandas as pd

from sstpref.io.tracks.formats.frames import read_frame, read_layer
from sstpref.io.tracks.formats.text import load_text, parse_text
from sstpref.io.tracks.parse.table import ReadOptions, Table

_NCCSV_ATTRS = ("units", "standard_name", "cf_role", "positive", "long_name")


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
    attrs: dict[str, dict[str, Any]] = {}
    for name, label, value, *_ in (row for row in csv.reader(metadata.decode().splitlines()) if len(row) > 2):
        if label in _NCCSV_ATTRS:
            attrs.setdefault(name, {})[label] = value
    table.attrs = attrs
    return table
