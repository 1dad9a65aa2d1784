import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from sstpref.models.paths import kalman, states
from sstpref.models.paths.chain import Brownian, Inertial, convolve

START = 4.0


def path_covariance(times):
    """From the published kernels on a fine grid, with no state space. The inertia is 1."""
    spacing = 0.025
    grid = np.arange(-12.0, times.max() + 12.0, spacing)
    kernel = convolve([Brownian(), Inertial(1.0)], np.eye(grid.size), spacing)
    rows = kernel[np.round((times + 12.0) / spacing).astype(int)]
    return (rows - rows[0]) @ (rows - rows[0]).T + START


@pytest.fixture(scope="module")
def case():
    rng = np.random.default_rng(0)
    times = np.array([0.0, 0.1, 0.5, 0.5, 1.5, 2.0, 4.0, 4.25, 8.0])
    design, coupling = rng.random((9, 2)), np.array([[2.0, 0.5], [0.5, 1.0]])
    noise = np.array([0.1, 0.2, 0.1, 0.3, np.inf, 0.1, np.inf, 0.2, np.inf])
    start = START * (np.arange(9) == 0)
    series = kalman.Series(
        step=np.diff(times, prepend=0),
        start=start,
        design=design,
        direction=np.ones((9, 1)),
        coupling=coupling[None],
        cell=np.zeros(9, dtype=np.intp),
        noise=noise,
        values=rng.normal(size=(9, 2)),
    )
    signal = (path_covariance(times) - START) * (design @ coupling @ design.T) + START * design @ design.T
    return series, signal, np.isfinite(noise)


def conditional(series, signal, seen):
    gain = np.linalg.solve(signal[seen][:, seen] + np.diag(series.noise[seen]), signal[seen][:, ~seen]).T
    return gain @ series.values[seen], signal[~seen][:, ~seen] - gain @ signal[seen][:, ~seen]


def dense_likelihood(series, signal, seen, inflation=1.0):
    covariance = signal[seen][:, seen] + np.diag(series.noise[seen] * inflation)
    return stats.multivariate_normal(cov=covariance).logpdf(series.values[seen].T).sum()


def test_likelihood_and_smoother_match_the_published_kernels(case):
    series, _, seen = case
    assert kalman.gradient(series, kalman.scratch_for(series))[0] == pytest.approx(dense_likelihood(*case), abs=2e-3)
    mean, covariance = conditional(*case)
    ours = kalman.smooth(series)
    assert ours[0][~seen] == pytest.approx(mean, abs=1e-3)
    assert ours[1][~seen] == pytest.approx(covariance.diagonal(), rel=1e-3)


def test_draws_have_the_joint_posterior(case):
    series, _, seen = case
    rng = np.random.default_rng(1)
    mean, covariance = conditional(*case)
    draws = np.hstack([kalman.draw(series, rng)[~seen] - mean for _ in range(2000)])
    white = np.linalg.solve(np.linalg.cholesky(covariance), draws)
    assert white @ white.T / white.shape[1] == pytest.approx(np.eye(3), abs=0.08)


@given(st.floats(0.0, 8.0))
def test_a_step_matches_the_matrix_exponential(step):
    drift = np.diag([0.0, -1, -1, -1]) + np.eye(4, k=1)
    both = linalg.expm(step * np.block([[-drift, np.diag([0.0, 0, 0, 1])], [np.zeros((4, 4)), drift.T]]))
    move = both[4:, 4:].T
    moves, added = states.transitions(np.array([step]), np.zeros(1))
    assert moves[0] == pytest.approx(move[:2, 1:].ravel(), abs=1e-9)
    assert added[0] == pytest.approx(move @ both[:4, 4:], abs=1e-7)


@pytest.mark.parametrize("columns", [1, 2])
def test_outlier_sweeps_match_enumeration(case, columns):
    series, signal, _ = case
    rows, rate, rng = np.array([1, 2, 3]), 0.2, np.random.default_rng(2)
    seen = np.isin(np.arange(9), rows)
    values = np.zeros((9, columns))
    values[2] = 4.0
    series = series._replace(noise=np.where(seen, series.noise, np.inf), values=values)
    states = np.array(list(itertools.product(range(6), repeat=3)))
    chance = np.array([np.exp(dense_likelihood(series, signal, seen, 9.0**s)) * rate ** s.sum() for s in states])
    levels, visited = np.zeros(3, dtype=np.int8), []
    for _ in range(6000):
        noise = series.noise.copy()
        noise[rows] *= 9.0**levels
        visited.append(levels := kalman.redraw_levels(series._replace(noise=noise), rows, levels, rate, rng))
    # Products too, which would show rows that were updated without regard to each other.
    assert np.mean(visited, axis=0) == pytest.approx(chance @ states / chance.sum(), abs=0.06)
    expected = (states.T * chance) @ states / chance.sum()
    assert np.transpose(visited).astype(float) @ visited / len(visited) == pytest.approx(expected, rel=0.1, abs=0.03)
