"""A fit's report on its own health."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sstpref.geometry.projection import MAX_SCALE_ERROR
from sstpref.io.tracks.open import lost_counts
from sstpref.laplace.optimise import FLAT, TOLERANCE
from sstpref.models.fields.matern import practical_range
from sstpref.models.residuals import Residuals
from sstpref.models.stages import FEWEST_EDGES_IN_PHI, Stage
from sstpref.workflows.options import Options
from sstpref.workflows.prepare.data import positions
from sstpref.workflows.prepare.defaults import Specification
from sstpref.workflows.record import Check, check_row

MAX_DROPPED_SHARE = 0.2
#: Between sites that differ by one standard deviation of the field, the odds of a visit may differ by e to this power.
MAX_PREFERENCE = 2.5
#: At this SD of a logarithm, the mean is over seven times the median.
MAX_LOG_SPREAD = 2.0
#: When one of these vanishes, the data has said something, and the fit is sound.
_FINDINGS = {
    "sigma_beta": "behaviour is constant along each track",
    "sigma_track": "there is no error along the tracks",
    "sigma_heading": "the animals keep no heading of their own",
    "sigma_habitat": "no place draws the animals, apart from by its temperature",
    "tau": "there is no independent error",
    "sigma_selection": "the choice of sites has no pattern of its own",
}
_SIMPLER = "Hold a doubtful parameter with fixed= (--fix), use priors=True, or drop a term, such as along_track=False."


@dataclass(frozen=True)
class Evidence:
    """What the checks look at. ``final`` is the fit that makes the map."""

    specification: Specification
    options: Options
    ignorable: Stage
    final: Stage
    residuals: Residuals
    facts: Mapping[str, Any]

    @property
    def length_units(self) -> str:
        return "" if self.specification.readings.frame.projection.crs is None else " km"


def run_checks(evidence: Evidence) -> list[dict[str, Any]]:
    return [check_row(check) for group in _GROUPS for check in group(evidence)]


def _optimum(evidence: Evidence) -> Iterator[Check]:
    optimum, stages = evidence.final.optimum, {"the readings' fit": evidence.ignorable, "the fit": evidence.final}
    failed = [label for label, stage in stages.items() if not stage.optimum.converged]
    robust = " If a few fixes or readings are wild, use robust=True." * (evidence.options.family == "gaussian")
    yield (
        "convergence",
        not failed,
        f"{failed[-1]} stopped short of a maximum" if failed else "the likelihood reached a maximum",
        f"Do not rely on the standard errors. {_SIMPLER}{robust}",
    )
    yield (
        "gradient",
        optimum.remaining < TOLERANCE,
        f"one more step would raise the log likelihood by {optimum.remaining:.2g}",
        _SIMPLER,
    )
    least, name = optimum.least_curvature
    # A standard deviation that is already small may be anywhere near zero.
    harmless = name in _FINDINGS and least > -10 * FLAT
    sound = least >= FLAT or harmless
    yield (
        "curvature",
        sound,
        "every parameter that matters is determined" if sound else f"the data says next to nothing about {name}",
        f"Hold it at a plausible value with fixed={{'{name}': ...}} (--fix {name}=...), or add data.",
    )
    findings = {
        name: _FINDINGS.get(name, "its effect is a straight line")
        for name, side in optimum.at_bound.items()
        if side == "lower" and (name in _FINDINGS or name.startswith("sigma_smooth_"))
    }
    if "phi" in optimum.at_bound and evidence.final.assembled.surface.scales.is_at_limit(optimum.values["phi"]):
        findings["phi"] = "the field's range is min_range, and finer detail counts as along-track error"
    faults = {name: side for name, side in optimum.at_bound.items() if name not in findings}
    notes = [f"{name} is at its {side} bound" for name, side in faults.items()]
    notes += [f"{name} is at its least: {meaning}" for name, meaning in findings.items()]
    advice = [_BOUND_ADVICE.get(item, f"Hold {item[0]} with fixed= (--fix).") for item in faults.items()]
    yield "bounds", not faults, "; ".join(notes) or "no parameter is at a bound", " ".join(advice)


_BOUND_ADVICE = {
    ("sigma", "lower"): "The readings show no field beyond the mean. Use priors=True, or add data.",
    ("phi", "lower"): "The field varies faster than the mesh or the data resolves. Narrow the box, or use priors=True.",
    ("phi", "upper"): "The field looks like a slope. Add trend='plane', widen the box, or use priors=True.",
    ("sigma_beta", "upper"): "Behaviour changes at every step, which suggests wild fixes. Use robust='steps'.",
}


def _geometry(evidence: Evidence) -> Iterator[Check]:
    readings, surface = evidence.specification.readings, evidence.final.assembled.surface
    if (phi := evidence.final.optimum.values.get("phi")) is not None:
        edge, extent, units = surface.scales.edge, surface.scales.extent, evidence.length_units
        yield (
            "mesh",
            phi >= FEWEST_EDGES_IN_PHI * edge,
            f"{surface.operators.mesh.size:,} nodes; edges at the data are {edge:.3g}{units}, phi/{phi / edge:.1f}",
            f"The mesh is too coarse for the field. Set mesh_edge={phi / 5:.2g} (--mesh-edge), or narrow the box.",
        )
        reach = practical_range(phi, surface.operators.smoothness)
        yield (
            "range",
            reach <= extent,
            f"the field's range is {reach:.4g}{units}, and the data spans {extent:.4g}{units}",
            "The data is too small to show the field's range, so errors away from it are unsure. Add tracks from a "
            "wider area, or give a background= or trend='plane'.",
        )
    every = max(1, len(readings.points) // 5000)
    error = readings.frame.projection.scale_error(*(axis[::every] for axis in positions(readings.table)))
    yield (
        "projection",
        error <= MAX_SCALE_ERROR,
        f"distances at the data are wrong by up to {error:.1%}",
        "Fit smaller boxes, or give a crs= that suits the region.",
    )


def _residuals(evidence: Evidence) -> Iterator[Check]:
    observations, options = evidence.specification.observations, evidence.options
    drawn, sizes = evidence.residuals.drawn, np.abs(evidence.residuals.standardised)
    count, track = drawn.size, evidence.specification.readings.track
    if track is not None:
        same = np.diff(track.animal[evidence.specification.readings.observed]) == 0
        first, second, between = drawn[:-1][same], drawn[1:][same], "successive readings"
    else:
        from scipy.spatial import KDTree

        nearest = KDTree(observations.points).query(observations.points, k=[min(2, count)])[1][:, 0]
        apart = nearest != np.arange(count)
        first, second, between = drawn[apart], drawn[nearest[apart]], "neighbouring sites"
    correlation = float(first @ second / np.sqrt((first @ first) * (second @ second))) if first.size > 2 else 0.0
    noise = 4 / np.sqrt(max(first.size, 1))
    mend = "Use along_track=True, and no preset." if track is not None else "Add covariates, or use smoothness=1."
    spread = float(np.sqrt(np.mean(drawn**2)))
    overdispersed = spread > max(1.25, 1 + noise)
    yield (
        "residuals",
        abs(correlation) <= max(0.15, noise) and not overdispersed,
        f"residuals have standard deviation {spread:.2f}, and correlation {correlation:.2f} between {between}",
        "The readings vary more than the model allows, so its errors are too small. Free tau, or try another family."
        if overdispersed
        else f"The model leaves structure in the readings, so its errors are too small. {mend}",
    )
    if observations.family.quadratic:
        share = float(sizes.max() ** 2 / (sizes @ sizes))
        mend = "use robust=True (--robust both)" if options.family == "gaussian" else "try family='gamma'"
        yield (
            "outliers",
            sizes.max() < 6 or share < 0.1,
            f"the worst reading ({_identify(evidence, int(sizes.argmax()))}) is {sizes.max():.1f} standard deviations "
            f"from its neighbours, {share:.0%} of all misfit",
            f"One reading can bend the map. Remove it if it is a spike, or {mend}.",
        )


def _identify(evidence: Evidence, index: int) -> str:
    """A reading, in words that find it in the file."""
    readings = evidence.specification.readings
    row = readings.table.isel(obs=np.flatnonzero(readings.observed)[index])
    place = "at {:.7g}, {:.7g}".format(*map(float, positions(row)))
    if "track" in row and readings.frame.period is not None:
        place = f"from {row['track'].item()} at {np.datetime_as_string(row['time'].to_numpy(), 'm')}"
    return f"{float(row[readings.frame.response.name]):g} {place}"


def _sampling(evidence: Evidence) -> Iterator[Check]:
    facts, options, values = evidence.facts, evidence.options, evidence.final.optimum.values
    if options.sampling == "movement":
        if "alpha" not in values:
            detail = f"only {facts['steps']} usable steps, so sampling was ignored"
            yield "steps", False, detail, "Add tracks, or raise max_gap (--max-gap) if fixes are far apart in time."
        elif facts["zigzag_share"] > 0.6 + facts["steps"] ** -0.5:
            yield (
                "steps",
                False,
                f"{facts['zigzag_share']:.0%} of the steps turn back, which is not how an animal moves",
                "If the rows are of several animals, name their column with columns={'track': NAME} (--column). If the "
                "positions' error outweighs the steps, use location_error or a longer min_interval.",
            )
        else:
            share, where = facts["reversal_share"], _identify(evidence, facts["reversal_at"])
            yield (
                "steps",
                share < max(0.045, 12 / facts["steps"]) or options.robust in (True, "steps"),
                f"the sharpest dash out and back (reading {where}) is {share:.1%} of all the movement",
                "One bad fix can bend alpha. Use robust=True (--robust both), or lower max_speed.",
            )
    elif "alpha" in values and "sigma" in values and "field" in options.shared:
        strength = abs(values["alpha"]) * values["sigma"]
        error = facts["alpha_std_error"] * values["sigma"]
        moved = abs(facts["level_shift"]) / max(evidence.ignorable.optimum.values["sigma"], 1e-12)
        yield (
            "alpha",
            strength <= MAX_PREFERENCE and error <= 1 and moved <= 1.5,
            f"a site one field standard deviation higher is {np.exp(values['alpha'] * values['sigma']):.3g} times as "
            f"likely to be chosen, and the mean level moves by {moved:.2g} of them",
            "That preference is implausibly strong or unsure: the field may be explaining the survey's layout, not "
            "the response. AIC will favour it regardless. Choose by cross_validate (sstpref validate).",
        )


def _spread(evidence: Evidence) -> Iterator[Check]:
    if evidence.specification.observations.family.link == "log" and "sigma" in evidence.final.optimum.values:
        sigma = evidence.final.optimum.values["sigma"]
        yield (
            "spread",
            sigma <= MAX_LOG_SPREAD,
            f"the field's standard deviation is {sigma:.2g} on the log scale",
            "Away from the sites, the map and the total then rest on rare, huge values that nobody saw. Read the link "
            "layer instead. If the response varies wildly between close sites, add covariates or try family='gamma'.",
        )


def _prediction(evidence: Evidence) -> Iterator[Check]:
    if evidence.final is not evidence.ignorable:
        loss = evidence.residuals.criteria["lcpo"] - evidence.facts["ignorable_lcpo"]
        yield (
            "prediction",
            loss <= max(0.05, 4 / evidence.residuals.drawn.size),
            f"leaving out one reading at a time, the log score is {abs(loss):.3f} "
            f"{'worse' if loss > 0 else 'better'} than with sampling ignored",
            "The field is bending to explain where the sites are, at the cost of the readings. Compare the two models "
            "with cross_validate (sstpref validate) before you rely on the correction.",
        )


def _rows(evidence: Evidence) -> Iterator[Check]:
    readings = evidence.specification.readings
    lost = lost_counts(readings.dropped)
    share = sum(lost.values()) / (sum(lost.values()) + len(readings.points))
    chief = f", most often: {max(lost, key=lost.__getitem__)}" if lost else ""
    yield (
        "dropped",
        share <= MAX_DROPPED_SHARE,
        f"{share:.1%} of the selected rows could not be used{chief}",
        "See what was lost with sstpref inspect, and check the depth, its tolerance and the columns.",
    )


_GROUPS: tuple[Callable[[Evidence], Iterator[Check]], ...] = (
    _optimum,
    _geometry,
    _residuals,
    _sampling,
    _spread,
    _prediction,
    _rows,
)
