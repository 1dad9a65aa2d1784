"""The compiled passes behind :mod:`.kalman`: the filter forwards, and the smoother and the gradient backwards.

The filter leaves the smoother a few vectors for each row, in ``kept``: the covariance of the state with the row's
signal; for a gradient, with that signal's velocity; and for a gradient in the design, with each animal's position.

Each pass has two compiled forms. With ``sizes`` of None it is for lone tracks with round errors: the commonest case,
in which every inner loop has a known length and is unrolled.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sstpref.compiled import inlined, kernel, subroutine
from sstpref.models.paths.lanes import LANES, load, store, window
from sstpref.models.paths.states import STATES, Array, add, carry, clear, dot

# An outlier of level k has its error SD multiplied by 3**k, and so its variance by INFLATION[k].
OUTLIER_LEVELS = 9
INFLATION = 9.0 ** np.arange(OUTLIER_LEVELS)
SIGNAL, VELOCITY, POSITIONS = range(3)
# Rows of working memory beside the state's mean and covariance.
SPARE_ROWS = 4
# The numbers of animals, axes and columns, and the width of :mod:`.states`.
Sizes = tuple[int, int, int, int]
LONE: Sizes = (1, 1, 2, LANES)


@kernel
def forward(sizes: Sizes | None, series: tuple, steps: tuple, work: Array, filtered: tuple) -> float:
    """The log likelihood. ``filtered`` gets ``kept`` and, just before each row, its means and the signal's variance.

    ``steps`` holds the transitions, and the channel and first lane of each part of the coupling that is not zero.
    """
    animals, axes, columns, width = LONE if sizes is None else sizes
    step, start, design, direction, coupling, cell, noise, values = series
    (moves, added, coupled), (memory, means, variance) = steps, filtered
    channels, size, each = animals * axes, STATES * width, len(memory) // len(step)
    kept = window(memory, 0, len(memory), size)
    # The mean and the covariance of the state.
    m, p = window(work, 0, columns, size), window(work, columns, STATES * channels, size)
    log_likelihood = 0.0
    for k in range(len(step)):
        if start[k] > 0.0:
            clear(m, 0, columns)
            clear(p, 0, len(p))
            for i in range(channels):
                p[4 * i, i] = start[k]
        elif step[k] > 0.0:
            carry(m, p, moves, k, False)
        for part in range(len(coupled) if start[k] > 0.0 or step[k] > 0.0 else 0):
            i, j = coupled[part, 0], coupled[part, 1]
            drive = load(coupling, cell[k] * channels + i, j)
            for a in range(STATES):
                for b in range(STATES):
                    store(p, 4 * i + a, b * width + j, load(p, 4 * i + a, b * width + j) + added[k, a, b] * drive)

        here, signal = k * each, 0.0
        clear(kept, here, each)
        for what in range(each):
            state = 1 if what == VELOCITY else 0
            first, last = (0, animals) if what < POSITIONS else (what - POSITIONS, what - POSITIONS + 1)
            for animal in range(first, last):
                share = design[k, animal] if what < POSITIONS else 1.0
                for axis in range(axes if share != 0.0 else 0):
                    i, weight = animal * axes + axis, share * direction[k, axis]
                    add(kept, here + what, weight, p, 4 * i + state)
                    for z in range(columns):
                        means[here + what, z] += weight * m[z, state * width + i]
        for animal in range(animals):
            for axis in range(axes):
                signal += design[k, animal] * direction[k, axis] * kept[here, animal * axes + axis]
        variance[k] = 0.0 if signal < 0.0 else signal

        precision = 1.0 / (variance[k] + noise[k])
        if precision != 0.0:
            log_likelihood += 0.5 * columns * math.log(precision / (2.0 * math.pi))
            for z in range(columns):
                error = values[k, z] - means[here, z]
                log_likelihood -= 0.5 * error * error * precision
                add(m, z, error * precision, kept, here)
            for i in range(channels):
                for a in range(STATES):
                    add(p, 4 * i + a, -precision * kept[here, a * width + i], kept, here)
    return log_likelihood


@subroutine
def _draw_level(noise: float, others: float, squared: float, columns: int, odds: Array, uniform: float) -> int:
    """An outlier level, given the squared distance from the other rows' prediction and that prediction's variance.

    The first row of ``odds`` is the prior of the levels, and the second is working memory.
    """
    # Densities are relative to that of the widest level, so that they cannot all underflow.
    mass, least = 0.0, squared / (others + noise * INFLATION[OUTLIER_LEVELS - 1])
    for level in range(OUTLIER_LEVELS):
        precision = 1.0 / (others + noise * INFLATION[level])
        height = precision if columns == 2 else math.sqrt(precision)
        mass += odds[0, level] * height * math.exp(0.5 * (least - squared * precision))
        odds[1, level] = mass
    level = 0
    while level < OUTLIER_LEVELS - 1 and odds[1, level] < uniform * mass:
        level += 1
    return level


@inlined
def _add_coupling_slope(d_coupling: Array, first: int, coupled: Any, added: Array, k: int, r: Array, n: Array) -> None:
    """Add what the step of row ``k`` says of its cell's coupling, which begins at row ``first`` of ``d_coupling``."""
    columns, width = len(r), r.shape[1] >> 2
    for part in range(len(coupled)):
        i, j = coupled[part, 0], coupled[part, 1]
        slopes = load(d_coupling, first + i, j)
        for b in range(STATES):
            for a in range(STATES):
                inner = -1.0 * columns * load(n, 4 * i + a, b * width + j)
                for z in range(columns):
                    inner = inner + r[z, a * width + i] * load(r, z, b * width + j)
                slopes = slopes + 0.5 * added[k, a, b] * inner
        store(d_coupling, first + i, j, slopes)


