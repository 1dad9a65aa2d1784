"""The files of a Wildlife Computers export: what each holds, told from its headings."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from sstpref.io.tracks.parse.roles import key

#: The kinds of file that matter, each with the headings that mark it. The first that fits is the file's kind.
_KINDS = {
    "summary": {"deployid", "releasedate"},
    "gpe3": {"date", "mostlikelylatitude", "mostlikelylongitude"},
    "pdt": {"deployid", "date", "depth1", "mintemp1", "maxtemp1"},
    "series": {"deployid", "day", "time", "depth", "temperature"},
    "sst": {"deployid", "date", "temperature"},
    "argos": {"deployid", "date", "latitude", "longitude", "latitude2"},
    "locations": {"deployid", "date", "latitude", "longitude", "quality"},
}
#: Those with the tag's own temperatures. Of two readings at one time and depth, the earlier kind's is used.
READINGS = ("sst", "series", "pdt")
# GPE3 repeats a few of the tag's readings, and a recovered tag's archive holds them all, every few seconds.
_FALLBACKS = ("archive", "gpe3", "locations", "argos")
_ENDING = re.compile(
    r"[-_ ]?(SST|Series(Range)?|PDTs?|Locations.*|GPE\d.*|Summary|Archive|All|(Raw)?Argos|Behavior|Corrupt|DailyData|"
    r"DDN|FastGPS|HaulOut|Histos|Labels|LightLoc|MinMaxDepth|MixLayer|Orientation|RTC|Status|ECDHistos)$",
    re.IGNORECASE,
)
_OF_A_RUN = re.compile(r"(Locations.*|GPE\d.*|FastGPS)$", re.IGNORECASE)
_FOR_GOOGLE_EARTH = (".kml", ".kmz")
_HEAD_BYTES = 16_384


@dataclass
class Export:
    """One tag's files."""

    #: The files whose rows are read, each with its kind.
    rows: dict[Path, str]
    #: The files beside them that give positions or the dates of the deployment.
    beside: dict[Path, str] = field(default_factory=dict)
    passed_over: list[Path] = field(default_factory=list)

    @property
    def members(self) -> set[Path]:
        return {*self.rows, *self.beside, *self.passed_over}


def kind_of(headings: Iterable[str]) -> str | None:
    """The kind of a table with these headings."""
    keys = {key(heading) for heading in headings}
    kind = next((kind for kind, marks in _KINDS.items() if marks <= keys), None)
    if kind is None and {"deployid", "date", "latitude", "longitude", "type"} <= keys:
        kind = "locations"
    return kind if kind == "gpe3" or {"instr", "ptt"} & keys else None


def find_exports(given: Iterable[Path]) -> list[Export]:
    """The exports that these files are part of. Positions and dates are also looked for in the files beside them."""
    folders: dict[Path, list[Path]] = defaultdict(list)
    for path in given:
        if _may_belong(path):
            folders[path.parent].append(path)
    exports = []
    for folder, files in folders.items():
        kinds = {path: _kind_of_file(path) for path in files}
        if not any(kinds.values()):
            continue
        for members in _by_tag({*files, *filter(_may_belong, folder.iterdir())}):
            if not any(kinds.get(path) for path in members):
                continue
            near = {path: kinds[path] if path in kinds else _kind_of_file(path) for path in members}
            own = {path: kind for path, kind in near.items() if path in kinds}
            if set(near.values()) - {None, "archive"} and (export := _choose(own, near)):
                exports.append(export)
    return exports


def _choose(given: dict[Path, str | None], near: dict[Path, str | None]) -> Export | None:
    rows = {path: kind for kind in READINGS for path in near if path in given and given[path] == kind}
    if not rows:
        best = next((kind for kind in _FALLBACKS if kind in given.values()), None)
        rows = {path: best for path in near if path in given and best and given[path] == best}
    # Each run of GPE3 is another estimate of the same track, and the last is taken.
    runs = [path for path, kind in near.items() if kind == "gpe3"]
    run = ([path for path in runs if path in given] or runs)[-1:]
    rows = {path: kind for path, kind in rows.items() if kind != "gpe3" or path in run}
    if not rows:
        return None
    wanted = {"summary"}
    if set(rows.values()) & {*READINGS, "archive"}:
        wanted |= {"gpe3", "locations" if "locations" in near.values() else "argos"}
    beside = {path: kind for path, kind in near.items() if kind in wanted and (kind != "gpe3" or path in run)}
    return Export(rows, beside, [path for path in given if path not in rows and path not in beside])


def _may_belong(path: Path) -> bool:
    return bool(_ENDING.search(path.stem) or path.suffix.lower() in _FOR_GOOGLE_EARTH) and path.is_file()


def _by_tag(paths: set[Path]) -> list[list[Path]]:
    """The files of each tag, whose name they start with. A number may follow it, for each run of a location model."""
    starts = {path: _ENDING.sub("", path.stem) for path in sorted(paths, key=lambda path: (len(path.name), path))}
    of_runs = {path for path in paths if _OF_A_RUN.search(path.stem) or path.suffix.lower() in _FOR_GOOGLE_EARTH}
    tags = {start for path, start in starts.items() if path not in of_runs}
    tags |= {re.sub(r"-\d+$", "", starts[path]) for path in of_runs if "GPE3" in path.stem.upper()}
    groups: dict[str, list[Path]] = defaultdict(list)
    for path, start in starts.items():
        pieces = start.split("-")
        shorter = ("-".join(pieces[:count]) for count in range(len(pieces), 0, -1))
        tag = next((tag for tag in shorter if tag in tags), None)
        longer = [] if tag is not None else [tag for tag in tags if tag.startswith(start + "-")]
        groups[tag or (longer[0] if len(longer) == 1 else start)].append(path)
    return list(groups.values())


def _kind_of_file(path: Path) -> str | None:
    if path.suffix.lower() != ".csv":
        return None
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return None  # Reading it gives the error that names the cause.
    for line in head.replace(b"\0", b"").decode("ascii", "ignore").splitlines()[:20]:
        headings = re.split("[,;\t|]", line)
        if kind := kind_of(headings):
            return kind
        keys = set(map(key, headings))
        if path.stem.lower().endswith("archive") and {"time", "depth"} <= keys and "latitude" not in keys:
            return "archive"
    return None
