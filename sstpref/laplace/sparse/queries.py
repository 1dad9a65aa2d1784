"""Exact covariances of linear functions of a normal vector, from the factor of its precision.

Functionals and rows are in the factor's order. They are taken in chunks, each of which visits only the panels that it
reaches, so a question about one corner of a large model costs little.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from sstpref.laplace.sparse.layout import Layout
from sstpref.laplace.sparse.threads import run_rounds, threads_for
from sstpref.laplace.sparse.triangular import Block, reach

# The most numbers that a chunk holds at once: 64 MB.
_CHUNK_ENTRIES = 8_000_000
# Right-hand sides in one solve. More would be no faster for each, and would widen the reach that all of them pay for.
_CHUNK_COLUMNS = 256
# Functionals in one chunk, where they share so few unknowns that those are solved for instead.
_CHUNK_SHARING = 4096


def covariance(layout: Layout, factor: np.ndarray, functionals: sp.csr_array, rows: np.ndarray) -> np.ndarray:
    """(H⁻¹Fᵀ)[rows]."""
    result, wanted = np.zeros((rows.size, functionals.shape[0])), reach(layout, rows)

    def run(thread: int, begin: int, end: int) -> bool:
        chunk = functionals[begin:end].tocoo()
        reached = reach(layout, chunk.col)
        block = Block(layout, factor, reached | wanted, chunk)
        block.forward(reached)
        block.backward(wanted)
        result[:, begin:end] = block.values[block.slot[rows]]
        return True

    rounds = [_chunks(layout, functionals, wanted, _CHUNK_COLUMNS)]
    run_rounds(run, rounds, threads_for(rounds))
    return result


def variances(layout: Layout, factor: np.ndarray, functionals: sp.csr_array) -> np.ndarray:
    """The diagonal of FH⁻¹Fᵀ."""
    result = np.zeros(functionals.shape[0])

    def run(thread: int, begin: int, end: int) -> bool:
        chunk = functionals[begin:end]
        touched = np.unique(chunk.indices)
        reached, shared = reach(layout, touched), touched.size < end - begin
        sides = sp.eye_array(chunk.shape[1], format="csr")[touched] if shared else chunk
        block = Block(layout, factor, reached, sides.tocoo())
        block.forward(reached)
        if shared:
            weights = chunk[:, touched]
            result[begin:end] = weights.multiply(weights @ (block.values.T @ block.values)).sum(axis=1)
        else:
            result[begin:end] = np.einsum("ij,ij->j", block.values, block.values)
        return True

    rounds = [_chunks(layout, functionals, np.zeros(layout.panels.size, bool), _CHUNK_SHARING, sharing=True)]
    run_rounds(run, rounds, threads_for(rounds))
    return np.maximum(result, 0.0)


def _chunks(
    layout: Layout, functionals: sp.csr_array, wanted: np.ndarray, longest: int, sharing: bool = False
) -> list[tuple[int, int]]:
    """Ranges of functionals, halved until each is within the limits."""
    count, chunks = functionals.shape[0], []
    pending = [(begin, min(begin + longest, count)) for begin in range(0, count, longest)]
    while pending:
        begin, end = pending.pop()
        touched = np.unique(functionals.indices[functionals.indptr[begin] : functionals.indptr[end]])
        columns = min(end - begin, touched.size) if sharing else end - begin
        # Sharing pays best in large chunks, which have the least rim.
        fits = columns <= _CHUNK_COLUMNS * (4 if 2 * columns < end - begin else 1)
        fits = fits and columns * layout.panels["width"][reach(layout, touched) | wanted].sum() <= _CHUNK_ENTRIES
        if fits or end - begin == 1:
            chunks.append((begin, end))
        else:
            pending += [(begin, (begin + end) // 2), ((begin + end) // 2, end)]
    return chunks
