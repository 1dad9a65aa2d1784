from unittest import mock

import numpy as np
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from sstpref.laplace.sparse import queries, triangular
from sstpref.laplace.sparse.cholesky import Cholesky


@given(size=st.integers(1, 120), count=st.integers(0, 300), density=st.floats(0, 0.1), seed=st.integers(0, 1000))
def test_covariances_outside_the_pattern_agree_with_dense_algebra(size, count, density, seed):
    random = np.random.default_rng(seed)
    root = sp.random_array((size, size), density=density / 2, rng=random)
    matrix = sp.csc_array(root @ root.T + sp.eye_array(size))
    functionals = sp.csr_array(random.standard_normal((count, size)) * (random.random((count, size)) < density))
    rows, factor = random.integers(size, size=seed % 7), Cholesky.of(matrix)
    expected = np.linalg.solve(matrix.toarray(), functionals.toarray().T)
    with mock.patch.object(queries, "_CHUNK_ENTRIES", 10 ** (2 + seed % 5)):
        np.testing.assert_allclose(factor.covariance(functionals, rows), expected[rows], atol=1e-10)
        np.testing.assert_allclose(factor.variances(functionals), np.diag(functionals @ expected), atol=1e-10)
    np.testing.assert_allclose(factor.solve(functionals.toarray().T), expected, atol=1e-10)


def test_a_question_about_one_month_of_a_long_record_visits_little_of_it():
    def chain(size):
        return sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(size, size))

    factor = Cholesky.of(sp.kron(chain(400), sp.kron(chain(8), chain(8)), "csc"))
    month = np.arange(200 * 64, 204 * 64)
    mean = sp.csr_array((np.full(month.size, 1 / month.size), (0 * month, month)))
    with mock.patch.object(triangular, "_sweep", wraps=triangular._sweep) as sweep:
        found = factor.covariance(mean, month)
    assert all(call.args[0]["width"].sum() < 0.1 * factor.size for call in sweep.call_args_list) and sweep.called
    whole = factor.solve(np.bincount(month, mean.data, factor.size))
    np.testing.assert_allclose(found[:, 0], whole[month])
