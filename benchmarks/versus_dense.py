"""sstpref beside a dense Gaussian process of the same ignorable model, on one thread.

    python benchmarks/versus_dense.py [--readings 100 200 400 800 1600 3200] [--seeds 0 1]

The model is a level, a Matérn field of smoothness 2 and noise. Each side estimates it by maximum likelihood, and maps
the mean and its standard error. The dense side is written as well as NumPy allows: the level is profiled out, the
gradient is exact, and each Bessel function is worked out once for each pair.
"""

import argparse
import time
import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg, optimize, special
from scipy.spatial.distance import cdist, pdist, squareform

import sstpref
from sstpref.laplace.sparse.threads import single_threaded

CELLS_ACROSS = 100


class Map(NamedTuple):
    mean: np.ndarray
    error: np.ndarray


def matern(r):
    """The correlation at distances in units of φ, and its slope in log φ."""
    r = np.maximum(r, 1e-9)
    first = r * special.k1(r)
    return first + r**2 / 2 * special.k0(r), r**2 / 2 * first


def dense_map(points, readings, cells):
    distances, ones = pdist(points), np.ones(readings.size)

    def condition(logs):
        sigma, phi, tau = np.exp(logs)
        field, slope = (sigma**2 * squareform(part) for part in matern(distances / phi))
        np.fill_diagonal(field, sigma**2)
        factor = linalg.cholesky(field + tau**2 * np.eye(ones.size), lower=True, check_finite=False)
        of_ones, of_readings = linalg.cho_solve((factor, True), np.column_stack([ones, readings])).T
        level = of_readings.sum() / of_ones.sum()
        return field, slope, factor, level, of_readings - level * of_ones, of_ones

    def loss(logs):
        field, slope, factor, level, weights, _ = condition(logs)
        half = linalg.lapack.dpotri(factor, lower=True)[0]
        excess = half + np.tril(half, -1).T - np.outer(weights, weights)
        gradient = np.vdot(excess, field), np.vdot(excess, slope) / 2, np.exp(2 * logs[2]) * np.trace(excess)
        return 0.5 * (readings - level) @ weights + np.log(np.diag(factor)).sum(), np.array(gradient)

    start = np.log([0.8 * readings.std(), distances.max() / 20, 0.3 * readings.std()])
    bounds = np.column_stack([start - 3, start + 3])
    logs = optimize.minimize(loss, start, jac=True, bounds=bounds, options={"ftol": 1e-6}).x
    (sigma, phi, _), (_, _, factor, level, weights, of_ones) = np.exp(logs), condition(logs)
    across = sigma**2 * matern(cdist(points, cells) / phi)[0]
    explained = (linalg.solve_triangular(factor, across, lower=True, check_finite=False) ** 2).sum(axis=0)
    of_level = (1 - of_ones @ across) ** 2 / of_ones.sum()
    return Map(level + weights @ across, np.sqrt(sigma**2 - explained + of_level))


def sparse_map(tracks, grid):
    found = tracks.pref.estimate(preset="paper", sampling="ignorable").predict(grid)
    return Map(*(found[name].transpose("y", "x").values.ravel() for name in ("sst", "sst_standard_error")))


def compare(readings, seed):
    """Each side's CPU seconds, the RMS gap between the maps in standard errors, and the ratio of those errors."""
    tracks = sstpref.simulate(seed=seed, tracks=readings // 100, alpha=0.0)[0]
    points = np.column_stack([tracks.x, tracks.y])
    x, y = np.linspace(points.min(axis=0), points.max(axis=0), CELLS_ACROSS).T
    began = time.process_time()
    dense = dense_map(points, tracks.sst.values, np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
    between = time.process_time()
    sparse = sparse_map(tracks, xr.Dataset(coords={"x": x, "y": y}))
    ended = time.process_time()
    gap = np.sqrt(np.mean(((sparse.mean - dense.mean) / dense.error) ** 2))
    return between - began, ended - between, gap, np.median(sparse.error / dense.error)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--readings", type=int, nargs="+", default=[100, 200, 400, 800, 1600, 3200])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sstpref.SstprefWarning)
    ratios = []
    with single_threaded():
        compare(100, 0)
        for readings in arguments.readings:
            dense, sparse, gap, errors = np.mean([compare(readings, seed) for seed in arguments.seeds], axis=0)
            ratios.append(dense / sparse)
            print(
                f"{readings:5} readings: dense {dense:6.2f} s, sstpref {sparse:5.2f} s; "
                f"maps {gap:.2f} standard errors apart, which are in the ratio {errors:.2f}",
                flush=True,
            )
    if min(ratios) < 1 < ratios[-1]:
        last = np.flatnonzero(np.array(ratios) < 1)[-1]
        size = np.exp(np.interp(0, np.log(ratios[last : last + 2]), np.log(arguments.readings[last : last + 2])))
        print(f"sstpref overtakes at about {size:.0f} readings")


if __name__ == "__main__":
    main()
