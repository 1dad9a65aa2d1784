"""Which files of an Argo float's folder to read. Most of them hold the same profiles again."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from sstpref.io.tracks.parse.table import ReadOptions

_WHOLE = re.compile(r"(?P<float>\d{5,7})_(?P<kind>[SM]?prof|B?[RD]?traj|meta|tech)(_aux)?\.nc")
_CYCLE = re.compile(r"(?P<kind>[BSM]?[RD])(?P<float>\d{5,7})_(?P<cycle>\d{3,4}D?)(_aux)?\.nc")
# Each family holds a float's readings once: all its profiles in a file, and then a file a cycle, delayed mode first.
_CORE = ("prof", "D", "R")
_SYNTHETIC = ("Sprof", "SD", "SR")
_OTHERS = (("Mprof", "MD", "MR"), ("Dtraj",), ("Rtraj",), ("traj",))


def superseded(paths: Iterable[Path], options: ReadOptions) -> list[Path]:
    """The files to pass over, because another of the same float has their readings, or because they have none."""
    floats: dict[str, dict[Path, re.Match[str]]] = defaultdict(dict)
    for path in paths:
        if found := _WHOLE.fullmatch(path.name) or _CYCLE.fullmatch(path.name):
            floats[found["float"]][path] = found
    core = re.match("(?i)temp|psal|pres|cndc", options.columns.get("value") or "TEMP")
    families = (_CORE, _SYNTHETIC, *_OTHERS) if core else (_SYNTHETIC, *_OTHERS[:1], ("BD", "BR"), _CORE, *_OTHERS[1:])
    passed = []
    for files in floats.values():
        kinds = {path: found["kind"] for path, found in files.items() if "_aux" not in path.name}
        family = next((family for family in families if set(family) & set(kinds.values())), None)
        if family is None or len(files) == 1:
            continue
        used, cycles = set(), set()
        for path in sorted((path for path in kinds if kinds[path] in family), key=lambda p: family.index(kinds[p])):
            cycle = files[path].groupdict().get("cycle")
            if cycle is None:
                used.add(path)
                cycles |= _cycles_in(path)
            elif (own := (int(cycle.rstrip("D")), cycle.endswith("D"))) not in cycles:
                used.add(path)
                cycles.add(own)
        passed += [path for path in files if path not in used]
    return passed


def _cycles_in(path: Path) -> set[tuple[int, bool]]:
    """Each profile's cycle, and whether it was taken on the way down."""
    import xarray as xr

    try:
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as dataset:
            numbers = dataset["CYCLE_NUMBER"].to_numpy().ravel()
            ways = dataset["DIRECTION"].to_numpy().astype("S1").ravel().tolist() if "DIRECTION" in dataset else []
    except (OSError, KeyError, ValueError):
        return set()  # Reading it gives the error that names the cause.
    ways = ways if len(ways) == len(numbers) else [b"A"] * len(numbers)
    return {(int(number), way == b"D") for number, way in zip(numbers, ways, strict=True) if number >= 0}
