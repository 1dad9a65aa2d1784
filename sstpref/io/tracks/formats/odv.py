"""Ocean Data View spreadsheets, in which only a profile's first row need give its station."""

from __future__ import annotations

import re

import numpy as np

from sstpref.io.tracks.parse.numbers import as_text, to_mask
from sstpref.io.tracks.parse.roles import by_key, key
from sstpref.io.tracks.parse.table import Table

# ODV's own scale. Its other common ones, SeaDataNet's and Argo's, are the default of `quality`.
_ODV_FLAGS = {"flag_values": [0, 1, 4, 8], "flag_meanings": "good unknown questionable bad"}


def is_odv(table: Table) -> bool:
    return [key(name) for name in table.frame.columns[:3]] == ["cruise", "station", "type"]


def fill_stations(table: Table) -> Table:
    """Repeat each station's time and position on its levels, and tie each flag to the column before it."""
    frame, columns = table.frame, by_key(table.frame.columns)
    table.kind, table.keep_others = "ODV spreadsheet", False
    table.roles["track"] = columns["cruise"]
    stamp = next((name for name in frame if key(name).startswith("yyyymmdd")), None)
    if stamp:
        table.roles["time"] = stamp
    station = [columns[name] for name in ("cruise", "longitude", "latitude", "mondayyr", "hhmm") if name in columns]
    starts = to_mask(as_text(frame[columns["station"]]).is_valid())
    first_row = np.maximum.accumulate(np.where(starts, np.arange(len(frame)), 0))
    frame = frame.assign(**{name: frame[name].array[first_row] for name in filter(None, [*station, stamp])})
    if {"mondayyr", "hhmm"} <= columns.keys():
        date = frame[columns["mondayyr"]].str.replace(r"^\s*(\d+)/(\d+)/(\d{4})\s*$", r"\3-\1-\2", regex=True)
        frame["time"], table.roles["time"] = date + " " + frame[columns["hhmm"]], "time"
    for measured, flag in zip(table.frame.columns, table.frame.columns[1:], strict=False):
        if re.match(r"Q[FV]\b", flag):
            own_scale = not re.search("SEADATANET|ARGO|OCEANSITES|QARTOD", flag.upper())
            frame = frame.rename(columns={flag: (renamed := f"{measured} qc")})
            table.attrs[renamed] = _ODV_FLAGS if own_scale else {}
    table.frame = frame
    return table
