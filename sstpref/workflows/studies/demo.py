"""The whole job on simulated seals, where the truth is known."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from sstpref.io.outputs.atomic import check_output, make_folder
from sstpref.io.outputs.maps import write_map
from sstpref.io.outputs.tables import write_plain
from sstpref.workflows.estimate.run import estimate
from sstpref.workflows.plot.figure import save_figure
from sstpref.workflows.plot.maps import plot
from sstpref.workflows.result.state import SUFFIXES
from sstpref.workflows.scores import score_table, scores
from sstpref.workflows.simulate import simulate

_SEALS = 6


class Demo(NamedTuple):
    text: str
    scores: dict[str, dict[str, float]]
    files: list[Path]
    converged: bool


def run_demo(folder: Path, seed: int, overwrite: bool, progress: Callable[[str], None]) -> Demo:
    folder = make_folder(folder)
    files = [check_output(folder / name, overwrite) for name in ("sst.nc", "sst.png", "tracks.csv")]
    progress("Simulating seals that prefer cold water")
    tracks, truth = simulate(seed=seed, tracks=_SEALS, geographic=True)
    # The simulated ocean is the paper's: it has no trend, no season and no error along the tracks.
    fit = estimate(tracks, preset="paper", progress=progress)
    progress("Mapping")
    result = fit.predict(truth)
    found = {
        model: scores(truth["sst"], result[f"sst{suffix}"], result[f"sst{suffix}_variance"])
        for model, suffix in SUFFIXES.items()
    }
    write_map(result, files[0], overwrite=overwrite)
    shown = result.assign(truth=truth["sst"].assign_attrs(long_name="True temperature"))
    layers, title = ["truth", "sst", "sst_standard_error", "sst_correction"], "Simulated seals that prefer cold water"
    save_figure(plot(shown, tracks=tracks, layer=layers, title=title), files[1], overwrite)
    write_plain(tracks, files[2], overwrite)
    ocean, readings = float(truth["sst"].mean()), float(tracks["sst"].mean())
    opening = f"The true ocean averages {ocean:.2f} °C, and the seals' readings {readings:.2f} °C. Against the truth:"
    parts = [fit.summary, opening, score_table(found, "°C"), f"Wrote {', '.join(map(str, files))}."]
    return Demo("\n\n".join(parts), found, files, fit.converged)
