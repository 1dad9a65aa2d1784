from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from sstpref.laplace.sparse import schedule, symbolic, threads
from sstpref.laplace.sparse.cholesky import Cholesky
from sstpref.laplace.sparse.solvers import NotPositiveDefinite


def in_tasks(matrix, widest):
    """A small factor, cut up as a large one would be."""
    with mock.patch.multiple(schedule, _SHARED_OPERATIONS=0, _WIDE=2), mock.patch.object(symbolic, "_WIDEST", widest):
        return Cholesky(matrix, "builtin")


def random_matrix(size, density, seed):
    root = sp.random_array((size, size), density=density, rng=np.random.default_rng(seed))
    return sp.csc_array(root @ root.T + sp.eye_array(size))


@given(size=st.integers(1, 400), links=st.floats(0, 1), seed=st.integers(0, 1000), widest=st.integers(1, 200))
def test_any_number_of_threads_gives_the_same_bits_and_the_dense_answer(size, links, seed, widest):
    matrix = random_matrix(size, links * min(1, 4 / size), seed)
    factor, results = in_tasks(matrix, widest), []
    for count in (1, 2, 5):
        with mock.patch.object(threads, "_allowances", [count]):
            factor.factorise(factor.values_of(matrix))
            results.append(np.append(factor.selected_inverse(), factor.solve(np.ones(size))))
    np.testing.assert_array_equal(results[1:], [results[0]] * 2)
    rows, columns = matrix.nonzero()
    inverse = np.linalg.inv(matrix.toarray())
    np.testing.assert_allclose(results[0][factor.locate(rows, columns)], inverse[rows, columns], atol=1e-10)
    np.testing.assert_allclose(results[0][-size:], inverse.sum(axis=1), atol=1e-10)
    np.testing.assert_allclose(factor.covariance(sp.eye_array(size), np.array([0])), inverse[:1], atol=1e-10)


@pytest.mark.parametrize("row", [0, 77, 199])
def test_a_failure_in_any_thread_is_reported(row, monkeypatch):
    matrix = random_matrix(200, 0.01, 0).tolil()
    matrix[row, row] = -1.0
    factor = in_tasks(matrix, 8)
    monkeypatch.setattr(threads, "_allowances", [3])
    with pytest.raises(NotPositiveDefinite):
        factor.factorise(factor.values_of(matrix))
