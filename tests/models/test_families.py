import numpy as np
import pytest
from scipy import special, stats

from sstpref.models.families import FAMILIES, Response, StudentT
from sstpref.models.fields.draws import RandomField
from sstpref.models.residuals import predictive_scores

TAU = 0.4
DISTRIBUTIONS = {
    "gaussian": lambda eta: stats.norm(eta, TAU),
    "student": lambda eta: stats.t(4, eta, TAU),
    "lognormal": lambda eta: stats.lognorm(TAU, scale=np.exp(eta)),
    "gamma": lambda eta: stats.gamma(TAU**-2, scale=np.exp(eta) * TAU**2),
    "poisson": lambda eta: stats.poisson(np.exp(eta)),
    "bernoulli": lambda eta: stats.bernoulli(special.expit(eta)),
}


def family_of(name):
    return StudentT() if name == "student" else FAMILIES[name]


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_distribution_function_and_moments(name):
    family, values = family_of(name), {"tau": TAU}
    eta = 0.3 + 0.5 * stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    given = DISTRIBUTIONS[name](eta)
    mean, variance = family.moments(np.array([0.3]), np.array([0.25]), values)
    assert [mean[0], variance[0]] == pytest.approx([given.mean().mean(), given.mean().var()], rel=2e-3)
    assert family.noise(mean, variance, values) == pytest.approx(given.var().mean(), rel=2e-3)
    for y in (0.0, 1.0) if family.discrete else (0.5, 2.0):
        response = Response(np.full(eta.size, y), np.ones(eta.size))
        np.testing.assert_allclose(family.cdf(eta, response, values), given.cdf(y), atol=1e-9)
        ignorance, _ = predictive_scores(
            family, np.array([0.3]), np.array([0.25]), Response(np.array([y]), np.ones(1)), values
        )
        density = (given.pmf(y) if family.discrete else given.pdf(y)).mean()
        assert ignorance[0] == pytest.approx(-np.log(density * np.sqrt(2 * np.pi)), abs=2e-3)


@pytest.mark.parametrize("smoothness", [1, 2])
def test_simulated_fields_have_the_matern_covariance(smoothness):
    random = np.random.default_rng(0)
    points, lags = random.uniform(0, 90, (3000, 2)), np.array([1e-6, 0.5, 1.0, 3.0])
    fields = [RandomField(np.zeros(2), np.full(2, 100.0), 1.5, smoothness, random) for _ in range(8)]
    found = [np.mean([field(points) * field(points + [0.9 * lag, 1.2 * lag]) for field in fields]) for lag in lags]
    np.testing.assert_allclose(
        found, 2 ** (1 - smoothness) * lags**smoothness * special.kv(smoothness, lags), atol=0.05
    )
