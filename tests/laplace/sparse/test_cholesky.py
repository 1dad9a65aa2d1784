import types
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from sstpref.errors import InputError
from sstpref.laplace.sparse import solvers
from sstpref.laplace.sparse.cholesky import Cholesky
from sstpref.laplace.sparse.solvers import NotPositiveDefinite


def random_matrix(size, density, seed):
    root = sp.random_array((size, size), density=density, rng=np.random.default_rng(seed))
    return sp.csc_array(root @ root.T + sp.eye_array(size))


def assert_matches_dense(factor, matrix):
    dense, vector = matrix.toarray(), np.cos(np.arange(matrix.shape[0]))
    assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-9)
    np.testing.assert_allclose(factor.solve(vector), np.linalg.solve(dense, vector), atol=1e-10)
    np.testing.assert_allclose(factor.multiply(factor.values_of(matrix), vector), dense @ vector, atol=1e-10)
    rows, columns = matrix.nonzero()
    np.testing.assert_allclose(
        factor.selected_inverse()[factor.locate(rows, columns)], np.linalg.inv(dense)[rows, columns], atol=1e-10
    )
    np.testing.assert_allclose(factor.lower_triangle(factor.values_of(matrix)).toarray(), np.tril(dense))


@given(size=st.integers(1, 150), density=st.floats(0, 0.15), seed=st.integers(0, 1000))
def test_any_pattern_agrees_with_dense_algebra(solver, size, density, seed):
    matrix = random_matrix(size, density, seed)
    assert_matches_dense(Cholesky.of(matrix, solver), matrix)


def test_a_row_that_touches_everything(solver):
    matrix = random_matrix(400, 0.004, 0).tolil()
    matrix[7, :], matrix[:, 7] = 0.01, 0.01
    matrix[7, 7] = 5.0
    assert_matches_dense(Cholesky.of(matrix.tocsc(), solver), matrix.tocsc())


def test_values_can_change_and_vanish_between_factorisations(solver):
    matrix = random_matrix(60, 0.05, 1)
    factor = Cholesky.of(matrix, solver)
    for other in (sp.diags_array(matrix.diagonal(), format="csc"), 3 * matrix):
        factor.factorise(factor.values_of(other))
        assert_matches_dense(factor, other)


def test_an_indefinite_matrix_is_refused_and_the_next_one_is_fine(solver):
    matrix = random_matrix(60, 0.05, 2)
    factor = Cholesky.of(matrix, solver)
    with pytest.raises(NotPositiveDefinite):
        factor.factorise(factor.values_of(matrix - 2 * sp.eye_array(60)))
    factor.factorise(factor.values_of(matrix))
    assert_matches_dense(factor, matrix)


def test_draws_have_the_inverse_as_their_covariance():
    matrix, random = random_matrix(6, 0.4, 3), np.random.default_rng(0)
    factor = Cholesky.of(matrix)
    draws = np.array([factor.draw(random) for _ in range(20_000)])
    np.testing.assert_allclose(np.cov(draws.T), np.linalg.inv(matrix.toarray()), atol=0.03)


def test_an_entry_outside_the_pattern_is_not_read_as_zero():
    with pytest.raises(IndexError):
        Cholesky.of(sp.eye_array(3)).locate(np.array([0]), np.array([2]))


def test_without_scikit_sparse_the_default_works_and_cholmod_says_what_to_install(monkeypatch):
    monkeypatch.setattr(solvers, "_cholmod", lambda: None)
    matrix = random_matrix(80, 0.03, 4)
    assert_matches_dense(Cholesky.of(matrix, "builtin"), matrix)
    with pytest.raises(InputError, match="extra 'cholmod'"):
        Cholesky.of(matrix, "cholmod")


class DenseFactor:
    """The calls of scikit-sparse 0.5's CholeskyFactor that sstpref makes, with that version's signatures."""

    def __init__(self, A, *, lower=True, order="default", sym_kind=None, supernodal_mode=None):
        assert order == "natural" and supernodal_mode == "supernodal"

    def factorize(self, A, ldl=None, beta=0.0):
        self.lower = np.linalg.cholesky(A.toarray())
        return self

    def get_factor(self, kind=None, lower=None):
        return sp.csc_array(self.lower if lower else self.lower.T)


def test_the_interface_of_scikit_sparse_0_5(monkeypatch):
    errors = {"CholmodError": ArithmeticError, "CholmodNotPositiveDefiniteError": np.linalg.LinAlgError}
    library = types.SimpleNamespace(CholeskyFactor=DenseFactor, CholmodWarning=Warning, **errors)
    monkeypatch.setattr(solvers, "_cholmod", lambda: library)
    matrix = random_matrix(50, 0.05, 5)
    factor = Cholesky.of(matrix, "cholmod")
    assert_matches_dense(factor, matrix)
    with pytest.raises(NotPositiveDefinite):
        factor.factorise(-factor.values_of(matrix))


def test_cholmod_cannot_print_while_it_factorises_and_can_afterwards():
    printers = ["printf"]
    library = types.SimpleNamespace(
        SuiteSparse_config_printf_func_get=mock.Mock(side_effect=lambda: printers[-1]),
        SuiteSparse_config_printf_func_set=mock.Mock(side_effect=printers.append),
    )
    with pytest.raises(NotPositiveDefinite), solvers._without_printing(library):
        assert printers[-1] is None
        raise NotPositiveDefinite
    assert printers[-1] == "printf"
