"""Maximum marginal likelihood within bounds, and the standard errors at the maximum."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sstpref.laplace.marginal import Evaluation, Marginal, NoMode

#: A fit has converged when a Newton step would lower the negative log likelihood by less than this.
TOLERANCE = 1e-3
#: Curvature below this, a standard error of 5 on the working scale, is no information at all.
FLAT = 0.04
#: A factorisation of this many operations makes an evaluation take a tenth of a second or more.
COSTLY = 1e9
# The gain at which a search stops: 0.01, 0.1 and 0.2 standard errors from the maximum.
_FINE_TOLERANCE, _COSTLY_TOLERANCE, _ROUGH_TOLERANCE = 5e-5, 0.005, 0.02
# A step that gains more than the first leaves the place where anything learnt about the curvature holds. Over one that
# gains less than the second, the curvature stays as it is.
_FAR, _NEAR = 0.3, 0.1
_MAX_STEP = 1.0
_MAX_EVALUATIONS = 200


class Curvature(NamedTuple):
    """A Hessian on the working scale, with the parameters that it spans."""

    names: list[str]
    matrix: np.ndarray
    #: By differences of the gradient, and not from the average information or the search's own steps.
    measured: bool = True


@dataclass(frozen=True)
class Optimum:
    """Where the search ended."""

    evaluation: Evaluation
    curvature: Curvature
    #: On the working scale, along ``curvature.names``. Zero for a parameter at a bound.
    covariance: np.ndarray
    #: "lower" or "upper", for each parameter that stopped at a bound.
    at_bound: dict[str, str]
    #: What one more Newton step would gain.
    remaining: float
    #: The least eigenvalue of the Hessian, and the parameter that weighs most in its direction.
    least_curvature: tuple[float, str]
    #: The most that may remain in a fit that has converged.
    allowed: float = TOLERANCE

    @property
    def values(self) -> dict[str, float]:
        return self.evaluation.values

    @property
    def converged(self) -> bool:
        return self.remaining < self.allowed and self.least_curvature[0] > -10 * FLAT


class _State(NamedTuple):
    position: np.ndarray
    gradient: np.ndarray
    evaluation: Evaluation


def maximise(
    marginal: Marginal,
    *,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    latent: np.ndarray | None = None,
    curvature: Curvature | None = None,
    rough: bool = False,
    tolerance: float | None = None,
    measure: bool | None = None,
    report: Callable[[int, float], None] | None = None,
) -> Optimum:
    """Take Newton's steps on the average information, as corrected by BFGS, and then find the Hessian.

    Raises ``NoMode`` only if the likelihood cannot be evaluated at the start.

    Parameters
    ----------
    start, latent, curvature
        What a similar fit found.
    rough
        Stop early, and keep the search's own curvature. Such a search is plain BFGS: where it stops sizes a mesh, and
        so must not change from one release to the next.
    tolerance
        Stop when a step would gain less log likelihood than this, which is √(2 tolerance) standard errors from the
        maximum. The default is looser for a costly model.
    measure
        Difference the gradient for the Hessian, at one evaluation for each parameter. The default is to, unless the
        model is normal and costly. Its average information then serves, where it has one.
    """
    costly = marginal.factor.operations > COSTLY
    if tolerance is None:
        tolerance = _ROUGH_TOLERANCE if rough else _COSTLY_TOLERANCE if costly else _FINE_TOLERANCE
    if measure is None:
        measure = not (costly and marginal.joint.quadratic)
    search = _Search(marginal, fixed or {}, report, allowed=max(TOLERANCE, 4 * tolerance), steered=not rough)
    state = search.begin(start or {}, latent)
    earlier = None if curvature is None else search.aligned(curvature)
    hessian = search.first_curvature(state, earlier)
    for _ in range(1 if rough else 4):
        before = state.evaluation.nll
        state, hessian = search.descend(state, hessian, tolerance)
        if rough:
            break
        if not measure and search.informed(state):
            optimum = search.summary(state, search.information(state))
            if optimum.converged:
                return optimum
        hessian = search.differenced_hessian(state, hessian, earlier if curvature and curvature.measured else None)
        optimum = search.summary(state, hessian)
        stuck = search.measured > 1 and before - state.evaluation.nll < search.allowed / 10
        if optimum.converged or stuck or search.exhausted:
            return optimum
        state, hessian = search.leave_saddle(state, hessian), _positive(hessian)
    return search.summary(state, hessian if rough else search.differenced_hessian(state, hessian))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    roots, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(np.abs(roots), FLAT) ** exponent) @ axes.T


def _positive(matrix: np.ndarray) -> np.ndarray:
    return _power(matrix, 1)


class _Search:
    def __init__(
        self,
        marginal: Marginal,
        fixed: Mapping[str, float],
        report: Callable[[int, float], None] | None,
        allowed: float,
        steered: bool,
    ) -> None:
        self.marginal, self.report, self.allowed, self.steered = marginal, report, allowed, steered
        known = marginal.model.parameters
        self.fixed = {name: value for name, value in fixed.items() if name in known}
        self.free = [parameter for name, parameter in known.items() if name not in fixed]
        self.names = [parameter.name for parameter in self.free]
        self.lower = np.array([parameter.to_working(parameter.lower) for parameter in self.free])
        self.upper = np.array([parameter.to_working(parameter.upper) for parameter in self.free])
        self.count = self.measured = 0
        self._information: tuple[_State, np.ndarray] | None = None

    @property
    def exhausted(self) -> bool:
        return self.count >= _MAX_EVALUATIONS

    def evaluate(self, position: np.ndarray, latent: np.ndarray | None) -> _State:
        self.count += 1
        values = {p.name: p.to_natural(float(x)) for p, x in zip(self.free, position, strict=True)}
        evaluation = self.marginal.evaluate({**self.fixed, **values}, latent, self.names)
        if self.report:
            self.report(self.count, evaluation.nll)
        gradient = np.array([evaluation.gradient[p.name] * p.stretch(values[p.name]) for p in self.free])
        return _State(position, gradient, evaluation)

    def attempt(self, position: np.ndarray, latent: np.ndarray) -> _State | None:
        try:
            return self.evaluate(position, latent)
        except NoMode:
            return None

    def begin(self, start: Mapping[str, float], latent: np.ndarray | None) -> _State:
        position = np.array([p.to_working(start.get(p.name, p.start)) for p in self.free])
        return self.evaluate(np.clip(position, self.lower, self.upper), latent)

    def aligned(self, earlier: Curvature) -> np.ndarray:
        """An earlier Hessian in this search's order, with NaN for the parameters that it lacks."""
        shared = [name for name in earlier.names if name in self.names]
        new, old = [self.names.index(name) for name in shared], [earlier.names.index(name) for name in shared]
        hessian = np.full((len(self.names),) * 2, np.nan)
        hessian[np.ix_(new, new)] = earlier.matrix[np.ix_(old, old)]
        return hessian

    def information(self, state: _State) -> np.ndarray:
        """The average information, with NaN where there is none."""
        if not self.steered:
            return np.full((len(self.names),) * 2, np.nan)
        if self._information is None or self._information[0] is not state:
            self._information = state, self.marginal.information(state.evaluation)
        return self._information[1]

    def informed(self, state: _State) -> bool:
        """Whether the average information covers every parameter."""
        return bool(np.isfinite(self.information(state)).all())

    def guide(self, state: _State) -> np.ndarray:
        """The average information, or else each parameter's own guess."""
        return _overlaid(np.diag([float(parameter.information) for parameter in self.free]), self.information(state))

    def first_curvature(self, state: _State, earlier: np.ndarray | None) -> np.ndarray:
        if earlier is None or not self.free:
            return self.guide(state)
        hessian = _overlaid(self.guide(state), earlier)
        return self.guide(state) if self.newton_step(state, hessian)[1] > _FAR and self.informed(state) else hessian

    def held(self, state: _State) -> np.ndarray:
        """Which parameters press against a bound."""
        at_lower, at_upper = state.position <= self.lower + 1e-10, state.position >= self.upper - 1e-10
        return (at_lower & (state.gradient > 0)) | (at_upper & (state.gradient < 0))

    def newton_step(self, state: _State, hessian: np.ndarray) -> tuple[np.ndarray, float]:
        """The best step that the quadratic model allows within the bounds and the longest step, and its gain."""
        low = np.maximum(self.lower - state.position, -_MAX_STEP)
        high = np.minimum(self.upper - state.position, _MAX_STEP)
        step = np.linalg.solve(hessian, -state.gradient)
        if ((step < low) | (step > high)).any():
            from scipy.optimize import lsq_linear

            root = np.linalg.cholesky(hessian)
            step = lsq_linear(root.T, np.linalg.solve(root, -state.gradient), (low, high), method="bvls").x
        return step, -float(step @ state.gradient + 0.5 * step @ hessian @ step)

    def descend(self, state: _State, hessian: np.ndarray, tolerance: float) -> tuple[_State, np.ndarray]:
        while self.free and not self.exhausted:
            step, gain = self.newton_step(state, hessian)
            if gain < tolerance:
                break
            guide = self.guide(state) if gain > _NEAR else None
            if (moved := self.line_search(state, step)) is None:
                break
            secant = moved.position - state.position, moved.gradient - state.gradient
            if guide is None:
                hessian = _bfgs_update(hessian, *secant)
            elif gain > _FAR and self.informed(moved):
                hessian = self.guide(moved)
            else:
                # The change in the gradient tells of the curvature halfway along the step.
                halfway = (guide + self.guide(moved)) / 2
                hessian = _bfgs_update(_carried(hessian, guide, halfway), *secant)
                hessian = _carried(hessian, halfway, self.guide(moved))
            state = moved
        return state, hessian

    def line_search(self, state: _State, step: np.ndarray) -> _State | None:
        length, descent = 1.0, float(step @ state.gradient)
        for _ in range(7):
            trial = self.attempt(np.clip(state.position + length * step, self.lower, self.upper), state.evaluation.mode)
            if trial is None:
                length *= 0.25
                continue
            rise = trial.evaluation.nll - state.evaluation.nll
            if rise <= 1e-4 * length * descent:
                return trial
            length *= float(np.clip(-0.5 * length * descent / (rise - length * descent), 0.1, 0.6))
        return None

    def gradient_slope(self, state: _State, direction: np.ndarray) -> np.ndarray | None:
        """The Hessian times a short step, by a difference of gradients on whichever side is within the bounds."""
        slopes, values = self.marginal.mode_slopes(state.evaluation), state.evaluation.values
        # Over so short a step the mode moves in a straight line, which saves searching for it.
        move = sum(
            slopes[p.name] * (p.stretch(values[p.name]) * x) for p, x in zip(self.free, direction, strict=True) if x
        )
        for sign in (1, -1):
            position = state.position + sign * direction
            within = ((self.lower <= position) & (position <= self.upper))[direction != 0].all()
            if within and (trial := self.attempt(position, state.evaluation.mode + sign * move)):
                return sign * (trial.gradient - state.gradient)
        return None

    def confirms(self, state: _State, hessian: np.ndarray, block: np.ndarray) -> bool:
        """Whether a block of a Hessian predicts the gradient's change along a mix of all its directions, to 2%."""
        roots, axes = np.linalg.eigh(hessian[np.ix_(block, block)])
        if block.size < 3 or roots[0] < FLAT:
            return False
        whitening, direction = (axes / np.sqrt(roots)) @ axes.T, np.zeros(len(hessian))
        mix = 0.002 * (-1.0) ** np.arange(block.size)
        direction[block] = whitening @ mix
        change = self.gradient_slope(state, direction)
        return change is not None and bool(np.abs(whitening @ change[block] - mix).max() < 0.02 * 0.002)

    def differenced_hessian(self, state: _State, guess: np.ndarray, earlier: np.ndarray | None = None) -> np.ndarray:
        """Forward differences of the gradient, over a small share of each standard error.

        ``earlier`` is a measured Hessian, with NaN for new parameters. If a probe confirms it, it is kept.
        """
        self.measured += 1
        inside = ~self.held(state)
        hessian, unknown = np.diag(np.diag(guess)), inside.copy()
        if earlier is not None and self.confirms(
            state, earlier, block := np.flatnonzero(inside & np.isfinite(np.diag(earlier)))
        ):
            hessian[np.ix_(block, block)], unknown[block] = earlier[np.ix_(block, block)], False
        for index in np.flatnonzero(unknown):
            width = min(0.005 / np.sqrt(guess[index, index]), 0.003)
            change = self.gradient_slope(state, width * np.eye(len(guess))[index])
            if change is None:
                hessian[index, index] = -1e3  # The likelihood ends here, so this is no proper maximum.
            else:
                hessian[index, inside] = change[inside] / width
                hessian[inside & ~unknown, index] = hessian[index, inside & ~unknown]
        return (hessian + hessian.T) / 2

    def leave_saddle(self, state: _State, hessian: np.ndarray) -> _State:
        roots, axes = np.linalg.eigh(hessian)
        if roots[0] >= 0:
            return state
        step = axes[:, 0] * (-0.5 if axes[:, 0] @ state.gradient > 0 else 0.5)
        return self.line_search(state, step) or state

    def summary(self, state: _State, hessian: np.ndarray) -> Optimum:
        held = self.held(state)
        inside = np.flatnonzero(~held)
        covariance, least = np.zeros_like(hessian), (np.inf, "")
        if inside.size:
            block = hessian[np.ix_(inside, inside)]
            covariance[np.ix_(inside, inside)] = np.linalg.inv(_positive(block))
            roots, axes = np.linalg.eigh(block)
            least = float(roots[0]), self.names[inside[np.abs(axes[:, 0]).argmax()]]
        remaining = self.newton_step(state, _positive(hessian))[1] if inside.size else 0.0
        at_bound = {self.names[i]: "lower" if state.gradient[i] > 0 else "upper" for i in np.flatnonzero(held)}
        curvature = Curvature(self.names, hessian, self.measured > 0)
        return Optimum(state.evaluation, curvature, covariance, at_bound, remaining, least, self.allowed)


def _overlaid(matrix: np.ndarray, other: np.ndarray) -> np.ndarray:
    """``matrix``, with the block in which ``other`` is not NaN taken from that."""
    known = np.isfinite(np.diag(other))
    result = np.where(np.outer(~known, ~known), matrix, 0.0)
    result[np.ix_(known, known)] = _positive(other[np.ix_(known, known)])
    return result


def _carried(hessian: np.ndarray, old_guide: np.ndarray, new_guide: np.ndarray) -> np.ndarray:
    """The Hessian that stands to a new guide as this one does to the old."""
    stretch = _power(new_guide, 0.5) @ _power(old_guide, -0.5)
    return _positive(stretch @ hessian @ stretch.T)


def _bfgs_update(hessian: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """With Powell's damping, which keeps the matrix positive definite where the surface is not convex."""
    expected = hessian @ step
    believed, seen = float(step @ expected), float(step @ change)
    if believed <= 0:
        return hessian
    if seen < 0.2 * believed:
        share = 0.8 * believed / (believed - seen)
        change = share * change + (1 - share) * expected
        seen = 0.2 * believed
    return _positive(hessian + np.outer(change, change) / seen - np.outer(expected, expected) / believed)
