"""Positions, their uncertainty and ties at any times, averaged over the posterior."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from sstpref.models.paths import kalman, network
from sstpref.models.paths.layout import Array, Index
from sstpref.models.paths.model import PathModel
from sstpref.models.paths.rows import Rows
from sstpref.models.paths.sampler import PathSamples

# Samples times positions, which bounds the time and memory of a summary.
_BUDGET = 4_000_000
_FEWEST_SAMPLES, _MOST_SAMPLES = 20, 200


def locate(
    model: PathModel, posterior: PathSamples, track: Index, time: Array, progress: Callable[[str], None] | None = None
) -> tuple[Array, Array]:
    """The posterior mean ``(point, 2)``, and the radius of the circle around it that holds 95% of the posterior."""
    rows = Rows(model, track, time)
    posterior = posterior.thin(int(np.clip(_BUDGET // max(track.size, 1), _FEWEST_SAMPLES, _MOST_SAMPLES)))
    count = len(posterior.parameters)
    means, covariances = np.empty((count, track.size, 2)), np.zeros((count, track.size, 3), dtype=np.float32)
    for i, (parameters, levels) in enumerate(zip(posterior.parameters, posterior.levels, strict=True)):
        if progress:
            progress(f"Locating: {i / count:.0%}")
        mean, variance = kalman.smooth(rows.series(parameters, levels))
        means[i], variance = _pairs(mean, rows), variance[rows.asked]
        covariances[i, :, :2] = variance[:, :2]
        if model.elliptical:
            covariances[i, :, 2] = variance[:, 2] - variance[:, :2].mean(axis=1)
    centre = means.mean(axis=0)
    radius = np.empty(track.size)
    for first in range(0, track.size, 5000):
        part = slice(first, first + 5000)
        radius[part] = credible_radius(means[:, part] - centre[part], covariances[:, part].astype(float))
    return centre + model.origin[track], radius


def credible_radius(offsets: Array, covariances: Array, level: float = 0.95) -> Array:
    """The radius about 0 that holds ``level`` of an equal mixture of normals, whose parts lie along the first axis.

    ``covariances`` ends in (xx, yy, xy). Each part's squared distance is taken as gamma with the right mean and
    variance, which is exact for a round, centred part.

    >>> credible_radius(np.zeros((1, 1, 2)), np.array([[[1.0, 1.0, 0.0]]])).round(3).tolist()
    [2.448]
    """
    (dx, dy), (xx, yy, xy) = np.moveaxis(offsets, -1, 0), np.moveaxis(covariances, -1, 0)
    mean = xx + yy + dx**2 + dy**2 + 1e-100
    variance = 2 * (xx**2 + yy**2 + 2 * xy**2) + 4 * (xx * dx**2 + yy * dy**2 + 2 * xy * dx * dy)
    shape = mean**2 / np.maximum(variance, 1e-4 * mean**2)
    rate, log_norm = shape / mean, special.gammaln(shape)
    # Newton's method on the log of the squared radius, within bounds from Markov's inequality.
    low, high = np.log(mean.min(axis=0) / 2), np.log(mean.mean(axis=0) / (1 - level))
    guess = np.clip(np.log(-np.log1p(-level) * np.median(mean, axis=0)), low, high)
    todo = np.arange(guess.size)
    for _ in range(60):
        here, reach = guess[todo], rate[:, todo] * np.exp(guess[todo])
        excess = special.gammainc(shape[:, todo], reach).mean(axis=0) - level
        slope = np.exp(shape[:, todo] * np.log(reach) - reach - log_norm[:, todo]).mean(axis=0)
        low[todo], high[todo] = np.where(excess < 0, here, low[todo]), np.where(excess < 0, high[todo], here)
        newton = here - excess / np.maximum(slope, 1e-12)
        guess[todo] = np.where((newton >= low[todo]) & (newton <= high[todo]), newton, (low[todo] + high[todo]) / 2)
        todo = todo[np.abs(guess[todo] - here) > 2e-3]
        if not todo.size:
            break
    return np.exp(guess / 2)


def draw_paths(
    model: PathModel, posterior: PathSamples, track: Index, time: Array, count: int, rng: np.random.Generator
) -> Array:
    """Joint draws ``(draw, point, 2)``, each under another sample of the parameters while the samples last."""
    rows = Rows(model, track, time)
    draws = np.empty((count, track.size, 2))
    for i, chosen in enumerate(np.resize(rng.permutation(len(posterior.parameters)), count)):
        draws[i] = _pairs(kalman.draw(rows.series(posterior.parameters[chosen], posterior.levels[chosen]), rng), rows)
    return draws + model.origin[track]


def tie_quantiles(model: PathModel, posterior: PathSamples, time: Array) -> Array:
    """The lower 95% limit, median and upper limit of each tie, as ``(3, animal, animal, time)``."""
    ties = np.quantile([model.ties(parameters) for parameters in posterior.parameters], [0.025, 0.5, 0.975], axis=0)
    node, weight = network.between_nodes((time - model.first_time) / model.span, ties.shape[1])
    ties = np.moveaxis(ties, 1, -1)
    return ties[..., node] * (1 - weight) + ties[..., node + 1] * weight


def _pairs(signal: Array, rows: Rows) -> Array:
    """The x and y of each position asked for."""
    return signal[rows.asked[:, :2], 0] if rows.model.elliptical else signal[rows.asked[:, 0]]