@kernel
def backward(
    sizes: Sizes | None, series: tuple, steps: tuple, work: Array, filtered: tuple, sweep: tuple, results: tuple
) -> None:
    """Fill ``results``: the mean and variance at each prediction row, and as much of the gradient as ``kept`` allows.

    ``sweep`` holds outlier levels, their odds and uniform dice. Given dice, the levels are redrawn in place, one row
    at a time with the paths integrated out. A sampler that conditioned on a path could not let go of an outlier
    through which that path ran.
    """
    animals, axes, columns, width = LONE if sizes is None else sizes
    step, start, design, direction, coupling, cell, noise, values = series
    (moves, added, coupled), (memory, means, variance), (levels, odds, dice) = steps, filtered, sweep
    mean, remaining, d_step, d_start, d_design, d_coupling, d_noise = results
    channels, size, each = animals * axes, STATES * width, len(memory) // len(step)
    kept = window(memory, 0, len(memory), size)
    # The slope and the curvature of the later rows' log likelihood, in the state's mean.
    r, n = window(work, 0, columns, size), window(work, columns, STATES * channels, size)
    # The row's weights on the positions; its smoothed residual times its precision; the change in r for a unit of
    # that; and the slope of the log likelihood in the covariance of the state with the row's signal.
    spare = len(r) + len(n)
    seen, surprise = window(work, spare, 1, size), window(work, spare + 1, 1, size)
    pull, lever = window(work, spare + 2, 1, size), window(work, spare + 3, 1, size)
    stretch = 0.0
    for k in range(len(step) - 1, -1, -1):
        if k + 1 == len(step) or start[k + 1] > 0.0:
            clear(r, 0, columns)
            clear(n, 0, len(n))
            stretch = 0.0

        # Smooth the row by the later ones.
        here, precision = k * each, 1.0 / (variance[k] + noise[k])
        explained, squared = 0.0, 0.0
        for i in range(channels):
            for a in range(STATES):
                product = dot(n, 4 * i + a, kept, here)
                pull[0, a * width + i] = -product * precision
                explained += product * kept[here, a * width + i]
        for z in range(columns):
            mean[k, z] = means[here, z] + dot(r, z, kept, here)
            surprise[0, z] = (values[k, z] - mean[k, z]) * precision
            squared += surprise[0, z] * surprise[0, z]
        remaining[k] = variance[k] - explained
        # The reciprocal of the row's variance given every other row.
        alone = precision + explained * precision * precision

        # Make it one of the later rows.
        if precision > 0.0:
            for animal in range(animals):
                for axis in range(axes):
                    i, weight = animal * axes + axis, design[k, animal] * direction[k, axis]
                    seen[0, i] = weight
                    add(n, 4 * i, weight, pull, 0)
                    for z in range(columns):
                        r[z, i] += weight * surprise[0, z]
            for j in range(0, width, LANES):
                weights = load(seen, 0, j)
                store(pull, 0, j, load(pull, 0, j) + alone * weights)
            for j in range(0, width, LANES):
                weights = load(seen, 0, j)
                for i in range(channels):
                    for a in range(STATES):
                        store(n, 4 * i + a, j, load(n, 4 * i + a, j) + pull[0, a * width + i] * weights)

        # Redraw its level. A change of its noise is a change of rank one to what the earlier rows see.
        if precision > 0.0 and len(dice):
            usual, others = noise[k] / INFLATION[levels[k]], 1.0 / alone - noise[k]
            level = _draw_level(usual, 0.0 if others < 0.0 else others, squared / alone / alone, columns, odds, dice[k])
            if level != levels[k]:
                levels[k] = level
                change = usual * INFLATION[level] - noise[k]
                weight = change / (1.0 + change * alone)
                for z in range(columns):
                    add(r, z, -weight * surprise[0, z], pull, 0)
                for i in range(channels):
                    for a in range(STATES):
                        add(n, 4 * i + a, -weight * pull[0, a * width + i], pull, 0)

        # Its part of the gradient.
        if each > VELOCITY:
            d_noise[k] = 0.5 * (squared - columns * alone)
            clear(lever, 0, 1)
            add(lever, 0, -1.0 * columns, pull, 0)
            for z in range(columns):
                add(lever, 0, surprise[0, z], r, z)
            for what in range(VELOCITY, each):
                slope = dot(kept, here + what, lever, 0)
                for z in range(columns):
                    slope += surprise[0, z] * means[here + what, z]
                if what == VELOCITY:
                    # A longer step delays this row and all later ones, each of which moves with its velocity.
                    stretch += slope
                else:
                    d_design[k, what - POSITIONS] = slope
            if k + 1 < len(step) and start[k + 1] == 0.0 and cell[k + 1] != cell[k]:
                # It also delays each later change in the noise that enters the last lag.
                for i in range(channels):
                    for j in range(channels):
                        slope = -columns * n[4 * i + 3, 3 * width + j]
                        for z in range(columns):
                            slope += r[z, 3 * width + i] * r[z, 3 * width + j]
                        change = coupling[cell[k] * channels + i, j] - coupling[cell[k + 1] * channels + i, j]
                        stretch += 0.5 * slope * change
            d_step[k] = stretch
            if start[k] > 0.0 or step[k] > 0.0:
                _add_coupling_slope(d_coupling, cell[k] * channels, coupled, added, k, r, n)
            for i in range(channels if start[k] > 0.0 else 0):
                for z in range(columns):
                    d_start[k] += 0.5 * (r[z, i] * r[z, i] - n[4 * i, i])

        if step[k] > 0.0:
            carry(r, n, moves, k, True)
