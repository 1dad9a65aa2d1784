import numpy as np
import pytest

from sstpref.models.paths import network, predict
from sstpref.models.paths.model import Fixes, PathModel, Society
from sstpref.models.paths.sampler import PathSamples, sample, split_r_hat

SOCIETIES = [None, Society(), Society("velocity"), Society("velocity", np.full((2, 3, 3), 0.4) + 0.6 * np.eye(3))]


def walk(rng, tracks=3, fixes=12, minor=0.2):
    count = tracks * fixes
    return Fixes(
        track=np.repeat(np.arange(tracks), fixes),
        time=np.sort(rng.random((tracks, fixes))).ravel(),
        position=rng.normal(0, 0.3, (tracks, fixes, 2)).cumsum(axis=1).reshape(-1, 2),
        error=np.tile([0.2, minor], (count, 1)),
        angle=rng.uniform(0, np.pi, count),
        error_class=np.repeat(np.arange(count) % 2, 2).reshape(-1, 2),
        class_doubt=np.array([0.7, 0.7]),
    )


def somewhere(model, rng):
    return np.r_[model.prior_mean, np.zeros(model.size - model.scalars)] + rng.normal(0, 0.3, model.size)


@pytest.mark.parametrize("minor", [0.2, 0.05])
@pytest.mark.parametrize("society", SOCIETIES)
def test_gradient_matches_finite_differences(society, minor):
    rng = np.random.default_rng(0)
    model = PathModel(walk(rng, minor=minor), society)
    at, levels = somewhere(model, rng), rng.integers(0, 2, model.rows.seen.size).astype(np.int8)
    change = [
        model.log_density(at + d, levels)[0] - model.log_density(at - d, levels)[0] for d in 1e-6 * np.eye(at.size)
    ]
    assert model.log_density(at, levels)[1] == pytest.approx(np.array(change) / 2e-6, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("society", SOCIETIES)
def test_a_round_ellipse_is_a_round_error(society):
    results = []
    for minor in (0.2, 0.2 + 1e-10):
        rng = np.random.default_rng(1)
        model = PathModel(walk(rng, minor=minor), society)
        at, levels = somewhere(model, rng), np.zeros(model.rows.seen.size, dtype=np.int8)
        mean, radius = predict.locate(
            model, PathSamples(at[None], levels[None]), np.array([0, 2]), np.array([0.3, 0.9])
        )
        results.append([model.log_density(at, levels)[0], *mean.ravel(), *radius])
    assert results[0] == pytest.approx(results[1])


def test_latent_paths_have_the_gaussian_covariance():
    basis = network.latent_basis(0.2)
    lag = np.linspace(0, 1, len(basis)) - 0.5
    assert basis @ basis[len(basis) // 2] == pytest.approx(np.exp(-0.5 * (lag / 0.2) ** 2), abs=0.01)


def test_radius_of_a_mixture_matches_draws():
    rng = np.random.default_rng(2)
    offsets, sd = rng.normal(size=(30, 1, 2)), np.where(np.arange(30) < 3, 9.0, 1.0)
    shape = np.array([[1.0, 0.4], [0.4, 0.3]])
    draws = offsets + sd[:, None, None] * rng.multivariate_normal([0, 0], shape, (30, 20_000))
    radius = predict.credible_radius(offsets, sd[:, None, None] ** 2 * np.array([1.0, 0.3, 0.4]))
    assert np.mean(np.linalg.norm(draws, axis=-1) <= radius) == pytest.approx(0.95, abs=0.004)


def test_sampler_matches_quadrature():
    rng = np.random.default_rng(3)
    fixes = walk(rng, tracks=1, fixes=15)
    model = PathModel(Fixes(**{**vars(fixes), "class_doubt": np.zeros(2)}))
    grid = np.stack(np.meshgrid(np.linspace(-7, 5, 50), np.linspace(-3, 5, 50)), axis=-1).reshape(-1, 2)
    grid += model.prior_mean[:2]
    chance = np.exp([model.log_density(np.r_[at, 0, 0, 0], np.zeros(15, dtype=np.int8))[0] for at in grid])
    mean = np.average(grid, axis=0, weights=chance)
    sd = np.sqrt(np.average((grid - mean) ** 2, axis=0, weights=chance))
    samples = sample(model, rng, 2000).parameters[:, :2]
    assert (samples.mean(axis=0) - mean) / sd == pytest.approx([0, 0], abs=0.2)
    assert samples.std(axis=0) == pytest.approx(sd, rel=0.2)


def test_r_hat_tells_chains_apart():
    values = np.random.default_rng(4).normal(size=(400, 2))
    values[200:, 1] += 2.0
    assert split_r_hat(values, 0.0) == pytest.approx([1.0, 1.53], abs=0.1)
