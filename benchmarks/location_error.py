"""The paper's simulation with noisy positions, fitted with and without carrying that error into the map.

    python benchmarks/location_error.py [--sets 30] [--noise 3 8]

Thinning moves alpha and sigma_move away from the values that made the tracks, so the yardstick for both is the fit to
the same readings at their true positions.
"""

import argparse

import numpy as np

import sstpref
from sstpref.workflows.parallel import open_pool
from sstpref.workflows.scores import scores


def one_fit(task):
    seed, noise, corrected = task
    tracks, truth = sstpref.simulate(seed=seed, position_noise=noise)
    grid = tracks.pref.fit(truth, preset="paper", location_error=noise if corrected else None, workers=1)
    found, estimates = scores(truth.sst, grid.sst, grid.sst_variance), grid.pref.parameters.estimate
    share = float((grid.sst_location_variance / grid.sst_variance).mean()) if corrected else 0.0
    figures = [found["rmse"], found["ignorance"], found["coverage"], share, grid.pref.checks.passed["convergence"]]
    return estimates["alpha"], estimates["sigma_move"], *figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=30)
    parser.add_argument("--noise", type=float, nargs="+", default=[3.0, 8.0])
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    cases = [(0.0, False), *((noise, corrected) for noise in arguments.noise for corrected in (False, True))]
    print("noise  corrected  median bias: alpha  sigma_move    RMSE  ignorance  coverage  location share  converged")
    with open_pool(workers=arguments.workers) as pool:
        exact = None
        for noise, corrected in cases:
            found = np.array(
                list(pool.map(one_fit, [(2000 + seed, noise, corrected) for seed in range(arguments.sets)]))
            )
            exact = found if exact is None else exact
            alpha, sigma_move = np.median(found[:, :2] / exact[:, :2] - 1, axis=0)
            rmse, ignorance, coverage, share, converged = found[:, 2:].mean(axis=0)
            print(
                f"{noise:5.0f}{corrected!s:>11}{alpha:+20.0%}{sigma_move:+12.0%}{rmse:8.3f}{ignorance:11.3f}{coverage:10.1%}"
                f"{share:16.1%}{converged:11.0%}",
                flush=True,
            )
