"""The factorisation and the selected inverse, in dense blocks. A panel has a diagonal block D, and B below it."""

from __future__ import annotations

import numpy as np

from sstpref.compiled import kernel, pointer
from sstpref.laplace.sparse.blas import LEFT, LOWER, PLAIN, RIGHT, TRANSPOSED, dgemm, dpotrf, dsymm, dsyrk, dtrsm
from sstpref.laplace.sparse.layout import Layout
from sstpref.laplace.sparse.schedule import FINISH, LOAD, Schedule
from sstpref.laplace.sparse.threads import run_rounds, threads_for

# From this many columns on, skipping the upper triangle of an update is worth a second call.
_TRIANGLE = 32
# The inverse is gathered this many columns at a time, so that they are multiplied while they are in the cache.
_GATHERED = 128


def factorise(layout: Layout, schedule: Schedule, values: np.ndarray, factor: np.ndarray) -> bool:
    """Write a matrix's Cholesky factor into the panels ``factor``, and say whether it has one."""
    panels, threads = layout.panels, threads_for(schedule.step_rounds)
    scratch = np.empty((threads, panels["height"].max() * panels["width"].max()))
    structure = panels, layout.links, layout.positions, layout.lower.indptr, layout.places

    def run(thread: int, begin: int, end: int) -> bool:
        return _factorise(schedule.steps[begin:end], *structure, values, factor, scratch[thread])

    return run_rounds(run, schedule.step_rounds, threads)


def selected_inverse(layout: Layout, schedule: Schedule, factor: np.ndarray) -> np.ndarray:
    """The entries of the inverse on the matrix's own pattern."""
    panels, threads = layout.panels, threads_for(schedule.strip_rounds)
    scratch = np.empty((threads, panels["height"].max() * (2 * panels["width"].max() + _GATHERED)))
    inverse, result = np.empty(schedule.trunk_size + threads * schedule.stack_size), np.empty(layout.places.size)
    stacks = schedule.trunk_size + schedule.stack_size * np.arange(threads)
    kept = [schedule.inverse_start + stack * ~schedule.in_trunk for stack in stacks]
    structure = panels, layout.links, layout.positions, layout.lower.indptr, layout.places

    def run(thread: int, begin: int, end: int) -> bool:
        _invert(schedule.strips[begin:end], *structure, kept[thread], factor, inverse, result, scratch[thread])
        return True

    run_rounds(run, schedule.strip_rounds, threads)
    return result


@kernel
def _factorise(
    steps: np.ndarray,
    panels: np.ndarray,
    links: np.ndarray,
    positions: np.ndarray,
    indptr: np.ndarray,
    places: np.ndarray,
    values: np.ndarray,
    factor: np.ndarray,
    scratch: np.ndarray,
) -> bool:
    for index in range(steps.size):
        step = steps[index]
        panel = panels[step.panel]
        block, width, height = pointer(factor, panel.start), panel.width, panel.height
        if step.link == LOAD:
            for i in range(width * height):
                block[i] = 0.0
            for entry in range(indptr[panel.first], indptr[panel.first + width]):
                factor[places[entry]] = values[entry]
        elif step.link == FINISH:
            if dpotrf(LOWER, width, block, height):
                return False
            below = pointer(block, width)
            dtrsm(RIGHT, LOWER, TRANSPOSED, PLAIN, height - width, width, 1.0, block, height, below, height)
        else:
            link = links[step.link]
            source, at = panels[link.source], pointer(positions, link.positions)
            part, inner, stride = pointer(factor, source.start + link.begin), source.width, source.height
            depth, columns = stride - link.begin, link.end - link.begin
            # Rows that are neighbours in the target too are updated where they lie.
            in_place = at[depth - 1] - at[0] == depth - 1
            update = pointer(block, at[0] * (height + 1)) if in_place else pointer(scratch, 0)
            lead, keep = (height, 1.0) if in_place else (depth, 0.0)
            done = columns if columns >= _TRIANGLE else 0
            if done:
                dsyrk(LOWER, PLAIN, columns, inner, -1.0, part, stride, keep, update, lead)
            rest, target = pointer(part, done), pointer(update, done)
            dgemm(PLAIN, TRANSPOSED, depth - done, columns, inner, -1.0, rest, stride, part, stride, keep, target, lead)
            for j in range(0 if in_place else columns):
                target, column = pointer(block, at[j] * height), pointer(update, j * depth)
                for i in range(j, depth):
                    target[at[i]] += column[i]
    return True


@kernel
def _invert(
    strips: np.ndarray,
    panels: np.ndarray,
    links: np.ndarray,
    positions: np.ndarray,
    indptr: np.ndarray,
    places: np.ndarray,
    kept: np.ndarray,
    factor: np.ndarray,
    inverse: np.ndarray,
    result: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Takahashi's recursion. With Z the inverse on B's rows, B becomes W = -ZBD⁻¹, and D becomes D⁻ᵀ(D⁻¹ - BᵀW)."""
    for index in range(strips.size):
        strip = strips[index]
        panel = panels[strip.panel]
        height, width, columns = panel.height, panel.width - strip.begin, strip.end - strip.begin
        depth, corner = height - panel.width, strip.begin * (height + 1)
        d, top = pointer(factor, panel.start + corner), pointer(inverse, kept[strip.panel] + corner)
        b, w = pointer(d, width), pointer(top, width)
        scaled, known = pointer(scratch, 0), pointer(scratch, height * columns)
        for j in range(columns):
            target = pointer(top, j * height)
            for i in range(width + depth):
                target[i] = 0.0
            target[j] = 1.0
        dtrsm(LEFT, LOWER, PLAIN, PLAIN, width, columns, 1.0, d, height, top, height)
        dgemm(PLAIN, PLAIN, depth, columns, width, 1.0, b, height, top, height, 0.0, scaled, height)

        done = panel.width
        for number in range(panel.link, panel.link_end):
            link = links[number]
            at, ancestor = pointer(positions, link.positions), pointer(inverse, kept[link.target])
            lead, skipped, stride = height - done, link.begin - done, panels[link.target].height
            for j in range(link.end - link.begin):
                column, target = pointer(ancestor, at[j] * stride), pointer(known, (skipped + j) * lead + skipped)
                for i in range(j, height - link.begin):
                    target[i] = column[at[i]]
            size, rest = link.end - done, height - link.end
            if size >= _GATHERED or rest == 0:
                near_in, near_out = pointer(scaled, done - panel.width), pointer(w, done - panel.width)
                dsymm(LEFT, LOWER, size, columns, -1.0, known, lead, near_in, height, 1.0, near_out, height)
                if rest:
                    z, far_in, far_out = pointer(known, size), pointer(near_in, size), pointer(near_out, size)
                    dgemm(PLAIN, PLAIN, rest, columns, size, -1.0, z, lead, near_in, height, 1.0, far_out, height)
                    dgemm(TRANSPOSED, PLAIN, size, columns, rest, -1.0, z, lead, far_in, height, 1.0, near_out, height)
                done = link.end

        dgemm(TRANSPOSED, PLAIN, width, columns, depth, -1.0, b, height, w, height, 1.0, top, height)
        dtrsm(LEFT, LOWER, TRANSPOSED, PLAIN, width, columns, 1.0, d, height, top, height)
        found = pointer(inverse, kept[strip.panel] - panel.start)
        for entry in range(indptr[panel.first + strip.begin], indptr[panel.first + strip.end]):
            result[entry] = found[np.int64(places[entry])]
