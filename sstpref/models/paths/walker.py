"""One chain of the sampler: its start, and its moves in the outliers, the spreads and everything else."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from sstpref.errors import FitError
from sstpref.models.paths import kalman
from sstpref.models.paths.layout import INERTIA, Array, Index
from sstpref.models.paths.metric import Curvature, Metric
from sstpref.models.paths.model import PathModel
from sstpref.models.paths.network import LinkNetwork
from sstpref.models.paths.pace import SPREAD_SCALE, SPREAD_SHAPE
from sstpref.models.paths.passes import OUTLIER_LEVELS

# The beta prior of the chance that a fix is an outlier, and that chance when the error is known.
_OUTLIER_PRIOR = (1.0, 50.0)
_RARE = 0.001
# Near 1/9 the error's variance becomes infinite, and sharp turns begin to pass for outliers.
_COMMONEST = 0.1
_FIRST_SPREAD = 0.4
_NO_LINK = -15.0
# A loss of log density along a trajectory from which it will not return.
_DIVERGED = 200.0
_STEP_RANGE = (0.6, 1.3)
# The SD of a proposal for a spread, in SDs of its target.
_REACH = 1.3


class Leap(NamedTuple):
    """A Hamiltonian proposal's chance of acceptance, the density where the chain then stands, and the forces met."""

    acceptance: float
    value: float
    slope: Array
    squared_force: Array


class _Survey(NamedTuple):
    """At one value of the spreads: their log density, each pace weight's log SD, and the proposal from there."""

    value: float
    log_sd: Array
    aim: Array
    reach: Array

    def log_chance(self, spreads: Array) -> float:
        return -float((np.log(self.reach) + 0.5 * ((spreads - self.aim) / self.reach) ** 2).sum())


