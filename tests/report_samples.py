"""Maps and tracks to report on, and a report read back without a browser."""

import base64
import json
import zlib
from collections import Counter, defaultdict
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import xarray as xr
from map_samples import sample_map

from sstpref.io.attributes import record_attrs

#: Markup, a template and mathematics, all of which must be shown as they are.
AWKWARD = '</script><b id=bold>Zoé & "co"</b><img src=x> {{ 7 * 7 }} $a_b$'


def monthly_map(*arguments, months=3, **keywords):
    """``ocean``, plus 1 for each month after the first. It is 0.5 warmer than its background."""
    grid = sample_map(*arguments, series=True, months=months, **keywords)
    grid["sst"].values += np.arange(months)[:, None, None]
    grid["sst_background"] = grid.sst.copy(data=grid.sst.values - 0.5)
    grid["sst_anomaly"] = grid.sst.copy(data=grid.sst.values - grid.sst_background.values)
    return grid.assign_attrs(record_attrs({"parameters": [], "model": {"background": "atlas"}}))


def two_seals(name="Zoé"):
    """One swims east along 52.25° S in January, and the other along 47.25° S in February."""
    days = [*pd.date_range("2020-01-10", periods=5), *pd.date_range("2020-02-10", periods=5)]
    columns = {"time": days, "lon": np.tile(65.25 + np.arange(5), 2), "lat": np.repeat([-52.25, -47.25], 5)}
    columns |= {"track": np.repeat([name, "other"], 5), "sst": 3.5 + np.arange(10)}
    return xr.Dataset({key: ("obs", values) for key, values in columns.items()})


def unpack(packed):
    changes = np.frombuffer(zlib.decompress(base64.b64decode(packed["bytes"])), np.uint8).reshape(4, -1)
    counts = np.cumsum(changes.T.copy().view("<i4").ravel(), dtype=np.int32)
    return np.where(counts == -(2**30), np.nan, counts * packed["step"])


class Page(HTMLParser):
    """``page["checks"]`` is the text of the element with that id, and ``page.text`` all that a reader sees."""

    def __init__(self, markup):
        super().__init__()
        self.tags, self._open, self._texts = Counter(), [], defaultdict(str)
        self.feed(markup if isinstance(markup, str) else markup.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags[tag] += 1
        if tag not in ("meta", "link", "input", "img"):
            self._open.append(dict(attrs).get("id") or tag)

    def handle_endtag(self, tag):
        self.handle_data(" " * (tag in ("td", "th", "dt", "dd")))
        self._open.pop()

    def handle_data(self, text):
        is_code = {"script", "style", "data"} & set(self._open)
        for name in is_code or {"", *self._open}:
            self._texts[name] += text

    def __contains__(self, name):
        return name in self._texts

    def __getitem__(self, name):
        assert name in self, name
        return " ".join(self._texts[name].split())

    @property
    def text(self):
        return self[""]

    @property
    def data(self):
        return json.loads(self._texts["data"])
