"""The Laplace approximation to the marginal likelihood, and its exact gradient."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sstpref.laplace.joint import Joint, Point
from sstpref.laplace.solvers import NotPositiveDefinite
from sstpref.laplace.terms import Model, Values

_NEWTON_STEPS = 150
# Conjugate-gradient steps that an old factor gets before a new one is the cheaper way on.
_PATIENCE = 8
_MODE_TOLERANCE = 1e-11


class NoMode(ArithmeticError):
    """The joint density has no usable mode at these parameters."""


@dataclass(frozen=True)
class Evaluation:
    """The approximation at one set of parameters. Derivatives are on the natural scale."""

    values: dict[str, float]
    nll: float
    gradient: dict[str, float]
    point: Point
    #: The matrix in the log-determinant, and its selected inverse, as vectors of values.
    precision: np.ndarray
    inverse: np.ndarray
    #: The exact Hessian, which says how the mode moves.
    hessian: np.ndarray
    mixed: dict[str, np.ndarray]
    #: Posterior mean minus mode, to first order in the skewness.
    skew: np.ndarray

    @property
    def mode(self) -> np.ndarray:
        return self.point.latent


class Marginal:
    """Integrates a model's latent vector out.

    Parameters
    ----------
    model
        The joint density.
    exact
        Put the exact Hessian in the log-determinant, as TMB does. By default each term's positive semi-definite
        curvature goes there: an exact one that is not log-concave can near singularity, and the optimiser then chases
        log|H| downward.
    solver
        See ``solver_name``.
    """

    def __init__(self, model: Model, exact: bool = False, solver: str | None = None) -> None:
        self.model = model
        self.joint = Joint(model, solver)
        self.factor = self.joint.factor
        self.exact = exact or not self.joint.approximates
        self.evaluations = 0
        self._factored: np.ndarray | None = None

    def evaluate(self, values: Values, start: np.ndarray | None = None, free: list[str] | None = None) -> Evaluation:
        """The negative log likelihood, and its gradient in ``free``. The search for the mode begins at ``start``."""
        names = list(self.model.parameters) if free is None else free
        self.evaluations += 1
        self.joint.set_values(values)
        try:
            with np.errstate(all="ignore"):
                return self._evaluate(np.zeros(self.model.size) if start is None else start, names)
        except NotPositiveDefinite:
            raise NoMode("the curvature at the mode is not positive definite") from None

    def _evaluate(self, start: np.ndarray, names: list[str]) -> Evaluation:
        joint = self.joint
        point = joint.at(start)
        if joint.quadratic:
            precision = hessian = self._factorise(joint.hessian(point, True))
            for _ in range(2):  # The second step removes the first one's rounding error.
                point = joint.at(point.latent - self.factor.solve(point.gradient))
        else:
            point, hessian = self._find_mode(point)
            precision = self._factorise(hessian if self.exact else joint.hessian(point, False))
        inverse = self.factor.selected_inverse()
        constant, slopes = joint.constants()
        partial = joint.sensitivity(point, inverse, names, self.exact)
        # One adjoint solve carries the mode's movement into the log-determinant, for all parameters at once.
        skew = -self._solve_exact(precision, hessian, partial.latent) if partial.latent.any() else partial.latent
        nll = point.value + constant + 0.5 * self.factor.log_determinant() + float(skew @ point.gradient)
        gradient = {name: slopes[name] + partial.direct[name] + float(skew @ partial.mixed[name]) for name in names}
        if not np.isfinite([nll, *gradient.values()]).all():
            raise NoMode("the likelihood is not finite")
        return Evaluation(dict(joint.values), nll, gradient, point, precision, inverse, hessian, partial.mixed, skew)

    def restore(self, evaluation: Evaluation) -> None:
        """Make ``factor`` that of an earlier evaluation."""
        if self._factored is not evaluation.precision:
            self._factorise(evaluation.precision)

    def mode_slopes(self, evaluation: Evaluation) -> dict[str, np.ndarray]:
        """The derivative of the mode in each free parameter."""
        self.restore(evaluation)
        matrices = evaluation.precision, evaluation.hessian
        return {name: -self._solve_exact(*matrices, mixed) for name, mixed in evaluation.mixed.items()}

    def covariance_with(self, evaluation: Evaluation, block: np.ndarray) -> np.ndarray:
        """Whole columns of the latent covariance, for a small block."""
        self.restore(evaluation)
        return np.column_stack([self.factor.solve(np.eye(1, self.model.size, index)[0]) for index in block])

    def prior_inverse(self, index: int, values: Values) -> np.ndarray:
        """The selected inverse of one Gaussian prior's precision, as a vector of values."""
        self._factorise(self.joint.prior_precision(index, values))
        return self.factor.selected_inverse()

    def _factorise(self, matrix: np.ndarray) -> np.ndarray:
        self.factor.factorise(matrix)
        self._factored = matrix
        return matrix

    def _solve_exact(self, factored: np.ndarray, hessian: np.ndarray, vector: np.ndarray) -> np.ndarray:
        if factored is hessian:
            return self.factor.solve(vector)
        return self._conjugate_gradients(hessian, vector, 1e-12, 200)[0]

    def _find_mode(self, point: Point) -> tuple[Point, np.ndarray]:
        """Newton's method, with each step found by conjugate gradients on whatever factor is at hand."""
        joint = self.joint
        if not np.isfinite(point.value):
            raise NoMode("the density is not finite at the start")
        renew, fresh = self._factored is None, False
        for _ in range(_NEWTON_STEPS):
            hessian = joint.hessian(point, True)
            if renew:
                self._factorise(joint.hessian(point, False) if joint.approximates else hessian)
                fresh = True
            step, solved = self._conjugate_gradients(hessian, -point.gradient, None, _PATIENCE * (4 if fresh else 1))
            decrement = -float(step @ point.gradient)
            if decrement < _MODE_TOLERANCE and (solved or renew):
                return point, hessian
            moved, length = self._line_search(point, step, decrement)
            if moved is None and renew:
                if decrement < 1e-6:  # Rounding error, not a slope.
                    return point, hessian
                raise NoMode("the search for the mode stalled")
            renew = moved is None or not solved or (length < 1 and not fresh)
            point = moved or point
            if solved and length == 1 and decrement < 1e-8:  # Convergence is quadratic, so that step has arrived.
                return point, joint.hessian(point, True)
        raise NoMode("the search for the mode did not settle")

    def _line_search(self, point: Point, step: np.ndarray, decrement: float) -> tuple[Point | None, float]:
        length, rounding = 1.0, 1e-12 * abs(point.value) + 1e-9
        for _ in range(30):
            trial = self.joint.at(point.latent + length * step)
            if trial.value <= point.value - 1e-4 * length * decrement + rounding:
                return trial, length
            length *= 0.4
        return None, 0.0

    def _conjugate_gradients(
        self, matrix: np.ndarray, vector: np.ndarray, reduction: float | None, limit: int
    ) -> tuple[np.ndarray, bool]:
        """Solve until the squared residual falls by ``reduction``, or by what a Newton step deserves.

        Also says whether it got there. At negative curvature it stops with a direction of descent.
        """
        solution, residual = np.zeros(vector.size), vector.copy()
        direction = self.factor.solve(residual)
        size = float(residual @ direction)
        target = max(size * (reduction or min(1e-2, size * 1e-2)), 0.0 if reduction else 1e-2 * _MODE_TOLERANCE)
        if size <= target:
            return direction, True
        for count in range(limit):
            product = self.factor.multiply(matrix, direction)
            curvature = float(direction @ product)
            if not curvature > 0:
                return (solution + direction if count else direction), False
            solution += size / curvature * direction
            residual -= size / curvature * product
            scaled = self.factor.solve(residual)
            size, previous = float(residual @ scaled), size
            if size <= target:
                return solution, True
            direction = scaled + size / previous * direction
        return solution, False
