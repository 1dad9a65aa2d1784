"""The work on a factor, cut into tasks that can run side by side.

The cuts depend on the pattern alone, and no two tasks of a round write to one place. So every number of threads does
the same sums in the same order, and gives the same bits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sstpref.compiled import kernel
from sstpref.laplace.sparse.layout import Layout, record
from sstpref.laplace.sparse.symbolic import starts
from sstpref.laplace.sparse.threads import Rounds

#: A step of the factorisation changes one panel: by a link from a finished panel, or in one of these two ways.
STEP, LOAD, FINISH = record("panel", "link"), -1, -2
#: A step of the inversion finds some columns of one panel.
STRIP = record("panel", "begin", "end")

# A factorisation with fewer operations is over before threads could help.
_SHARED_OPERATIONS = 3e8
# No subtree has more than this share of the operations. The panels above the subtrees are the trunk.
_SUBTREE_SHARE = 1 / 24
# A panel of the trunk is inverted in two halves, if it is this wide and its round has fewer than this many panels.
_WIDE, _FEW = 96, 4


class Schedule(NamedTuple):
    """Steps and strips, each with rounds of tasks. A task is a range of them, and in a round the longest come first."""

    steps: np.ndarray
    step_rounds: Rounds
    strips: np.ndarray
    strip_rounds: Rounds
    #: Where each panel of the inverse is kept. The trunk stays. A subtree needs only the path to the panel at hand, and
    #: keeps it in its thread's own stack.
    in_trunk: np.ndarray
    inverse_start: np.ndarray
    trunk_size: int
    stack_size: int


def plan(layout: Layout) -> Schedule:
    panels, parent = layout.panels, layout.parent
    widths, heights = panels["width"], panels["height"]
    areas, costs = widths * heights, widths * (heights - widths / 2) ** 2
    limit = _SUBTREE_SHARE * costs.sum() if costs.sum() > _SHARED_OPERATIONS else np.inf
    # Each has a last place, for the parent of the roots.
    level, inverse_start = np.zeros(panels.size + 1, np.int64), np.zeros(panels.size + 1, np.int64)
    _climb(parent, np.append(costs, 0.0), limit, np.append(areas, 0), level, inverse_start)
    level, inverse_start = level[:-1], inverse_start[:-1]
    in_trunk = level > 0
    stack_size = int((inverse_start + areas)[~in_trunk].max(initial=0))
    inverse_start[in_trunk] = starts(areas[in_trunk])

    # Neighbouring subtrees share a task, until it has its share of the operations.
    ends = in_trunk | (parent < 0) | in_trunk[parent]
    subtree = starts(ends)
    task = (starts(np.bincount(subtree, costs * ~in_trunk)) // (limit / 4)).astype(np.int64)[subtree]
    task[in_trunk] = np.flatnonzero(in_trunk)
    return Schedule(
        *_factorisation(layout, level, task),
        *_inversion(layout, level, task, costs),
        in_trunk,
        inverse_start,
        int(areas[in_trunk].sum()),
        stack_size,
    )


def _factorisation(layout: Layout, level: np.ndarray, task: np.ndarray) -> tuple[np.ndarray, Rounds]:
    """The subtrees come first. Then, in each round, the trunk takes the updates from what the last one finished."""
    panels, links, nodes = layout.panels, layout.links, np.arange(level.size)
    steps = np.zeros(2 * nodes.size + links.size, STEP)
    steps["panel"] = np.concatenate([nodes, links["target"], nodes])
    steps["link"] = np.concatenate([np.full(nodes.size, LOAD), np.arange(links.size), np.full(nodes.size, FINISH)])
    updated = np.minimum(level[links["source"]] + 1, level[links["target"]])
    rounds = np.concatenate([np.minimum(level, 1), updated, level])
    source, areas = panels[links["source"]], panels["width"] * panels["height"]
    updates = 2 * source["width"] * (links["end"] - links["begin"]) * (source["height"] - links["begin"])
    costs = np.concatenate([areas, updates, 2 * areas * panels["width"]])
    order = np.lexsort((steps["panel"], rounds))
    return steps[order], _tasks(rounds[order], task[steps["panel"][order]], costs[order])


def _inversion(layout: Layout, level: np.ndarray, task: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, Rounds]:
    """From the roots down: the trunk level by level, and then the subtrees."""
    widths, nodes = layout.panels["width"], np.arange(level.size)
    halved = (level > 0) & (widths >= _WIDE) & (np.bincount(level)[level] < _FEW)
    strips = np.zeros(nodes.size + halved.sum(), STRIP)
    strips["panel"] = np.append(nodes, nodes[halved])
    strips["begin"][nodes.size :] = widths[halved] // 2
    strips["end"] = np.append(np.where(halved, widths // 2, widths), widths[halved])
    strips = strips[np.lexsort((-strips["panel"], -level[strips["panel"]]))]
    nodes = strips["panel"]
    shares = (strips["end"] - strips["begin"]) / widths[nodes]
    return strips, _tasks(level[nodes], 2 * task[nodes] + (strips["begin"] > 0), costs[nodes] * shares)


def _tasks(rounds: np.ndarray, tasks: np.ndarray, costs: np.ndarray) -> Rounds:
    """Cut a sequence wherever its round or its task changes."""
    begins = np.flatnonzero((np.diff(rounds, prepend=-1) != 0) | (np.diff(tasks, prepend=-1) != 0))
    ends, found = np.append(begins[1:], rounds.size), {key: list[tuple[int, int]]() for key in rounds[begins].tolist()}
    for index in np.argsort(-np.add.reduceat(costs, begins), kind="stable"):
        found[int(rounds[begins[index]])].append((int(begins[index]), int(ends[index])))
    return list(found.values())


@kernel
def _climb(
    parent: np.ndarray, costs: np.ndarray, limit: float, areas: np.ndarray, level: np.ndarray, stacked: np.ndarray
) -> None:
    """Each panel's level, which is zero in the subtrees, and the entries above it in its subtree."""
    for node in range(parent.size):
        costs[parent[node]] += costs[node]
        if costs[node] > limit:
            level[node] += 1
            if level[parent[node]] < level[node]:
                level[parent[node]] = level[node]
    for node in range(parent.size - 1, -1, -1):
        if level[parent[node]] == 0:
            stacked[node] = stacked[parent[node]] + areas[parent[node]]