class Walker:
    """The state of a chain. Each starts from its own random pace and network."""

    def __init__(self, model: PathModel, rng: np.random.Generator, outliers: bool) -> None:
        self.model, self.rng, self.outliers = model, rng, outliers
        self.known_error = not model.fixes.class_doubt.any()
        self.levels = np.zeros(model.rows.seen.size, dtype=np.int8)
        self.parameters = np.zeros(model.size)
        self.parameters[: model.scalars] = model.prior_mean
        self.parameters[model.first_spread :] = np.log(_FIRST_SPREAD)
        self._find_start()

    def density(self, parameters: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            value, slope = self.model.log_density(parameters, self.levels)
            return (value, slope) if np.isfinite(value + slope.sum()) else (-np.inf, np.zeros(slope.size))

    def _climb(self, start: Array, places: Index, iterations: int) -> tuple[float, Array]:
        """Towards the mode, moving the parameters at ``places`` only."""

        # A line search can back away from a high loss, but not from an infinite one.
        first = self.density(start)[0]
        if not np.isfinite(first):
            return first, start
        ceiling = abs(first) + _DIVERGED - first

        def moved(move: Array) -> Array:
            return start + np.bincount(places, move, start.size)

        def loss(move: Array) -> tuple[float, Array]:
            value, slope = self.density(moved(move))
            return min(-value, ceiling), -slope[places]

        options = {"maxiter": iterations, "ftol": 1e-6}
        # With bounds, the first step would be the whole gradient, and the search could end where that lands.
        best = optimize.minimize(loss, np.zeros(places.size), jac=True, method="L-BFGS-B", options=options)
        return -best.fun, moved(best.x)

    def _find_start(self) -> None:
        """Set gross outliers aside before they inflate the scales, fit the scales without ties, and then the rest."""
        model = self.model
        if isinstance(model.network, LinkNetwork):
            model.network_weights(self.parameters)[:] = model.network.uniform(_NO_LINK)
        for _ in range(2):
            self._sweep(_RARE)
        shift = 1.0 * (np.arange(model.size) == INERTIA)
        climbs = [self._climb(self.parameters + change * shift, model.free, 12) for change in (-1.5, 1.0)]
        value, self.parameters = max(climbs, key=lambda climb: climb[0])
        if not np.isfinite(value):
            raise FitError("The likelihood of the paths could not be evaluated. Check the positions and their errors.")
        weights = model.weights(self.parameters)
        weights[:] = self.rng.normal(0.0, 0.5, weights.shape) / np.sqrt(model.weight_precision(self.parameters))
        everything = np.concatenate([model.free, np.arange(model.scalars, model.first_spread)])
        for iterations in (50, 15, 15):
            self.parameters = self._climb(self.parameters, everything, iterations)[1]
            self.redraw_outliers()

    def _sweep(self, rate: float) -> None:
        if self.outliers:
            rows = self.model.rows
            series = rows.series(self.parameters, self.levels)
            self.levels = kalman.redraw_levels(series, rows.seen, self.levels, rate, self.rng)

    def redraw_outliers(self) -> None:
        """Each level is reached from the one below with the same chance, so that chance has a beta posterior."""
        raised, stopped = int(self.levels.sum()), int((self.levels < OUTLIER_LEVELS - 1).sum())
        shapes = (_OUTLIER_PRIOR[0] + raised, _OUTLIER_PRIOR[1] + stopped)
        below = special.betainc(*shapes, _COMMONEST)
        rate = special.betaincinv(*shapes, self.rng.random() * below) if below > 1e-100 else _COMMONEST
        self._sweep(_RARE if self.known_error else max(float(rate), 1e-12))

    def advance(self, curvature: Curvature, stiffness: Array, step: float, leaps: int) -> Leap:
        """One move of each kind."""
        self.redraw_outliers()
        # The metric follows the spreads, which the leaps leave alone.
        metric = Metric(self.model, curvature, self.model.weight_precision(self.parameters), stiffness)
        # A varied step lets the chain into, and out of, the narrow parts of the density.
        leap = self._leap(metric, step * self.rng.uniform(*_STEP_RANGE), leaps)
        if self.model.pace.size:
            self._stretch(curvature, leap.value, leap.slope)
            self._redraw_spreads()
        return leap

    def _leap(self, metric: Metric, step: float, leaps: int) -> Leap:
        """One Hamiltonian proposal for the scalars and the weights."""
        position = self.parameters
        value, slope = self.density(position)
        momentum, force = self.rng.standard_normal(metric.size), metric.force(slope)
        stay = Leap(acceptance=0.0, value=value, slope=slope, squared_force=force**2)
        energy, squares = momentum @ momentum / 2 - value, np.zeros(metric.size)
        for _ in range(leaps):
            momentum = momentum + step / 2 * force
            position = position + step * metric.move(momentum)
            value, slope = self.density(position)
            with np.errstate(all="ignore"):
                force = metric.force(slope)
                momentum = momentum + step / 2 * force
                gain = float(energy - (momentum @ momentum / 2 - value))
            if not gain > -_DIVERGED:
                return stay
            squares += force**2 / leaps
        acceptance = float(np.exp(min(gain, 0.0)))
        if self.rng.random() >= acceptance:
            return stay._replace(acceptance=acceptance)
        self.parameters = position
        return Leap(acceptance=acceptance, value=value, slope=slope, squared_force=squares)

    def _stretch(self, curvature: Curvature, value: float, slope: Array) -> None:
        """A Langevin proposal for the spreads, in which each pace weight keeps its size beside its posterior SD.

        This moves a spread quickly where the data says little about its weights, which :meth:`_redraw_spreads` cannot.
        """
        model, kind, spreads = self.model, self.model.pace.kind, slice(self.model.first_spread, None)
        information = curvature.blocks.diagonal(axis1=1, axis2=2)[:, : kind.size]

        def survey(parameters: Array, value: float, slope: Array) -> _Survey:
            logs, weights = parameters[spreads], model.pace_weights(parameters)
            precision = np.exp(-2.0 * logs)
            prior_share = precision[kind] / (precision[kind] + information)
            log_sd = -0.5 * np.log(precision[kind] + information)
            slopes = prior_share * (model.pace_weights(slope) * weights + 1.0) + weights**2 * precision[kind] - 1.0
            pull = np.bincount(kind, slopes.sum(axis=0)) + 2.0 * (SPREAD_SCALE * precision - SPREAD_SHAPE)
            bend = np.bincount(kind, ((1.0 - prior_share) * (2.0 - prior_share)).sum(axis=0))
            reach = _REACH / np.sqrt(bend + 4.0 * SPREAD_SCALE * precision + 2.0)
            return _Survey(
                value=value + log_sd.sum() - (2.0 * SPREAD_SHAPE * logs + SPREAD_SCALE * precision).sum(),
                log_sd=log_sd,
                aim=logs + reach * np.clip(reach * pull / 2.0, -2.0, 2.0),
                reach=reach,
            )

        here, proposal = survey(self.parameters, value, slope), self.parameters.copy()
        proposal[spreads] = self.rng.normal(here.aim, here.reach)
        model.pace_weights(proposal)[:] *= np.exp(survey(proposal, value, slope).log_sd - here.log_sd)
        there = survey(proposal, *self.density(proposal))
        gain = (
            there.value - here.value + there.log_chance(self.parameters[spreads]) - here.log_chance(proposal[spreads])
        )
        if -self.rng.exponential() < gain:
            self.parameters = proposal

    def _redraw_spreads(self) -> None:
        """Given the weights, a squared spread has an inverse gamma posterior."""
        model, kind = self.model, self.model.pace.kind
        squares = np.bincount(kind, (model.pace_weights(self.parameters) ** 2).sum(axis=0))
        variances = (SPREAD_SCALE + squares / 2) / self.rng.gamma(SPREAD_SHAPE + model.series * np.bincount(kind) / 2)
        self.parameters = np.concatenate([self.parameters[: model.first_spread], 0.5 * np.log(variances)])
