import numpy as np
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from sstpref.laplace.sparse import ordering, solvers
from sstpref.laplace.sparse.cholesky import Cholesky, _symmetric_ones
from sstpref.laplace.sparse.symbolic import eliminate


def lattice(*sides):
    pattern = sp.eye_array(1)
    for side in sides:
        pattern = sp.kron(pattern, sp.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(side, side)), "csc")
    return _symmetric_ones(pattern)


@given(size=st.integers(1, 60), density=st.floats(0, 0.2), seed=st.integers(0, 1000))
def test_the_predicted_fill_is_that_of_eliminating_by_hand(size, density, seed):
    random = np.random.default_rng(seed)
    pattern = _symmetric_ones(sp.random_array((size, size), density=density, rng=random))
    order, parent, counts = eliminate(pattern, random.permutation(size))
    filled = pattern.toarray()[np.ix_(order, order)] > 0
    for column in range(size):
        below = column + 1 + np.flatnonzero(filled[column + 1 :, column])
        filled[np.ix_(below, below)] = True
        assert counts[column] == below.size + 1
        assert parent[column] == (below[0] if below.size else -1)


def test_a_field_in_time_is_dissected_and_the_same_way_without_scikit_sparse(monkeypatch):
    pattern = lattice(16, 16, 20)
    factor = Cholesky(pattern)
    assert factor.operations < 0.7 * eliminate(pattern, ordering._minimum_degree(pattern)).operations
    monkeypatch.setattr(solvers, "_cholmod", lambda: None)
    np.testing.assert_array_equal(Cholesky(pattern)._order, factor._order)


def test_a_chain_is_not_dissected():
    assert Cholesky(lattice(5000)).operations == 4 * 4999 + 1


def test_minimum_degree_serves_where_metis_is_not_installed(monkeypatch):
    monkeypatch.setattr(ordering, "pymetis", None)
    pattern = lattice(16, 16, 25)
    assert Cholesky(pattern).operations == eliminate(pattern, ordering._minimum_degree(pattern)).operations
