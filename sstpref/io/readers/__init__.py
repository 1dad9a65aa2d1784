"""Readers of track files.

A module for each format gives a `table.Table`: the source's own columns, as rows. `readings` then finds each column's
role and meaning in the same way for every format. `sstpref.io.tracks` joins, selects and sorts the result.
"""
