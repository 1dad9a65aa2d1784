"""The engine against the TMB program of Dinsdale and Salibian-Barrera. See tests/oracle/README.md."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from sstpref.geometry.mesh import Mesh
from sstpref.laplace.marginal import Marginal
from sstpref.laplace.optimise import maximise
from sstpref.laplace.parameters import Parameter
from sstpref.laplace.terms import Linear, Model
from sstpref.models.fields.matern import MaternOperators, MaternPrior
from sstpref.models.normal_terms import Normal, random_walk
from sstpref.models.sampling.movement_step import Step

FOLDER = Path(__file__).parents[1] / "oracle"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
NODES, TRACKS = pd.read_csv(FOLDER / "nodes.csv"), pd.read_csv(FOLDER / "tracks.csv")


def natural(theta):
    return {
        key.removeprefix("log_"): np.exp(value) if key.startswith("log_") else value for key, value in theta.items()
    }


def oracle_marginal(solver):
    mesh = Mesh(NODES[["x", "y"]].to_numpy(), pd.read_csv(FOLDER / "triangles.csv").to_numpy())
    model = Model()
    field, beta = model.add_block("field", mesh.size), model.add_block("behaviour", len(TRACKS))
    for name, value in natural(EXPECTED["start"]["theta"]).items():
        model.add_parameters(
            Parameter(name, value, positive=name not in ("mu", "alpha"), scale=50 ** (name == "alpha"))
        )
    pick = sp.eye_array(mesh.size, format="csr")
    here, east, north = (pick[TRACKS[name].to_numpy()] for name in ("node", "node_east", "node_north"))
    first = TRACKS.track.diff().ne(0).to_numpy()
    interval = TRACKS.time.diff().to_numpy()
    velocity = (TRACKS[["x", "y"]].diff().to_numpy() / interval[:, None]).T
    k = np.flatnonzero(~first & ~np.roll(first, -1))
    inputs = [
        Linear(here[k], shifts={"mu": np.ones(k.size)}),
        Linear((east - here)[k] / 0.5),
        Linear((north - here)[k] / 0.5),
    ]
    model.priors.append(MaternPrior(MaternOperators(mesh, 2, solver), field))
    model.terms += [
        Normal(Linear(here, shifts={"mu": np.ones(len(TRACKS))}), TRACKS.sst.to_numpy(), np.sqrt(0.1)),
        Step(Linear.picking(beta[k + 1]), inputs, [], velocity[:, k + 1], velocity[:, k], interval[k + 1]),
        *random_walk(beta, interval, first, "sigma_beta", None),
    ]
    return Marginal(model, exact=True, solver=solver)


def test_likelihood_and_gradient_at_the_start(solver):
    values = natural(EXPECTED["start"]["theta"])
    result = oracle_marginal(solver).evaluate(values)
    assert result.nll == pytest.approx(EXPECTED["start"]["nll"], abs=1e-4)
    for key, expected in EXPECTED["start"]["gradient"].items():
        name = key.removeprefix("log_")
        assert result.gradient[name] * (values[name] if key != name else 1) == pytest.approx(expected, abs=1e-3)


def test_estimates_standard_errors_and_field(solver):
    marginal = oracle_marginal(solver)
    optimum = maximise(marginal)
    expected = EXPECTED["optimum"]
    assert optimum.converged
    assert optimum.evaluation.nll == pytest.approx(expected["nll"], abs=1e-4)

    names, parameters = optimum.curvature.names, marginal.model.parameters
    errors = dict(zip(names, np.sqrt(np.diag(optimum.covariance)), strict=True))
    errors["alpha"] *= 50
    for key, value in expected["theta"].items():
        name = key.removeprefix("log_")
        found = np.log(optimum.values[name]) if key != name else optimum.values[name]
        assert abs(found - value) < 0.05 * errors[name]
        if key in expected["std_error"]:
            assert errors[name] == pytest.approx(expected["std_error"][key], rel=0.02)

    field, slopes = marginal.model.blocks["field"], marginal.mode_slopes(optimum.evaluation)
    jacobian = np.column_stack(
        [(slopes[name][field] + (name == "mu")) * parameters[name].stretch(optimum.values[name]) for name in names]
    )
    variance = optimum.evaluation.inverse[marginal.factor.locate(field, field)]
    variance += np.einsum("ij,jk,ik->i", jacobian, optimum.covariance, jacobian)
    np.testing.assert_allclose(np.sqrt(variance), NODES.sd, rtol=0.02)
    assert np.abs((optimum.evaluation.mode[field] + optimum.values["mu"] - NODES["mode"]) / NODES.sd).max() < 0.05
    np.testing.assert_allclose(optimum.evaluation.mode[marginal.model.blocks["behaviour"]], TRACKS.beta_mode, atol=0.02)
