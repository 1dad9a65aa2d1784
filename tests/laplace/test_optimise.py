import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

from sstpref.laplace.marginal import Marginal
from sstpref.laplace.optimise import maximise
from sstpref.laplace.parameters import Parameter
from sstpref.laplace.sparse import threads
from sstpref.laplace.sparse.threads import single_threaded, threads_for
from sstpref.laplace.terms import Linear, Model
from sstpref.models.normal_terms import Normal

GROUPS, SIZE = 30, 8


def one_way(between):
    """Groups with a random effect, where maximum likelihood has a closed form."""
    random = np.random.default_rng(0)
    y = 2 + between * random.standard_normal((GROUPS, 1)) + random.standard_normal((GROUPS, SIZE))
    y = y if between else y - 0.5 * (y.mean(axis=1, keepdims=True) - y.mean())
    model = Model()
    effects = model.add_block("effects", GROUPS)
    model.add_parameters(
        Parameter("mu", 0.0), Parameter("within", 3.0, positive=True), Parameter.deviation("between", 1.0, 0.05, 50.0)
    )
    level = Linear(Linear.picking(np.repeat(effects, SIZE)).matrix, shifts={"mu": np.ones(y.size)})
    model.terms += [Normal(Linear.picking(effects), sd="between"), Normal(level, y.ravel(), sd="within")]
    return y, Marginal(model)


def test_estimates_and_standard_errors_match_the_closed_form():
    y, marginal = one_way(2.0)
    optimum = maximise(marginal)
    within, means = y.var(axis=1, ddof=1).mean(), y.mean(axis=1).var()
    assert optimum.converged
    expected = {"mu": y.mean(), "within": within**0.5, "between": (means - within / SIZE) ** 0.5}
    assert optimum.values == pytest.approx(expected, rel=3e-3)
    assert np.sqrt(np.diag(optimum.covariance))[:2] == pytest.approx(
        [(means / GROUPS) ** 0.5, (2 * GROUPS * (SIZE - 1)) ** -0.5], rel=0.02
    )


def test_a_deviation_that_vanishes_leaves_the_other_standard_errors_whole():
    y, marginal = one_way(0.0)
    optimum = maximise(marginal)
    assert optimum.converged and optimum.at_bound == {"between": "lower"}
    assert np.sqrt(optimum.covariance[0, 0]) == pytest.approx(y.std() / np.sqrt(y.size), rel=0.01)


def test_a_fixed_parameter_stays():
    y, marginal = one_way(2.0)
    optimum = maximise(marginal, fixed={"within": 1.5})
    assert optimum.curvature.names == ["mu", "between"] and optimum.values["within"] == 1.5
    assert optimum.values["between"] == pytest.approx((y.mean(axis=1).var() - 1.5**2 / SIZE) ** 0.5, rel=3e-3)


def test_a_search_that_is_cut_short_does_not_claim_convergence(monkeypatch):
    monkeypatch.setattr("sstpref.laplace.optimise._MAX_EVALUATIONS", 2)
    assert not maximise(one_way(2.0)[1]).converged


@given(value=st.floats(0.01, 1e3), softness=st.sampled_from([0.0, 0.1]), positive=st.booleans())
def test_the_working_scale_inverts_and_has_its_stated_slope(value, softness, positive):
    parameter = Parameter("p", 1.0, positive=positive, softness=softness, scale=3.0)
    working = parameter.to_working(value)
    assert parameter.to_natural(working) == pytest.approx(value)
    slope = (parameter.to_natural(working + 1e-6) - parameter.to_natural(working - 1e-6)) / 2e-6
    assert parameter.stretch(value) == pytest.approx(slope, rel=1e-4)


def test_threads_are_limited_inside_a_fit_and_given_back():
    def counts():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    with single_threaded():
        pass
    with threadpool_limits(2):
        before = counts()
        with single_threaded():
            assert set(counts()) == {1}
        assert counts() == before


def test_only_work_in_several_tasks_and_outside_a_worker_gets_threads():
    tasks = [[(0, 1), (1, 2), (2, 3)]]
    with threadpool_limits(2), single_threaded():
        assert threads_for([[(0, 3)]]) == 1
        assert threads_for(tasks) == min(2, os.cpu_count())
        with single_threaded():
            assert threads_for(tasks) == 1


@pytest.mark.parametrize("error", [1.0, 1.2])
def test_an_earlier_hessian_is_reused_only_if_it_is_right(error):
    first = maximise(one_way(2.0)[1])
    marginal, earlier = one_way(2.0)[1], first.curvature.matrix.copy()
    earlier[2, 2] *= error
    second = maximise(marginal, start=first.values, curvature=first.curvature._replace(matrix=earlier))
    assert marginal.evaluations == (2 if error == 1 else 5)
    np.testing.assert_allclose(np.diag(second.covariance), np.diag(first.covariance), rtol=1e-3)


def test_a_block_that_one_thread_opens_can_be_closed_by_another():
    """As on a Dask worker with several threads."""
    block = single_threaded()
    with threadpool_limits(2), ThreadPoolExecutor(1) as other:
        block.__enter__()
        assert len(threads._allowances) == 1
        other.submit(block.__exit__, None, None, None).result()
    assert threads._allowances == []
