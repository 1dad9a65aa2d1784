"""Ocean Data View spreadsheets, in which only a station's first row need give its time and position."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from sstpref.io.tracks.clean.flag_schemes import SCHEME_ATTR
from sstpref.io.tracks.parse.numbers import as_text, to_mask
from sstpref.io.tracks.parse.roles import by_key, by_name, key
from sstpref.io.tracks.parse.table import Mask, Table

# QF or QV, then the scheme, then the variable, which is otherwise the one in the column before.
_FLAG = re.compile(r"Q[FV](?::(?P<scheme>[^:]*)(?::(?P<variable>.*?))?)?(?: \[column \d+\])?", re.IGNORECASE)
_DECLARED = re.compile(r'label="(?P<label>[^"]*)".*qf_schema="(?P<scheme>[^"]*)"')
_JULIAN_DATE = {"units": "days since -4713-01-01T00:00:00Z", "calendar": "julian"}


def is_odv(table: Table) -> bool:
    return [key(name) for name in table.frame.columns[:3]] == ["cruise", "station", "type"]


def fill_stations(table: Table) -> Table:
    """Repeat each station's time and position on its samples, and tie each flag to its variable."""
    table.kind, table.keep_others = "ODV spreadsheet", False
    variables = _tie_flags(table)
    frame, columns = table.frame.copy(), by_key(variables)
    table.roles["track"] = columns["cruise"]
    axes = {role: by_name(role, variables) for role in ("lon", "lat")}
    stamp = next((name for name in variables if key(name).startswith("yyyymmdd")), None)

    # What describes a station ends with its position or its time, whichever comes last, and their flags.
    of_station = [columns["type"], *(names[0] for names in axes.values() if names), stamp, columns.get("hhmm")]
    last = max(list(frame).index(name) for name in of_station if name)
    described = list(frame)[: last + 1]
    described += [flag for name in described for flag in table.flags.get(name, []) if flag not in described]
    starts = _filled(frame[columns["station"]]) | _filled(frame[columns["cruise"]])
    for name in described:
        source = np.maximum.accumulate(np.where(starts | _filled(frame[name]), np.arange(len(frame)), 0))
        frame[name] = frame[name].array[source]
    if not (cruise := _filled(frame[columns["cruise"]])).all():
        frame[columns["cruise"]] = frame[columns["cruise"]].where(cruise).ffill()

    for role, names in axes.items():
        if len(names) > 1:  # A trajectory gives each sample its own position.
            frame[names[-1]] = frame[names[-1]].where(_filled(frame[names[-1]]), frame[names[0]])
            table.roles[role] = names[-1]
    if stamp and "hhmm" not in columns:
        table.roles["time"] = stamp
    elif day := stamp or columns.get("mondayyr"):
        date = frame[day].str.replace(r"^\s*(\d+)/(\d+)/(\d{4})\s*$", r"\3-\1-\2", regex=True)
        clock = frame[columns["hhmm"]].fillna("") if "hhmm" in columns else ""
        frame["time"], table.roles["time"] = date + " " + clock, "time"
    if julian := columns.get("chronologicaljuliandate"):
        table.attrs[julian] = {**_JULIAN_DATE, "standard_name": "time"}
    table.sample_times = {name for name in (julian, columns.get("timeiso8601")) if name}
    table.frame = frame
    return table


def _tie_flags(table: Table) -> list[str]:
    """Give each flag its scheme and its variable. Returns the columns that are no flags."""
    declared = {key(found["label"]): found["scheme"] for line in table.preamble if (found := _DECLARED.search(line))}
    variables = [name for name in table.frame if not _FLAG.fullmatch(name)]
    keys, previous = by_key(variables), variables[0]
    for name in table.frame:
        flag = _FLAG.fullmatch(name)
        if not flag:
            previous = name
            continue
        named = flag["variable"]
        if named is None:
            judged = [previous]
        elif named.upper() == "SAMPLE":
            judged = variables[variables.index(next(iter(by_name("lat", variables)), variables[2])) + 1 :]
        else:
            judged = [named] if named in variables else [keys[key(named)]] if key(named) in keys else []
        for variable in judged:
            table.flags.setdefault(variable, []).append(name)
        table.attrs[name] = {SCHEME_ATTR: flag["scheme"] or declared.get(key(previous), "ODV")}
    return variables


def _filled(column: pd.Series) -> Mask:
    return to_mask(as_text(column).is_valid())
