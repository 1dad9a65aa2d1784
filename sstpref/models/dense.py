"""A normal model with a dense covariance, and the most probable values of its parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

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


@dataclass(frozen=True)
class DenseFit:
    values: dict[str, float]
    #: Minus the log likelihood, without the priors.
    nll: float
    #: The inverse of the covariance.
    precision: np.ndarray


class _Point(NamedTuple):
    logs: np.ndarray
    nll: float
    objective: float
    factor: np.ndarray
    weights: np.ndarray
    parts: list[np.ndarray]


def fit_dense(
    anomaly: np.ndarray,
    known: np.ndarray,
    components: list[Component],
    beliefs: Mapping[str, Belief],
    start: Mapping[str, float] | None = None,
) -> DenseFit:
    """The most probable parameters, by Newton's method on the average information (Gilmour et al. 1995).

    ``known`` is the part of the covariance that has no parameters, such as that of a linear mean.
    """
    names = [name for part in components for name in (part.sd, *(decay.name for decay in part.decays))]
    median, log_sd, lower, upper = np.array([beliefs[name] for name in names]).T
    centre, lower, upper = np.log(median), np.log(np.maximum(lower, 1e-4 * median)), np.log(upper)

    def evaluate(logs: np.ndarray) -> _Point:
        values, parts = dict(zip(names, np.exp(logs), strict=True)), []
        for component in components:
            part = values[component.sd] ** 2 * component.pattern
            for decay in component.decays:
                part *= decay.lags.spread(decay.at(values[decay.name])[0])
            parts.append(part)
        factor, failed = linalg.lapack.dpotrf(sum(parts, known).T, lower=True, overwrite_a=True)
        if failed:
            return _Point(logs, np.inf, np.inf, factor, anomaly, parts)
        weights = linalg.cho_solve((factor, True), anomaly, check_finite=False)
        nll = float(0.5 * anomaly @ weights + np.log(np.diag(factor)).sum())
        return _Point(logs, nll, nll + 0.5 * float((((logs - centre) / log_sd) ** 2).sum()), factor, weights, parts)

    def newton_step(point: _Point, inverse: np.ndarray) -> tuple[np.ndarray, float]:
        values, traces, pulls = dict(zip(names, np.exp(point.logs), strict=True)), [], []
        for component, part in zip(components, point.parts, strict=True):
            traces.append(2 * np.vdot(inverse, part))
            pulls.append(2 * (part @ point.weights))
            for decay in component.decays:
                slope = part * decay.at(values[decay.name])[1].take(decay.lags.below)
                traces.append(np.vdot(inverse, slope))
                pulls.append(slope @ point.weights)
        pull = np.array(pulls)
        gradient = 0.5 * (np.array(traces) - pull @ point.weights) + (point.logs - centre) / log_sd**2
        curvature = 0.5 * pull @ inverse @ pull.T + np.diag(1 / log_sd**2)
        free = ~(((point.logs <= lower) & (gradient > 0)) | ((point.logs >= upper) & (gradient < 0)))
        step = np.zeros(len(names))
        step[free] = -np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
        return step / max(1.0, np.abs(step).max() / _MAX_STEP), -0.5 * float(step @ gradient)

    first = np.log([(start or {}).get(name, beliefs[name].median) for name in names])
    point = evaluate(np.clip(first, lower, upper))
    if not np.isfinite(point.objective):
        return DenseFit(dict(zip(names, median.tolist(), strict=True)), np.inf, np.eye(anomaly.size))
    for _ in range(_MAX_STEPS):
        half = linalg.lapack.dpotri(point.factor, lower=True)[0]
        inverse = np.ascontiguousarray(half + half.T - np.diag(np.diag(half)))
        step, gain = newton_step(point, inverse)
        trials = (evaluate(np.clip(point.logs + length * step, lower, upper)) for length in (1.0, 0.4, 0.1))
        better = next((t for t in trials if t.objective < point.objective), None) if gain > _TOLERANCE else None
        if better is None:
            break
        point = better
    values = dict(zip(names, np.exp(point.logs).tolist(), strict=True))
    return DenseFit(values=values, nll=point.nll, precision=inverse)
