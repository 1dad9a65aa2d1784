"""The average information of Gilmour, Thompson and Cullis (1995): a curvature that costs one solve for each parameter.

A parameter changes each term's gradient by some g. With L that term's precision, and m the sum of every g on the latent
vector, the information is Σ gᵢᵀL⁻¹gⱼ - mᵢᵀH⁻¹mⱼ, halved for variances. In a normal model that is the mean of the
observed and the expected information. In any other it is that of the nearest normal model, and so only a guide.
"""

from __future__ import annotations

import numpy as np

from sstpref.laplace.joint import Joint, Point
from sstpref.laplace.terms import GaussianPrior, LocalTerm, Model, Values, nudged, slope

# The step of the penalties' differences, on the working scale.
_STEP = 1e-4


def average_information(joint: Joint, point: Point, names: list[str]) -> np.ndarray:
    """On the working scale, from ``joint`` and its factor at a mode. NaN for a parameter that it says nothing about.

    Those are the ones that multiply the latent vector, as a preference does, and those of a term that cannot ``solve``.
    """
    if not names:
        return np.zeros((0, 0))
    model, values = joint.model, joint.values
    shifts = {name for term in model.terms for linear in term.inputs for name in linear.shifts}
    normal: list[GaussianPrior | LocalTerm] = [*model.priors, *(term for term in model.terms if term.quadratic)]
    variances = {name for name in names if model.parameters[name].positive or any(name in p.parameters for p in normal)}
    known = np.array([(name in variances) != (name in shifts) for name in names])
    own, mixed = np.zeros((len(names),) * 2), np.zeros((len(names), model.size))

    for prior in model.priors:
        if used := [i for i, name in enumerate(names) if known[i] and name in prior.parameters]:
            block = point.latent[prior.block]
            pulls = np.array([slope(prior.multiply(block, nudged(values, names[i]))) for i in used])
            mixed[np.ix_(np.array(used), prior.block)] += pulls
            moves = prior.solve(pulls.T, values)
            own[np.ix_(used, used)] += np.nan if moves is None else pulls @ moves

    for term, stencil, z in zip(model.terms, joint.stencils, point.inputs, strict=True):
        scaling = [i for i, name in enumerate(names) if known[i] and name in term.parameters]
        shifting = [i for i, name in enumerate(names) if known[i] and any(name in x.shifts for x in term.inputs)]
        if not (used := scaling + shifting):
            continue
        curvature = term.derivatives(z, values, False)[2]
        pulls, moves = np.empty((len(used), *z.shape)), np.empty((len(used), *z.shape))
        for row, i in enumerate(used):
            moved = nudged(values, names[i])
            if i in scaling:
                pulls[row] = slope(term.derivatives(z, moved, False)[1])
            else:
                moves[row] = slope(stencil.known(moved))
                pulls[row] = np.einsum("abm,bm->am", curvature, moves[row])
            stencil.add_transposed(pulls[row], mixed[i])
        if scaling:
            moves[: len(scaling)] = term.solve(pulls[: len(scaling)], curvature, values)
        own[np.ix_(used, used)] += pulls.reshape(len(used), -1) @ moves.reshape(len(used), -1).T

    matrix = own - mixed @ joint.factor.solve(mixed.T)
    scales = np.array([model.parameters[n].stretch(values[n]) * (0.5 if n in variances else 1) ** 0.5 for n in names])
    matrix = (matrix + matrix.T) / 2 * np.outer(scales, scales) + _penalty_curvature(model, values, names)
    known &= np.isfinite(np.diag(matrix))
    return np.where(np.outer(known, known), matrix, np.nan)


def _penalty_curvature(model: Model, values: Values, names: list[str]) -> np.ndarray:
    """By differences of the gradient, and without its negative part: that may be as steep as it likes at a bound."""
    parameters = [model.parameters[name] for name in names]
    matrix = np.zeros((len(names),) * 2)
    for penalty in model.penalties:
        used = [i for i, name in enumerate(names) if np.iscomplexobj(penalty(nudged(values, name)))]
        if not used:
            continue
        places = [values]
        for p in (parameters[i] for i in used):
            places.append({**values, p.name: p.to_natural(p.to_working(values[p.name]) + _STEP)})
        gradients = np.array(
            [
                [slope(penalty(nudged(at, names[i]))) * parameters[i].stretch(at[names[i]]) for i in used]
                for at in places
            ]
        )
        block = (gradients[1:] - gradients[0]) / _STEP
        roots, axes = np.linalg.eigh((block + block.T) / 2)
        matrix[np.ix_(used, used)] += (axes * np.maximum(roots, 0.0)) @ axes.T
    return matrix
