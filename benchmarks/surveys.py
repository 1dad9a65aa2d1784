"""The two real surveys: estimates, time and cross-validation.

python benchmarks/surveys.py [FOLDER OF THE PUBLIC FILES]
"""

import sys
import time
from pathlib import Path

import sstpref


def main(data):
    if not (data / "bearded").is_dir():
        return print(f"Skipped: the survey files are not in {data}.")
    lead = sstpref.open_tracks(data / "galicia/galicia_lead.csv", columns={"value": "lead"}, where={"survey": 1997})
    seals = sstpref.open_tracks(data / "bearded/bearded_cells.csv", columns={"value": "count", "effort": "area_frac"})
    area = {"domain": data / "galicia/galicia_boundary.csv", "outside": "extend", "crs": "EPSG:32629"}
    counts = {"family": "poisson", "area": "habitat_frac"}
    cases = [
        (lead, {"sampling": "point-process", "family": "lognormal", **area}),
        (seals, {"sampling": "ignorable", **counts}),
        (seals, {"sampling": "site-selection", **counts}),
    ]
    seals.pref.estimate(**cases[1][1])  # Loads the compiled kernels.
    for survey, options in cases:
        began = time.perf_counter()
        fit = survey.pref.estimate(**options)
        print(
            f"{options['sampling']}, {time.perf_counter() - began:.1f} s\n{fit}\n{fit.criteria}\n{fit.total()}\n",
            flush=True,
        )
    for survey, options in cases[::2]:
        print(survey.pref.cross_validate(4, **options).pref.summary, end="\n\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parents[2] / "shared" / "data")
