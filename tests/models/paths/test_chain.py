import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sstpref.models.paths.chain import Brownian, Inertial, Social, build_chain, convolve


def pair(tie, times=50):
    return np.broadcast_to([[1.0, tie], [tie, 1.0]], (times, 2, 2))


def test_social_kernel_is_equation_14():
    assert Social(pair(0.5, 1))(np.array([[3.0, 9.0]]), 1.0)[0] == pytest.approx([5.0, 7.0])


def test_order_decides_whether_position_or_velocity_is_shared():
    noise, start = np.random.default_rng(0).standard_normal((50, 2)), np.array([0.0, 7.0])
    together = convolve(build_chain("position", pair(1.0), 0.1, start), noise, 0.02)
    parallel = convolve(build_chain("velocity", pair(1.0), 0.1, start), noise, 0.02)
    assert np.diff(together) == pytest.approx(0.0, abs=1e-12)
    assert np.diff(parallel) == pytest.approx(7.0)


@given(st.floats(0, 1), st.floats(0.01, 1))
def test_constant_ties_commute_with_inertia(tie, inertia):
    noise = np.random.default_rng(1).standard_normal((50, 2))
    first = convolve([Brownian(), Social(pair(tie)), Inertial(inertia)], noise, 0.02)
    assert first == pytest.approx(convolve([Brownian(), Inertial(inertia), Social(pair(tie))], noise, 0.02))
