"""The preferential correlated random walk of Dinsdale and Salibian-Barrera (2019)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sstpref.geometry.grading import graded_mesh
from sstpref.laplace.optimise import Optimum
from sstpref.laplace.parameters import Parameter
from sstpref.laplace.terms import Linear, Model, Values
from sstpref.models.fields.matern import MaternOperators, MaternPrior
from sstpref.models.normal_terms import Normal, random_walk
from sstpref.models.sampling.base import Guess, Sampling
from sstpref.models.sampling.movement_step import Step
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
    """Animals that drift along the temperature's gradient while they forage.

    Attributes
    ----------
    readings
        Where every reading was taken.
    design, slopes
        The mean and its gradient where each step begins.
    offset
        c in equation 3.8.
    other_drift
        Adds drift that has nothing to do with temperature: see ``_add_other_drift``.
    freedom
        Makes the steps' errors Student-t.
    known_drift
        A velocity (2, m) that is explained already, and is taken from each step's.
    """

    steps: Steps
    readings: np.ndarray
    design: Design
    slopes: Sequence[Design]
    offset: float
    other_drift: bool = False
    freedom: float | None = None
    has_habitat: bool = True
    known_drift: np.ndarray | float = 0.0

    def __post_init__(self) -> None:
        self.points = np.empty((0, 2))
        self.starts = self.readings[self.steps.origin]
        self._first = np.diff(self.steps.animal, prepend=-1) != 0
        self._habitat: MaternOperators | None = None

    def add_to(self, model: Model, surface: Surface, guess: Guess, linked: bool) -> list[Coefficients]:
        steps, first = self.steps, self._first
        behaviour = model.add_block("behaviour", first.size)
        interval = np.diff(steps.arrival, prepend=0.0)
        model.terms += random_walk(behaviour, interval, first, "sigma_beta", _FIRST_BEHAVIOUR_SD)

        jerk = steps.duration * ((steps.velocity - steps.previous / 2) ** 2).mean(axis=0)
        size = max(float(np.sqrt(jerk.mean() if self.freedom is None else np.median(jerk))), 1e-9)
        root_duration = float(np.sqrt(np.median(steps.duration)))
        # Below ``still`` β barely moves over a whole track. Above its bound it is new at every step.
        still = 0.3 / (root_duration * np.sqrt(max(first.size / first.sum(), 4.0)))
        model.add_parameters(
            Parameter(
                "sigma_move", size, size / 1e3, size * 100, True, information=4 * first.size, units="{diffusion}"
            ),
            Parameter.deviation("sigma_beta", 0.2 / root_duration, still, 1.5 / root_duration, units="{rate}"),
        )
        other = (
            self._add_other_drift(model, surface, guess.values["phi"], size / root_duration) if self.other_drift else []
        )
        sensed = []
        if linked:
            level = surface.at(self.starts, self.design._replace(offset=self.design.offset + self.offset))
            sensed = [level, *surface.gradient(self.starts, self.slopes)]
        velocity = steps.velocity - self.known_drift
        term = Step(Linear.picking(behaviour), sensed, other, velocity, steps.previous, steps.duration, self.freedom)
        model.terms.append(term)
        if linked:
            model.add_parameters(self._preference(term, model.latent_from(guess.blocks), guess.values))
        return []

    def _add_other_drift(self, model: Model, surface: Surface, phi: float, speed: float) -> list[Linear]:
        """Each animal's own heading, plus the slope of an unseen habitat field with the temperature's scale.

        Real animals migrate, and gather at places, for reasons other than temperature. With only the temperature
        field to explain that, the fit finds a strong preference that is not there, and reshapes the map to steer the
        animals. The habitat field steers them just as well, so α is left with what the measured temperatures add.
        """
        deviation = partial(
            Parameter.deviation, start=speed / 2, small=speed / 4, upper=30 * speed, units="{length}/{time}"
        )
        heading, animal = model.add_block("heading", 2 * self._first.sum()), np.cumsum(self._first) - 1
        model.terms.append(Normal(Linear.picking(heading), sd="sigma_heading"))
        model.add_parameters(deviation("sigma_heading"))
        drift = [Linear.picking(axis[animal]) for axis in heading.reshape(2, -1)]
        if not self.has_habitat:
            return drift
        if self._habitat is None:
            mesh = graded_mesh(self.starts, max(2 * surface.scales.edge, phi / 3), phi)[0]
            self._habitat = MaternOperators(mesh, 2, surface.operators.solver)
        mesh = self._habitat.mesh
        habitat = model.add_block("habitat", mesh.size)
        model.priors.append(MaternPrior(self._habitat, habitat, "sigma_habitat", phi))
        model.add_parameters(deviation("sigma_habitat"))
        # A field of smoothness 2 has slopes of σ / (√2 φ), so this makes sigma_habitat a speed.
        interpolation = np.sqrt(2) * phi * mesh.interpolation(self.starts)
        slopes = (Linear.on(interpolation @ slope, habitat) for slope in mesh.node_gradients)
        return [own + slope for own, slope in zip(drift, slopes, strict=True)]

    def simpler(self) -> Movement | None:
        return replace(self, has_habitat=False) if self.other_drift and self.has_habitat else None

    def _preference(self, term: Step, latent: np.ndarray, values: Values) -> Parameter:
        """α, started and scaled by regressing the steps on the drift that the ignorable map implies."""
        z = np.array([linear(latent, values) for linear in term.inputs])
        residual, foraging, _ = term.residual(z, {"alpha": 0.0})
        level, weight = z[1], self.steps.duration / values["sigma_move"] ** 2
        drift = -foraging * level * z[2:4]
        # A smoothed map understates the slopes, and a flat one would give no scale at all.
        hidden = 0.05 * (foraging * level * values["sigma"] / values["phi"]) ** 2
        information = float(weight @ ((drift**2).sum(axis=0) + hidden)) + 1e-300
        start = -float(weight @ (drift * residual).sum(axis=0)) / information
        scale = max(abs(start) / 2, (8 if self.other_drift else 4) / np.sqrt(information))
        return Parameter("alpha", start, scale=scale, information=8.0, units="{preference}")

    def describe(self, model: Model, optimum: Optimum) -> tuple[dict[str, float], dict[str, np.ndarray]]:
        index, term = next((i, term) for i, term in enumerate(model.terms) if isinstance(term, Step))
        residual, foraging, _ = term.residual(optimum.evaluation.point.inputs[index], optimum.values)
        columns = {name: np.full(len(self.readings), np.nan) for name in ("foraging", "step_residual")}
        sizes = np.hypot(*residual) * np.sqrt(self.steps.duration) / optimum.values["sigma_move"]
        columns["foraging"][self.steps.origin], columns["step_residual"][self.steps.origin] = foraging, sizes
        # A bad fix shows as a dash out and straight back. A fit can bend to hide that, so look at the raw steps.
        steps = self.steps
        reversal = steps.duration * -(steps.velocity * steps.previous).sum(axis=0)
        total = steps.duration @ ((steps.velocity - steps.previous / 2) ** 2).sum(axis=0)
        return {
            "zigzag_share": float((reversal > 0).mean()),
            "reversal_share": max(reversal.max(), 0.0) / total,
            "reversal_at": steps.origin[reversal.argmax()],
        }, columns
