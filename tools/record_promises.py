"""Record every name that a release offers, so that a test can fail when one disappears.

At a release, run ``python tools/record_promises.py tests/fixtures/promises.json``. It adds what the importable sstpref
offers to what the file already holds. To record another checkout, put that on ``PYTHONPATH``.
"""

from __future__ import annotations

import dataclasses
import importlib
import inspect
import json
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
import typer
import xarray as xr
from typer.testing import CliRunner

import sstpref
from sstpref.cli.app import app

Names = Iterator[str]


def public_members() -> dict[str, Any]:
    """Everything that users may touch, by the name under which they know it."""
    members = {name: getattr(sstpref, name) for name in sstpref.__all__}
    for prefix, owner in {"Fit": sstpref.Fit, "pref": xr.Dataset.pref}.items():
        members |= {f"{prefix}.{name}": getattr(owner, name) for name in dir(owner) if not name.startswith("_")}
    return members


def python_names(_: Path) -> Names:
    for name, member in public_members().items():
        yield f"{name} (property)" if isinstance(member, property) else name
        if inspect.isclass(member):
            yield from (f"{name} is a {base.__name__}" for base in member.__mro__[1:-1])
        elif callable(member):
            parameters = [item for item in inspect.signature(member).parameters.values() if item.name != "self"]
            for place, item in enumerate(parameters):
                keywords = _passed_on(name) if item.kind is item.VAR_KEYWORD else [item.name]
                yield from (f"{name}({keyword}=)" for keyword in keywords)
                if item.kind is item.POSITIONAL_OR_KEYWORD:
                    yield f"{name} takes {item.name} in place {place}"


def _passed_on(name: str) -> list[str]:
    """The keywords behind ``**options``, which the first release had in its signatures."""

    def keywords(function: Callable[..., Any]) -> list[str]:
        return [key for key, item in inspect.signature(function).parameters.items() if item.kind is item.KEYWORD_ONLY]

    job = name.removeprefix("pref.")
    if job in ("reconstruct", "compare"):
        return keywords(getattr(importlib.import_module(f"sstpref.workflows.{job}"), job))
    options = dataclasses.fields(importlib.import_module("sstpref.workflows.options").Options)
    return ["progress", *(item.name for item in options), *(keywords(sstpref.open_tracks) if job == "batch" else [])]


def command_line(_: Path) -> Names:
    root = typer.main.get_command(app)
    for name, command in {"sstpref": root, **root.commands}.items():
        yield name
        arguments = [item for item in command.params if item.param_type_name == "argument"]
        yield from (f"{name} argument {place} takes {item.nargs}" for place, item in enumerate(arguments))
        for item in command.params:
            if item not in arguments:
                for flag in [*item.opts, *item.secondary_opts]:
                    yield f"{name} {flag} takes {0 if item.is_flag else item.nargs}"
                    yield from [f"{name} {flag} repeats"] * item.multiple


def _keys(value: Any, path: str) -> Names:
    """The path to each key of some JSON. A row of a list is known by its name, if it has one."""
    yield path
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _keys(item, f"{path}.{key}")
    elif isinstance(value, list):
        for row in (item for item in value if isinstance(item, Mapping)):
            yield from (f"{path}[].{key}" for key in row)
            yield from [f"{path}[{row.get('name')}]"] * ("name" in row)


def _contents(dataset: xr.Dataset, label: str) -> Names:
    for name, variable in dataset.variables.items():
        yield f"{label} {name}({', '.join(map(str, variable.dims))})"
        yield from (f"{label} {name}:{key}" for key in variable.attrs)
    for key, value in dataset.attrs.items():
        is_json = isinstance(value, str) and value.startswith(("{", "["))
        yield from _keys(json.loads(value) if is_json else value, f"{label} :{key}")


def _labels(table: pd.DataFrame | pd.Series, label: str) -> Names:
    for axis, names in enumerate(table.axes):
        yield from (f"{label} {('row', 'column')[axis]} {name}" for name in names)


def _run(*words: Any) -> Names:
    """The keys of a command's JSON, and the contents of the NetCDF or Zarr that it writes with -o."""
    result = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
    if result.exit_code not in (0, 3):
        raise RuntimeError(result.output)
    yield from _keys(json.loads(result.stdout), f"{words[0]} --json ")
    if "-o" in words and (output := words[words.index("-o") + 1]).suffix:
        with xr.open_dataset(output, engine="zarr" if output.suffix == ".zarr" else None) as written:
            yield from _contents(written, f"{words[0]} -o")


