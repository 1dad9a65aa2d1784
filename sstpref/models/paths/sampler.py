"""Posterior samples of the parameters: Hamiltonian Monte Carlo, in turn with a Gibbs sweep over the outliers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, special

from sstpref.errors import FitError
from sstpref.models.paths import kalman
from sstpref.models.paths.model import INERTIA, Array, PathModel

CHAINS = 2
SAMPLES = 300
MAX_DISAGREEMENT = 1.2
# Chains that differ by much less than this in a tie, or in the log of a scale, agree for any practical purpose.
_TIE_FLOOR, _SCALE_FLOOR = 0.05, 0.02
_ROUNDS = 3
# The beta prior of the chance that a fix is an outlier, and that chance when the error is known.
_OUTLIER_PRIOR = (1.0, 50.0)
_RARE = 0.001
# Near 1/9 the error's variance becomes infinite, and sharp turns begin to pass for outliers.
_COMMONEST = 0.1
_ACCEPTANCE = 0.75
_LEAPS, _LEAPS_WITH_NETWORK = 3, 15


@dataclass(frozen=True)
class PathSamples:
    """Samples along the first axis, one chain after another."""

    parameters: Array
    levels: NDArray[np.int8]

    def thin(self, count: int) -> PathSamples:
        """At most ``count`` samples, evenly spread."""
        total = len(self.parameters)
        keep = np.linspace(0, total - 1, min(count, total)).round().astype(int)
        return PathSamples(self.parameters[keep], self.levels[keep])


def sample(
    model: PathModel,
    rng: np.random.Generator,
    samples: int = SAMPLES,
    outliers: bool = True,
    progress: Callable[[str], None] | None = None,
) -> PathSamples:
    """Run each chain from its own start, after a warm-up. Chains that disagree run on, for up to three rounds."""
    kept = -(-samples // CHAINS)
    warm_up = max(kept // 2, 40)
    report = progress or (lambda _: None)
    chains = []
    for number in range(CHAINS):
        report(f"Warming up: {number / CHAINS:.0%}")
        chain = _Chain(model, rng, outliers)
        for turn in range(warm_up):
            report(f"Warming up: {(number + turn / warm_up) / CHAINS:.0%}")
            chain.redraw_outliers()
            chain.adapt(*chain.leap(), reshape=turn in (warm_up // 5, 2 * warm_up // 5, 2 * warm_up // 3))
        chains.append(chain)
    history: list[list[tuple]] = [[] for _ in chains]
    for rounds in range(1, _ROUNDS + 1):
        for turn in range(kept):
            report(f"Sampling{'' if rounds == 1 else ' further'}: {turn / kept:.0%}")
            for chain, states in zip(chains, history, strict=True):
                chain.redraw_outliers()
                chain.leap()
                states.append((chain.parameters, chain.levels))
        parameters, levels = zip(*(state for states in history for state in states[::rounds]), strict=True)
        posterior = PathSamples(np.array(parameters), np.array(levels))
        if disagreement(model, posterior) <= MAX_DISAGREEMENT:
            break
    return posterior


def disagreement(model: PathModel, posterior: PathSamples) -> float:
    """The largest split R-hat of any scale, or of any tie at any time."""
    worst = split_r_hat(posterior.parameters[:, : model.scalars], _SCALE_FLOOR).max()
    if model.basis is not None:
        worst = max(worst, split_r_hat(np.array([model.ties(row) for row in posterior.parameters]), _TIE_FLOOR).max())
    return float(worst)


def split_r_hat(values: Array, floor: float) -> Array:
    """Along the first axis: near 1 if the halves of the chains agree, or differ by well under ``floor``."""
    length = len(values) // (2 * CHAINS)
    halves = np.stack([half[:length] for half in np.array_split(values, 2 * CHAINS)])
    within = halves.var(axis=1, ddof=1).mean(axis=0) + floor**2
    return np.sqrt(1.0 + halves.mean(axis=1).var(axis=0, ddof=1) / within)


class _Chain:
    def __init__(self, model: PathModel, rng: np.random.Generator, outliers: bool) -> None:
        self.model, self.rng, self.outliers = model, rng, outliers
        self.known_error = not model.fixes.class_doubt.any()
        self.levels = np.zeros(model.rows.seen.size, dtype=np.int8)
        self.parameters = np.concatenate([model.prior_mean, np.zeros(model.size - model.scalars)])
        self.leaps = _LEAPS if model.basis is None else _LEAPS_WITH_NETWORK
        self._find_start()
        self._set_metric(self._curvature())
        self.step, self.turns = 0.5, 0
        self.slopes: list[Array] = []

    def _density(self, parameters: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            value, slope = self.model.log_density(parameters, self.levels)
        return (value, slope) if np.isfinite(value + slope.sum()) else (-np.inf, np.zeros(slope.size))

    def _climb(self, start: Array, directions: Array, iterations: int) -> tuple[float, Array]:
        """Towards the mode, moving along the columns of ``directions`` only."""

        def loss(move: Array) -> tuple[float, Array]:
            value, slope = self._density(start + directions @ move)
            return min(-value, 1e30), -slope @ directions

        count = directions.shape[1]
        options = {"maxiter": iterations, "ftol": 1e-6}
        best = optimize.minimize(loss, np.zeros(count), jac=True, bounds=[(-6.0, 6.0)] * count, options=options)
        return -best.fun, start + directions @ best.x

    def _find_start(self) -> None:
        """Set gross outliers aside before they inflate the scales, then fit the scales and a constant network."""
        model = self.model
        directions = np.eye(model.size)[:, model.free[model.free < model.scalars]]
        steady = np.zeros((model.size, 0))
        if model.basis is not None:
            constant = np.linalg.solve(model.basis.T @ model.basis + np.eye(model.basis.shape[1]), model.basis.sum(0))
            steady = np.zeros((model.size, 2 * model.animals))
            steady[model.scalars :] = np.kron(constant[:, None], np.eye(2 * model.animals))
            # A ring wide enough to leave the animals all but independent.
            turn = 2 * np.pi * self.rng.permutation(model.animals) / model.animals
            ring = np.column_stack([np.cos(turn), np.sin(turn)]).ravel() / np.sin(np.pi / model.animals)
            self.parameters = self.parameters + steady @ ring
        for _ in range(2):
            self._sweep(_RARE)
        shift = np.eye(model.size)[INERTIA]
        climbs = [self._climb(self.parameters + change * shift, directions, 20) for change in (-1.5, 1.0)]
        value, self.parameters = max(climbs, key=lambda climb: climb[0])
        if not value > -1e30:
            raise FitError("The likelihood of the paths could not be evaluated. Check the positions and their errors.")
        if model.basis is not None:
            alone = np.concatenate([self.parameters[: model.scalars], np.zeros(model.size - model.scalars)])
            starts = [alone + steady @ self.rng.normal(0.0, 0.5, 2 * model.animals) for _ in range(3)]
            climbs = [self._climb(start, np.hstack([directions, steady]), 60) for start in starts]
            self.parameters = max(climbs, key=lambda climb: climb[0])[1]
        for _ in range(3):
            self.redraw_outliers()
            self.parameters = self._climb(self.parameters, directions, 10)[1]

    def _curvature(self) -> Array:
        free, nudge = self.model.free, 1e-4
        here = self._density(self.parameters)[1]
        there = np.array([self._density(self.parameters + move)[1] for move in nudge * np.eye(self.model.size)[free]])
        hessian = (here - there)[:, free] / nudge
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        return (vectors * np.abs(values)) @ vectors.T

    def _set_metric(self, information: Array) -> None:
        """Take ``information`` as the mass, made the same for any rotation of the latent space, as the density is."""
        scalars = int((self.model.free < self.model.scalars).sum())
        latent = information[scalars:, scalars:]
        either = (latent[::2, ::2] + latent[1::2, 1::2]) / 2
        self.mass = linalg.block_diag(information[:scalars, :scalars], np.kron(either, np.eye(2)))
        values, vectors = np.linalg.eigh(self.mass)
        self.scale = np.zeros((self.model.size, values.size))
        self.scale[self.model.free] = vectors / np.sqrt(np.maximum(values, 0.3))

    def _sweep(self, rate: float) -> None:
        if self.outliers:
            rows = self.model.rows
            series = rows.series(self.parameters, self.levels)
            self.levels = kalman.redraw_levels(series, rows.seen, self.levels, rate, self.rng)

    def redraw_outliers(self) -> None:
        """Each level is reached from the one below with the same chance, so that chance has a beta posterior."""
        raised, stopped = int(self.levels.sum()), int((self.levels < kalman.OUTLIER_LEVELS - 1).sum())
        shapes = (_OUTLIER_PRIOR[0] + raised, _OUTLIER_PRIOR[1] + stopped)
        below = special.betainc(*shapes, _COMMONEST)
        rate = special.betaincinv(*shapes, self.rng.random() * below) if below > 1e-100 else _COMMONEST
        self._sweep(_RARE if self.known_error else max(float(rate), 1e-12))

    def leap(self) -> tuple[float, list[Array]]:
        """One Hamiltonian proposal. Returns its chance of acceptance, and the gradients along it if accepted."""
        # A varied step lets the chain into, and out of, the narrow parts of the density.
        step = self.step * self.rng.uniform(0.4, 1.4)
        position = self.parameters
        value, slope = self._density(position)
        momentum = self.rng.standard_normal(self.scale.shape[1])
        energy, slopes, force = momentum @ momentum / 2 - value, [slope], slope @ self.scale
        for _ in range(self.leaps):
            momentum = momentum + step / 2 * force
            position = position + step * (self.scale @ momentum)
            value, slope = self._density(position)
            force = slope @ self.scale
            momentum = momentum + step / 2 * force
            gain = float(energy - (momentum @ momentum / 2 - value))
            if not gain > -200.0:
                return 0.0, slopes[:1]
            slopes.append(slope)
        acceptance = float(np.exp(min(gain, 0.0)))
        if self.rng.random() >= acceptance:
            return acceptance, slopes[:1]
        self.parameters = position
        return acceptance, slopes

    def adapt(self, acceptance: float, slopes: list[Array], reshape: bool) -> None:
        """Tune the step, and now and then the mass: the covariance of the gradient is the mean curvature."""
        self.turns += 1
        self.step = min(self.step * np.exp(1.5 * (acceptance - _ACCEPTANCE) / self.turns**0.6), 1.0)
        self.slopes += slopes
        if reshape:
            seen = np.array(self.slopes)[:, self.model.free]
            weight = len(seen) / (len(seen) + len(self.mass))
            self._set_metric(weight * seen.T @ seen / len(seen) + (1 - weight) * self.mass)
            self.slopes, self.turns = [], 2
