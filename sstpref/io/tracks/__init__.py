"""Readers of track files.

A module in `formats` gives a `parse.table.Table`: the source's own columns, as rows. `clean` then finds each column's
role and meaning in the same way for every format, and `open` joins, selects and sorts the result.
"""
