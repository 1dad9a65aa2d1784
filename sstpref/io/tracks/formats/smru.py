"""SMRU and IMOS tables, in which a profile is a pair of comma-joined strings."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from sstpref.errors import InputError
from sstpref.io.tracks.clean.flag_schemes import BAD_FLAGS
from sstpref.io.tracks.parse.numbers import as_text, matches, plain_digits, plain_numbers
from sstpref.io.tracks.parse.roles import by_key, find_column, key
from sstpref.io.tracks.parse.table import Floats, Levels, ReadOptions, Table


def is_smru(table: Table) -> bool:
    return {"tempdbar", "tempvals"} <= by_key(table.frame.columns).keys()


def unpack_smru(table: Table, options: ReadOptions) -> Table:
    """Split the strings into levels, and apply the flags of each level and profile."""
    columns = by_key(table.frame.columns)
    table.kind, table.keep_others = "SMRU profile table", False
    table.applied = {name for name in table.frame if key(name).startswith("qc")}
    # The other dates say when the row was stored, and the smoothed positions (ssm_lon) can be wrong.
    table.roles |= {role: columns[name] for role, name in (("time", "enddate"), ("track", "ref")) if name in columns}
    wanted = options.columns.get("value", columns["tempvals"])
    if not wanted:
        return table
    value_column = find_column(wanted, table.frame.columns, table.name)
    if not key(value_column).endswith("vals"):
        return table
    quantity = key(value_column).removesuffix("vals").removesuffix("corrected")
    if quantity + "dbar" not in columns:
        raise InputError(f"{table.name} has {value_column!r} without its depths, {quantity}_dbar. Export both.")
    table.roles |= {"value": value_column, "depth": columns[quantity + "dbar"]}

    if "qcprofile" in columns:
        flags = plain_numbers(as_text(table.frame[columns["qcprofile"]]))
        table.rejected["profile flagged bad"] = np.isin(flags, BAD_FLAGS)
    if not matches(as_text(table.frame[columns[quantity + "dbar"]]), ",").any():
        # Already unpacked, to a row for each level.
        if "qc" + quantity in columns:
            table.flags[value_column] = [columns["qc" + quantity]]
        return table

    rows = len(table.frame)
    value_row, values = _split(table.frame[value_column])
    depth_row, depths = _split(table.frame[columns[quantity + "dbar"]])
    counts = np.bincount(value_row, minlength=rows)
    paired = counts == np.bincount(depth_row, minlength=rows)
    if "qc" + quantity in columns:
        flag_row, flags = _split(table.frame[columns["qc" + quantity]])
        aligned = np.bincount(flag_row, minlength=rows) == counts
        bad = np.isin(flags, BAD_FLAGS)
        values[np.flatnonzero(aligned[value_row])[bad[aligned[flag_row]]]] = np.nan
        # Flags that cannot be matched to levels count against the whole profile.
        values[np.isin(value_row, flag_row[bad & ~aligned[flag_row]])] = np.nan
    table.rejected["unequal numbers of depths and values"] = ~paired & (counts > 0)
    table.levels = Levels(value_row[paired[value_row]], depths[paired[depth_row]], values[paired[value_row]])
    return table


def _split(column: pd.Series) -> tuple[np.ndarray, Floats]:
    """Every number in a column of lists, with the row that it came from."""
    lists = pc.split_pattern(pc.utf8_rtrim(plain_digits(as_text(column)), ", "), ",")
    numbers = plain_numbers(pc.utf8_trim_whitespace(pc.list_flatten(lists)))
    return pc.list_parent_indices(lists).to_numpy().astype(np.intp), numbers
