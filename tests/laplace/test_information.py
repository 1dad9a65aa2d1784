"""The average information against its textbook form, ½ rᵀV⁻¹VᵢV⁻¹VⱼV⁻¹r, from the readings' dense covariance V."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from sstpref.geometry.mesh import Mesh
from sstpref.laplace.marginal import Marginal
from sstpref.laplace.optimise import maximise
from sstpref.laplace.parameters import Parameter
from sstpref.laplace.terms import GaussianPrior, Linear, Model
from sstpref.models.fields.matern import MaternOperators, MaternPrior
from sstpref.models.normal_terms import AlongTrack, Normal

TRUTH = {"sigma": 1.0, "phi": 1.2, "sigma_track": 0.5, "length_track": 3.0, "tau": 0.3, "mu": 2.0}


class WithoutSolve(MaternPrior):
    solve = GaussianPrior.solve


class Case:
    """A field, an error along each of a few tracks, noise and a level."""

    def __init__(self, readings, side, prior=MaternPrior):
        random = np.random.default_rng(0)
        nodes = np.mgrid[0:side, 0:side].reshape(2, -1).T + random.uniform(-0.1, 0.1, (side**2, 2))
        self.mesh = Mesh(nodes, Delaunay(nodes).simplices)
        self.seen = self.mesh.interpolation(random.uniform(0.2, side - 1.2, (readings, 2)))
        self.distance, self.first = random.uniform(0.2, 1.0, readings), np.arange(readings) % (readings // 3) == 0
        self.y = TRUTH["mu"] + np.linalg.cholesky(self.covariance(TRUTH)) @ random.standard_normal(readings)

        self.model = model = Model()
        field, track = model.add_block("field", self.mesh.size), model.add_block("track", readings)
        model.add_parameters(*(Parameter(name, 1.0, positive=name != "mu") for name in TRUTH))
        model.priors.append(prior(MaternOperators(self.mesh, 1), field))
        level = Linear(sp.csr_array((readings, 1)), shifts={"mu": np.ones(readings)})
        predictor = Linear.on(self.seen, field) + Linear.picking(track) + level
        model.terms += [AlongTrack(track, self.distance, self.first), Normal(predictor, self.y, sd="tau")]

    def covariance(self, values):
        operator = np.diag(self.mesh.mass) / values["phi"] ** 2 + self.mesh.stiffness.toarray()
        precision = operator / self.mesh.mass @ operator * values["phi"] ** 2 / (4 * np.pi * values["sigma"] ** 2)
        travelled, animal = np.cumsum(self.distance), np.cumsum(self.first)
        along = np.equal.outer(animal, animal) * np.exp(-abs(travelled - travelled[:, None]) / values["length_track"])
        field = self.seen @ np.linalg.solve(precision, self.seen.toarray().T)
        return field + values["sigma_track"] ** 2 * along + values["tau"] ** 2 * np.eye(len(animal))


SMALL = Case(30, 5)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(logs=st.lists(st.floats(-1, 1), min_size=6, max_size=6))
def test_it_matches_the_dense_formula(logs):
    values = {name: value * np.exp(log) for (name, value), log in zip(TRUTH.items(), logs, strict=True)}
    marginal, inverse = Marginal(SMALL.model), np.linalg.inv(SMALL.covariance(values))
    found = marginal.information(marginal.evaluate(values))

    def slope(name):
        above, below = (SMALL.covariance({**values, name: values[name] * np.exp(h)}) for h in (1e-5, -1e-5))
        return (above - below) / 2e-5

    variates = np.array([slope(name) @ inverse @ (SMALL.y - values["mu"]) for name in list(TRUTH)[:5]])
    np.testing.assert_allclose(found[:5, :5], variates @ inverse @ variates.T / 2, rtol=1e-5, atol=1e-6)
    assert found[5, 5] == pytest.approx(inverse.sum())


def test_a_penalty_adds_its_curvature():
    case = Case(30, 5)
    marginal = Marginal(case.model)
    before = marginal.information(marginal.evaluate(TRUTH))
    case.model.penalties.append(lambda values: 1.5 * np.log(values["phi"]) ** 2)
    added = marginal.information(marginal.evaluate(TRUTH)) - before
    np.testing.assert_allclose(added, np.diag([0, 3, 0, 0, 0, 0]), atol=1e-5)


def test_a_costly_normal_fit_takes_few_evaluations_and_none_for_its_standard_errors(monkeypatch):
    model = Case(900, 20).model
    measured = maximise(Marginal(model))
    monkeypatch.setattr("sstpref.laplace.optimise.COSTLY", 0)
    marginal = Marginal(model)
    quick = maximise(marginal, start={name: 1.3 * value for name, value in TRUTH.items()})
    assert quick.converged and marginal.evaluations <= 5
    assert measured.curvature.measured and not quick.curvature.measured
    assert quick.evaluation.nll == pytest.approx(measured.evaluation.nll, abs=0.01)
    np.testing.assert_allclose(np.diag(quick.covariance) ** 0.5, np.diag(measured.covariance) ** 0.5, rtol=0.2)


def test_a_prior_that_cannot_solve_falls_back_to_differences():
    expected = maximise(Marginal(Case(300, 10).model))
    marginal = Marginal(Case(300, 10, WithoutSolve).model)
    found = maximise(marginal, measure=False)
    assert np.isnan(np.diag(marginal.information(found.evaluation))).tolist() == [True] * 2 + [False] * 4
    assert found.converged and found.curvature.measured
    assert found.values == pytest.approx(expected.values, rel=0.01)
    np.testing.assert_allclose(np.diag(found.covariance), np.diag(expected.covariance), rtol=0.03)


def test_a_looser_tolerance_stops_sooner_and_within_itself():
    model = Case(300, 10).model
    marginals = Marginal(model), Marginal(model)
    fine, loose = (maximise(m, tolerance=t, measure=False) for m, t in zip(marginals, (1e-6, 0.1), strict=True))
    assert marginals[1].evaluations < marginals[0].evaluations
    assert loose.converged and 0 < loose.evaluation.nll - fine.evaluation.nll < loose.allowed
