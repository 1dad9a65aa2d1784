"""The test of preference on the paper's simulation: false alarms at alpha = 0, and power at alpha = 100.

python benchmarks/false_alarms.py [--sets 60]
"""

import argparse

import numpy as np

import sstpref
from sstpref.workflows.parallel import open_pool

TRACKS = {
    "as in the paper": {"alpha": 0},
    "thinned 3 times more": {"alpha": 0, "thin": 9, "readings": 34},
    "position noise of 3": {"alpha": 0, "position_noise": 3.0},
    "alpha = 100": {},
}


def p_value(task):
    seed, simulation, preset = task
    fit = sstpref.simulate(seed=seed, **simulation)[0].pref.estimate(preset=preset)
    return fit.preference_test["p_value"], fit.converged


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=60)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    with open_pool(workers=arguments.workers) as pool:
        for label, simulation in TRACKS.items():
            for preset in (None, "paper"):
                tasks = [(1000 + seed, simulation, preset) for seed in range(arguments.sets)]
                p, converged = np.array(list(pool.map(p_value, tasks))).T
                print(
                    f"{label}, preset {preset}: p < 0.05 in {(p < 0.05).mean():.0%}, "
                    f"p < 0.01 in {(p < 0.01).mean():.0%}; {converged.sum():.0f} of {p.size} converged",
                    flush=True,
                )
