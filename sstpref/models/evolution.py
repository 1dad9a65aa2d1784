"""Whether the readings show a field that evolves, and the mesh and the knots that it needs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sstpref.errors import InputError
from sstpref.geometry.grading import graded_mesh
from sstpref.models.dense import DenseFit, fit_dense
from sstpref.models.fields.evolving import EvolvingField, knots_for
from sstpref.models.fields.matern import practical_range
from sstpref.models.observations import Observations
from sstpref.models.pilot import MOST_READINGS, Pilot, error_beliefs
from sstpref.models.surface import Belief

#: The evolving field is rough, as weather and eddies are, and its precision then has the fewest entries.
SMOOTHNESS = 1
#: The least gain in the pilot's log likelihood over the same field frozen. Chance gives it under once in 100 times.
MIN_GAIN = 5.0
_MOST_SAMPLES = 4
#: The resolution that is aimed for.
EDGES_IN_RANGE, STEPS_IN_MEMORY = 4.0, 6.0
#: The default's allowance of operations for one factorisation grows with the readings, between two limits.
_OPERATIONS_A_READING, _FEWEST_OPERATIONS, _MOST_OPERATIONS = 3e6, 5e9, 1e11
#: The limits on a mesh and knots that the user asks for.
MAX_OPERATIONS, MAX_KNOTS = 1e12, 20_000
_USUAL_MEMORY = 15.0


@dataclass(frozen=True, kw_only=True)
class Evolution:
    """What the user asked of the evolving field. Unless it is ``required``, the data decides whether there is one."""

    required: bool = False
    edge: float | None = None
    step: float | None = None


class Plan(NamedTuple):
    field: EvolvingField
    edge: float
    #: The weak priors and the limits of the parameters.
    beliefs: Mapping[str, Belief]
    pilot: DenseFit


def plan_evolution(
    observations: Observations, wanted: Evolution, smoothness: int, fixed: Mapping[str, float]
) -> Plan | None:
    """None if the static field is enough. ``smoothness`` is the static field's."""
    days = observations.design.when
    assert isinstance(days, np.ndarray)
    beliefs = _beliefs(observations, days, smoothness) | error_beliefs(observations)
    for name in set(fixed) & set(beliefs):
        value = max(fixed[name], 1e-3 * beliefs[name].median)
        beliefs[name] = Belief(value, 1e-3, value, value)
    if wanted.edge and wanted.step:
        _lay_out(observations, wanted, phi=beliefs["phi_evolving"].median, memory=beliefs["memory"].median)
    count = int(np.clip(days.size // (2 * MOST_READINGS), 1, _MOST_SAMPLES))
    shifts, fields = (np.arange(count) + 0.5) / count, {"": smoothness, "_evolving": SMOOTHNESS}
    first = Pilot(observations, shifts[0])
    samples = [first.sample(fields, fading=True)]
    found = fit_dense(samples, beliefs)
    if not wanted.required and fit_dense([first.sample(fields)], beliefs, found.values).nll - found.nll < MIN_GAIN:
        return None
    if count > 1:
        samples += [Pilot(observations, shift).sample(fields, fading=True) for shift in shifts[1:]]
        found = fit_dense(samples, beliefs, found.values)
    field, edge = _lay_out(observations, wanted, phi=found.values["phi_evolving"], memory=found.values["memory"])
    return Plan(field=field, edge=edge, beliefs=beliefs, pilot=found)


def _beliefs(observations: Observations, days: np.ndarray, smoothness: int) -> dict[str, Belief]:
    """Two fields share out one variance, and a short record shows the static one poorly. These keep both in bounds."""
    extent, spread, span = observations.extent, observations.spread, float(np.ptp(days))
    least_range = max(practical_range(observations.min_phi, smoothness), extent / 100)
    usual_range = max(extent / 4, 1.5 * least_range)
    beliefs = {}
    for suffix, nu in (("", smoothness), ("_evolving", SMOOTHNESS)):
        median, lower, upper = np.array([usual_range, least_range, 3 * max(extent, usual_range)]) / practical_range(
            1, nu
        )
        beliefs[f"phi{suffix}"] = Belief(median, 1.0, lower, upper)
        beliefs[f"sigma{suffix}"] = Belief(0.6 * spread, 1.5, 0.002 * spread, 30 * spread)
    # A survey that returns each year can show no shorter memory than that.
    memory = max(min(_USUAL_MEMORY, span / 2), float(np.median(np.diff(np.unique(days)))))
    return {**beliefs, "memory": Belief(memory, 1.5, _finest_step(days), 10 * span)}


def _finest_step(days: np.ndarray) -> float:
    """A day, so that the sun's daily cycle is not taken for weather, unless the record is very short."""
    return min(1.0, float(np.ptp(days)) / 8)


def operations(nodes: int, knots: int) -> float:
    """About what one factorisation takes. Nested dissection cuts across time if the record is long, and else space."""
    return 1 / (1 / (12.0 * knots * nodes**3) + 1 / (130.0 * knots**3 * nodes**1.5))


def _lay_out(observations: Observations, wanted: Evolution, phi: float, memory: float) -> tuple[EvolvingField, float]:
    """The finest mesh and knots that are needed, or as near as the allowance comes. Also the mesh's edge."""
    points, days = observations.points, np.asarray(observations.design.when)
    reach, finest = practical_range(phi, SMOOTHNESS), _finest_step(days)
    allowance = float(np.clip(_OPERATIONS_A_READING * len(points), _FEWEST_OPERATIONS, _MOST_OPERATIONS))
    # On a ladder of sizes, rounding error in the pilot cannot change the mesh.
    usual_edge = 2 ** (np.round(4 * np.log2(min(reach, observations.extent) / EDGES_IN_RANGE)) / 4)
    usual_step = finest * max(1.0, np.floor(min(memory, np.ptp(days)) / STEPS_IN_MEMORY / finest))

    def coarsened(edge: float, step: float, keep: Evolution, limit: float) -> tuple[EvolvingField, float, bool]:
        """Whichever of the two is nearer its aim gives way. The last result says whether the limit was met."""
        mesh = None
        while True:
            if mesh is None:
                # A mesh that would be refused anyway is not built.
                mesh, built = graded_mesh(points, edge, phi, max_nodes=100_000, lean=True)
            knots = knots_for(days, step)
            within = operations(mesh.size, knots.size) <= limit and knots.size <= MAX_KNOTS and built == edge
            may_widen = keep.edge is None and edge < observations.extent
            may_lengthen = keep.step is None and knots.size > 2
            if within or not (may_widen or may_lengthen):
                return EvolvingField(mesh, SMOOTHNESS, knots, step), built, within
            # The cost falls with the sixth power of the edge, so the mesh gives way a little sooner.
            if may_widen and (not may_lengthen or (edge / usual_edge) ** 2 <= step / usual_step):
                edge, mesh = max(edge * 2**0.25, built), None
            else:
                step = float(np.ceil(1.2 * step)) if step >= 1 else 2 * step

    edge, step = wanted.edge or usual_edge, wanted.step or usual_step
    if wanted.edge is None and wanted.step is None:
        return coarsened(edge, step, wanted, allowance)[:2]
    field, built, within = coarsened(edge, step, Evolution(edge=edge, step=step), MAX_OPERATIONS)
    if within:
        return field, built
    usual_edge, usual_step = min(usual_edge, 2 * edge), min(usual_step, 2 * step)
    field, built, _ = coarsened(edge, step, Evolution(), MAX_OPERATIONS / 2)
    raise InputError(
        f"An evolving field with edges of {edge:.3g} and steps of {step:.3g} days is too large for this record. "
        f"evolving_edge={built:.3g} with evolving_step={field.step:.3g} (--evolving-edge, --evolving-step) would fit. "
        "Or leave both out, or narrow the box or the dates."
    )