def _seals(folder: Path) -> tuple[Path, xr.Dataset]:
    """A file of tracks that span some months of the Southern Ocean, and the true field."""
    tracks, truth = sstpref.simulate(seed=1, readings=50, geographic=True)
    tracks.to_dataframe().to_csv(folder / "tracks.csv", index=False)
    return folder / "tracks.csv", truth


def _fit(fit: sstpref.Fit, grid: Any) -> Names:
    for name in ("parameters", "checks", "criteria"):
        yield from _labels(getattr(fit, name), f"Fit.{name}")
    yield from _keys(fit.preference_test, "Fit.preference_test")
    yield from (f"Fit.tracks {name}" for name in fit.tracks.variables)
    yield from _contents(fit.predict(grid), "Fit.predict")
    yield from _contents(fit.sample(2, grid), "Fit.sample")
    yield from _contents(fit.predict_at(fit.tracks), "Fit.predict_at")


def default_fit(folder: Path) -> Names:
    tracks, truth = _seals(folder)
    truth.to_netcdf(folder / "truth.nc")
    yield from _contents(sstpref.open_tracks(tracks), "open_tracks")
    yield from _run("inspect", tracks)
    yield from _run("predict", tracks, "--save-fit", folder / "fit.nc", "-o", folder / "map.nc")
    yield from _run("compare", folder / "map.nc", folder / "truth.nc", "-o", folder / "difference.nc")
    fit = sstpref.load_fit(folder / "fit.nc")
    yield from _fit(fit, None)
    yield from _contents(fit.predict(freq="MS"), "monthly")


def simulated_fit(_: Path, *, geographic: bool = False, **options: Any) -> Names:
    tracks, truth = sstpref.simulate(seed=1, readings=50, geographic=geographic)
    yield from (*_contents(tracks, "simulated tracks"), *_contents(truth, "simulated truth"))
    yield from _fit(tracks.pref.estimate(**options), truth)


def survey_fit(_: Path, *, sampling: str) -> Names:
    random = np.random.default_rng(0)
    x, y = np.mgrid[0.5:12, 0.5:12].reshape(2, -1)
    field = np.sin(x / 2) + np.cos(y / 3)
    visited = random.random(x.size) < 1 / (1 + np.exp(-field))
    table = pd.DataFrame({"x": x, "y": y, "count": np.where(visited, random.poisson(np.exp(2 + field)), np.nan)})
    options: dict[str, Any] = {"family": "poisson", "detection": (0.7, 0.1)}
    if sampling == "point-process":
        table = table.assign(count=random.gamma(5, np.exp(field) / 5))[visited]
        options = {"family": "gamma", "domain": shapely.box(0, 0, 12, 12)}
    fit = table.to_xarray().pref.estimate(sampling=sampling, columns={"value": "count"}, max_nodes=600, **options)
    yield from _fit(fit, None)
    yield from _labels(fit.total(), "Fit.total")


def command(folder: Path, *, words: str) -> Names:
    places = {
        "TRACKS": _seals(folder)[0],
        "NC": folder / "out.nc",
        "ZARR": folder / "out.zarr",
        "FOLDER": folder / "out",
    }
    yield from _run(*(places.get(word, word) for word in words.split()))


CASES: dict[str, Callable[[Path], Names]] = {
    "python": python_names,
    "command line": command_line,
    "default fit": default_fit,
    "planar fit": simulated_fit,
    "paper's fit": partial(simulated_fit, geographic=True, preset="paper"),
    "ignorable fit": partial(simulated_fit, geographic=True, sampling="ignorable"),
    "point process": partial(survey_fit, sampling="point-process"),
    "site selection": partial(survey_fit, sampling="site-selection"),
    "validate": partial(command, words="validate TRACKS --preset paper --folds 2 --workers 1 -o NC"),
    "batch": partial(command, words="batch TRACKS --freq YS --workers 1 -o ZARR"),
    "reconstruct": partial(command, words="reconstruct TRACKS --times 5D --social --draws 2 --samples 40 -o NC"),
    "demo": partial(command, words="demo -o FOLDER"),
    "study": partial(command, words="study pennino --sets 2 --workers 1 -o FOLDER"),
}


def offered(case: str) -> set[str]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", sstpref.SstprefWarning)
        return set(CASES[case](Path(folder)))


if __name__ == "__main__":
    target = Path(sys.argv[1])
    promised = json.loads(target.read_text(encoding="utf-8")) if target.exists() else {}
    promised |= {case: sorted(offered(case).union(promised.get(case, []))) for case in CASES}
    target.write_text(json.dumps(promised, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
    print(f"{target} holds {sum(map(len, promised.values())):,} names, with those of {Path(sstpref.__file__).parent}.")
