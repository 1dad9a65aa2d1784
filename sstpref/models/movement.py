"""The preferential correlated random walk of Dinsdale and Salibian-Barrera (2019)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sstpref.laplace.optimise import Optimum
from sstpref.laplace.parameters import Parameter
from sstpref.laplace.terms import Linear, Model
from sstpref.models.families import logistic
from sstpref.models.gaussian import random_walk
from sstpref.models.sampling import Guess, Sampling
from sstpref.models.step import Step
from sstpref.models.surface import Coefficients, Design, Surface

# A short track has no mode without a proper prior on its first β.
_FIRST_BEHAVIOUR_SD = 3.0


class Steps(NamedTuple):
    """Steps in order of animal and time. Each begins at the reading ``origin``; velocities are (2, m)."""

    origin: np.ndarray
    animal: np.ndarray
    arrival: np.ndarray
    duration: np.ndarray
    velocity: np.ndarray
    previous: np.ndarray


@dataclass
class Movement(Sampling):
    """``design`` and ``slopes`` are the mean and its gradient where each step begins; ``offset`` is c in equation 3.8."""

    steps: Steps
    readings: np.ndarray
    design: Design
    slopes: Sequence[Design]
    offset: float
    freedom: float | None = None

    def add_to(self, model: Model, surface: Surface, guess: Guess | None) -> list[Coefficients]:
        steps = self.steps
        count = steps.origin.size
        behaviour = model.add_block("behaviour", count)
        first = np.diff(steps.animal, prepend=-1) != 0
        interval = np.diff(steps.arrival, prepend=0.0)
        model.terms += random_walk(behaviour, interval, first, "sigma_beta", _FIRST_BEHAVIOUR_SD)

        jerk = steps.duration * ((steps.velocity - steps.previous / 2) ** 2).mean(axis=0)
        size = max(float(np.sqrt(jerk.mean() if self.freedom is None else np.median(jerk))), 1e-9)
        typical = float(np.median(steps.duration))
        # Below ``still`` β barely moves over a whole track. Above the bound it is new at every step.
        still = 0.3 / np.sqrt(typical * max(count / first.sum(), 4.0))
        model.add_parameters(
            Parameter("sigma_move", size, size / 1e3, size * 100, True, information=4 * count, units="{diffusion}"),
            Parameter.deviation(
                "sigma_beta", 2 * still, still, 1.5 / np.sqrt(typical), information=3.0, units="{rate}"
            ),
        )
        inputs = [Linear.picking(behaviour)]
        if guess is not None:
            starts = self.readings[steps.origin]
            inputs.append(surface.at(starts, self.design._replace(offset=self.design.offset + self.offset)))
            inputs += surface.gradient(starts, self.slopes)
            model.add_parameters(self._preference(inputs, model.latent_from(guess.blocks), guess))
        model.terms.append(Step(inputs, steps.velocity, steps.previous, steps.duration, self.freedom))
        return []

    def _preference(self, inputs: list[Linear], latent: np.ndarray, guess: Guess) -> Parameter:
        """α, started and scaled by regressing the steps on the drift that the ignorable map implies."""
        steps, values = self.steps, guess.values
        behaviour, level, *gradient = (linear(latent, values) for linear in inputs)
        foraging, weight = logistic(behaviour), steps.duration / values["sigma_move"] ** 2
        drift = -foraging * level * np.array(gradient)
        unexplained = steps.velocity - (1 - foraging) * steps.previous
        # A smoothed map understates the slopes, and a flat one would give no scale at all.
        hidden = 0.05 * (foraging * level * values.get("sigma", 0.0) / values.get("phi", 1.0)) ** 2
        information = float(weight @ ((drift**2).sum(axis=0) + hidden)) + 1e-300
        start = float(weight @ (drift * unexplained).sum(axis=0)) / information
        scale = max(abs(start) / 2, 3 / np.sqrt(information))
        information = min(0.5 * information * scale**2, 30.0)
        return Parameter("alpha", start, scale=scale, information=information, units="{preference}")

    def describe(self, model: Model, optimum: Optimum) -> tuple[dict[str, float], dict[str, np.ndarray]]:
        term, z = next(
            pair for pair in zip(model.terms, optimum.evaluation.point.inputs, strict=True) if isinstance(pair[0], Step)
        )
        assert isinstance(term, Step)
        residual = term.residual(z, optimum.values)[0]
        columns = {name: np.full(len(self.readings), np.nan) for name in ("foraging", "step_residual")}
        sizes = np.hypot(*residual) * np.sqrt(self.steps.duration) / optimum.values["sigma_move"]
        columns["foraging"][self.steps.origin], columns["step_residual"][self.steps.origin] = logistic(z[0]), sizes
        return {"largest_step_share": float(sizes.max() ** 2 / (sizes @ sizes)), "largest_step": sizes.max()}, columns
