import numpy as np
import pytest

from sstpref.models.preference.splines import plane_basis


@pytest.mark.parametrize("seed", range(3))
def test_splines_sum_to_one_and_their_slopes_are_their_differences(seed):
    points, corners, step = np.random.default_rng(seed).uniform(1, 9, (30, 2)), [[0, 0], [10, 10]], 1e-6
    basis = plane_basis(np.vstack([points, points + [step, 0], points + [0, step], corners]), 5)
    here, east, north = basis.value.toarray()[:90].reshape(3, 30, -1)
    assert here.sum(axis=1) == pytest.approx(1)
    assert 2 * (east - here) / step == pytest.approx(basis.slope_x.toarray()[:30], abs=1e-5)
    assert 2 * (north - here) / step == pytest.approx(basis.slope_y.toarray()[:30], abs=1e-5)
