"""A normal model with a dense covariance, and the most probable values of its parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from sstpref.laplace.marginal import NoMode
from sstpref.models.surface import Belief

# A correlation is worked out at this many lags, evenly spaced in their logarithm, and interpolated between them.
_LEVELS, _SHORTEST = 4096, 1e-6
_MAX_STEPS, _MAX_STEP, _TOLERANCE = 25, 1.0, 0.1


class Lags(NamedTuple):
    """Distances or times between all pairs of readings, as places among the few ``sizes``."""

    sizes: np.ndarray
    below: np.ndarray
    fraction: np.ndarray

    @classmethod
    def between(cls, points: np.ndarray) -> Lags:
        """``points`` is (n, dimensions)."""
        gaps = cdist(points, points)
        largest = max(float(gaps.max()), 1e-12)
        levels = _LEVELS * (1 - np.log(np.maximum(gaps / largest, _SHORTEST)) / np.log(_SHORTEST))
        sizes = largest * _SHORTEST ** (1 - np.arange(_LEVELS + 2) / _LEVELS)
        sizes[0] = 0.0
        below = levels.astype(np.intp)
        return cls(sizes=sizes, below=below, fraction=levels - below)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From a value at each of ``sizes`` to one for each pair."""
        return values.take(self.below) + self.fraction * np.diff(values).take(self.below)


class Decay(NamedTuple):
    """A correlation that falls with ``lags``, over the length that the parameter ``name`` gives."""

    name: str
    lags: Lags
    correlation: Callable[[np.ndarray], np.ndarray]

    def at(self, length: float) -> tuple[np.ndarray, np.ndarray]:
        """For each size of lag: the correlation, and the slope of its logarithm in that of the length."""
        here, longer = (np.maximum(self.correlation(self.lags.sizes / x), 1e-30) for x in (length, length * 1.0001))
        return here, np.log(longer / here) / np.log(1.0001)


class Component(NamedTuple):
    """One part of the covariance: the square of the parameter ``sd``, times ``pattern`` and each of ``decays``."""

    sd: str
    pattern: np.ndarray
    decays: tuple[Decay, ...] = ()


class Sample(NamedTuple):
    """Readings about their mean. ``known`` is the part of their covariance that has no parameters."""

    anomaly: np.ndarray
    known: np.ndarray
    components: list[Component]


@dataclass(frozen=True)
class DenseFit:
    values: dict[str, float]
    #: Minus the log likelihood, without the priors.
    nll: float
    #: Of the parameters' logarithms, in the order of ``values``. Zero for one at a bound.
    covariance: np.ndarray
    #: "lower" or "upper", for each parameter that stopped at a bound.
    at_bound: dict[str, str]
    #: The inverse of the first sample's covariance.
    precision: np.ndarray


class _Solved:
    """One sample at one set of values."""

    def __init__(self, sample: Sample, values: Mapping[str, float]) -> None:
        self._sample, self._values, self._parts = sample, values, []
        for component in sample.components:
            part = values[component.sd] ** 2 * component.pattern
            for decay in component.decays:
                part *= decay.lags.spread(decay.at(values[decay.name])[0])
            self._parts.append(part)
        self._factor, failed = linalg.lapack.dpotrf(sum(self._parts, sample.known).T, lower=True, overwrite_a=True)
        self.nll = np.inf
        if not failed:
            self._weights = linalg.cho_solve((self._factor, True), sample.anomaly, check_finite=False)
            self.nll = float(0.5 * sample.anomaly @ self._weights + np.log(np.diag(self._factor)).sum())

    @cached_property
    def precision(self) -> np.ndarray:
        half = linalg.lapack.dpotri(self._factor, lower=True)[0]
        return np.ascontiguousarray(half + half.T - np.diag(np.diag(half)))

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """The gradient in the parameters' logarithms, and the average information."""
        traces, pulls = [], []
        for component, part in zip(self._sample.components, self._parts, strict=True):
            traces.append(2 * np.vdot(self.precision, part))
            pulls.append(2 * (part @ self._weights))
            for decay in component.decays:
                slope = part * decay.at(self._values[decay.name])[1].take(decay.lags.below)
                traces.append(np.vdot(self.precision, slope))
                pulls.append(slope @ self._weights)
        pull = np.array(pulls)
        return 0.5 * (np.array(traces) - pull @ self._weights), 0.5 * pull @ self.precision @ pull.T


class _Point(NamedTuple):
    logs: np.ndarray
    solved: list[_Solved]
    nll: float
    objective: float


def fit_dense(
    samples: Sequence[Sample], beliefs: Mapping[str, Belief], start: Mapping[str, float] | None = None
) -> DenseFit:
    """The most probable parameters, by Newton's method on the average information (Gilmour et al. 1995).

    The samples are of the same fields, so they are not independent, and the mean of their log likelihoods is used.
    """
    names = [name for part in samples[0].components for name in (part.sd, *(decay.name for decay in part.decays))]
    median, log_sd, lower, upper = np.array([beliefs[name] for name in names]).T
    centre, lower, upper = np.log(median), np.log(np.maximum(lower, 1e-4 * median)), np.log(upper)

    def evaluate(logs: np.ndarray) -> _Point:
        logs = np.clip(logs, lower, upper)
        solved = [_Solved(sample, dict(zip(names, np.exp(logs), strict=True))) for sample in samples]
        nll = float(np.mean([one.nll for one in solved]))
        return _Point(logs, solved, nll, objective=nll + 0.5 * float((((logs - centre) / log_sd) ** 2).sum()))

    point = evaluate(np.log([(start or {}).get(name, beliefs[name].median) for name in names]))
    if not np.isfinite(point.objective):
        raise NoMode("the readings' covariance is not positive definite")
    for steps_left in range(_MAX_STEPS, -1, -1):
        gradients, informations = zip(*(one.derivatives() for one in point.solved), strict=True)
        gradient = np.mean(gradients, axis=0) + (point.logs - centre) / log_sd**2
        curvature = np.mean(informations, axis=0) + np.diag(1 / log_sd**2)
        held = ((point.logs <= lower) & (gradient >= 0)) | ((point.logs >= upper) & (gradient <= 0))
        covariance, free = np.zeros_like(curvature), np.ix_(~held, ~held)
        covariance[free] = np.linalg.inv(curvature[free])
        step = -covariance @ gradient
        if not steps_left or -0.5 * step @ gradient < _TOLERANCE:
            break
        step /= max(1.0, np.abs(step).max() / _MAX_STEP)
        trials = (evaluate(point.logs + length * step) for length in (1.0, 0.4, 0.1))
        if (better := next((trial for trial in trials if trial.objective < point.objective), None)) is None:
            break
        point = better
    return DenseFit(
        values=dict(zip(names, np.exp(point.logs).tolist(), strict=True)),
        nll=point.nll,
        covariance=covariance,
        at_bound={names[i]: "lower" if gradient[i] >= 0 else "upper" for i in np.flatnonzero(held)},
        precision=point.solved[0].precision,
    )
