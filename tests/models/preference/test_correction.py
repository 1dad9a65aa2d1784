import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats

from sstpref.laplace.marginal import Marginal
from sstpref.laplace.parameters import Parameter
from sstpref.laplace.terms import Linear, Model
from sstpref.models.normal_terms import Normal
from sstpref.models.preference.assessment import Slopes, assess
from sstpref.models.preference.correction import slopes_term
from sstpref.models.preference.equations import Sensed


@pytest.mark.parametrize("axes", [1, 2])
def test_the_steps_term_agrees_with_dense_algebra_and_differences(axes):
    random, steps, size = np.random.default_rng(axes), 7, 5
    matrices, offsets, shifts = random.normal(size=(2, steps, size)), *random.normal(size=(2, 2, steps))
    slopes = Slopes(loading=random.normal(size=(2, axes * steps)), value=random.normal(size=axes * steps))
    model = Model()
    model.terms.append(Normal(Linear.picking(model.add_block("field", size)), sd="sigma"))
    model.add_parameters(Parameter("sigma", 1.0, positive=True), Parameter("trend", 0.0))
    gradient = [Linear(sp.csr_array(m), o, {"trend": s}) for m, o, s in zip(matrices, offsets, shifts, strict=True)]
    model.terms.append(slopes_term(slopes, gradient))

    def dense(sigma, trend):
        seen = np.einsum("ar,ark->rk", slopes.loading, np.tile(matrices, (1, axes, 1)))
        mean = (slopes.loading * np.tile(offsets + trend * shifts, axes)).sum(axis=0)
        return -stats.multivariate_normal(mean, sigma**2 * seen @ seen.T + np.eye(axes * steps)).logpdf(slopes.value)

    found = Marginal(model).evaluate({"sigma": 0.7, "trend": 0.3})
    assert found.nll == pytest.approx(dense(0.7, 0.3))
    assert found.gradient["sigma"] == pytest.approx((dense(0.70001, 0.3) - dense(0.69999, 0.3)) / 2e-5, rel=1e-5)
    assert found.gradient["trend"] == pytest.approx((dense(0.7, 0.30001) - dense(0.7, 0.29999)) / 2e-5, rel=1e-5)


def test_the_steps_point_toward_the_part_of_the_gradient_that_the_map_lacks(course_of):
    def unmapped(x, y):
        return 0.3 * np.sin(x / 3 + y / 4)

    course = course_of(lambda x, y: -3 * (course_of.gradient(x, y) + course_of.gradient(x, y, unmapped)))
    slopes = assess(course, offset=50.0).slopes()
    gradients = course.water.gradient, course_of.gradient(*course.points.T, unmapped)
    mapped, lacking = ((slopes.loading * np.tile(g, slopes.value.size // g.shape[1])).sum(axis=0) for g in gradients)
    assert lacking @ (slopes.value - mapped) / (lacking @ lacking) == pytest.approx(1, abs=0.4)


def test_the_sensitivity_is_the_derivative_of_the_levelled_gradient():
    gradient, axis = np.random.default_rng(0).normal(size=(2, 2, 9))
    usual = np.median(np.hypot(*gradient))

    def felt(slope):
        return (axis * slope).sum(axis=0) / np.sqrt(1 + (slope**2).sum(axis=0) / usual**2)

    expected = [felt(gradient + 1e-20j * shift[:, None]).imag / 1e-20 for shift in np.eye(2)]
    np.testing.assert_allclose(Sensed(np.zeros(9), gradient).sensitivity(axis), expected)
