"""The order of the unknowns, which decides how much a factor fills in. It depends on the pattern alone."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from sstpref.laplace.sparse.solvers import WITHOUT_PIVOTING
from sstpref.laplace.sparse.symbolic import Elimination, eliminate

try:
    import pymetis
except ImportError:  # It is installed only where it has wheels. Minimum degree gives the same fit, more slowly.
    pymetis = None  # type: ignore[assignment]

# A pattern with more entries than this is a mesh on which minimum degree loses, so it is not tried.
_LARGE_PATTERN = 150_000
# Operations for each entry of the pattern, over all factorisations, at which a dissection repays the search for it.
# Each further search has less to gain than the first.
_FIRST_SEARCH, _FURTHER_SEARCH = 25_000, 150_000
# METIS's options, in the order tried: how unequal two parts may be, in thousandths; passes of refinement; and the
# degree, in tenths of the mean, above which a node goes last. Tracks and fields in time make irregular graphs, on which
# the best of these can take a third of the worst's operations.
_DISSECTIONS = (
    {"ufactor": 400, "niter": 1, "pfactor": 50},
    {"ufactor": 600},
    {"ufactor": 400, "pfactor": 30},
    {"ufactor": 750, "pfactor": 100},
)


def choose_order(pattern: sp.csc_array, factorisations: int) -> Elimination:
    """The best order that is worth looking for, given about how many times a symmetric pattern will be factorised."""
    # A coefficient that touches every reading would slow the search, and belongs last in any case.
    is_dense = np.diff(pattern.indptr) > max(100.0, 10 * np.sqrt(pattern.shape[0]))
    sparse, dense = np.flatnonzero(~is_dense), np.flatnonzero(is_dense)
    graph = pattern[sparse][:, sparse] if dense.size else pattern
    if graph.nnz == sparse.size:
        return eliminate(pattern, np.concatenate([sparse, dense]))

    def completed(order: np.ndarray) -> Elimination:
        return eliminate(pattern, np.concatenate([sparse[order], dense]))

    if pymetis is None:
        return completed(_minimum_degree(graph))
    best = None if graph.nnz > _LARGE_PATTERN else completed(_minimum_degree(graph))
    for tried, options in enumerate(_DISSECTIONS):
        if best and factorisations * best.operations < graph.nnz * max(_FIRST_SEARCH, tried * _FURTHER_SEARCH):
            break
        found = completed(_dissection(graph, options))
        if best is None or found.operations < best.operations:
            best = found
    assert best is not None
    return best


def _minimum_degree(graph: sp.csc_array) -> np.ndarray:
    # SciPy offers the order only with a factor, so ask for an incomplete one that drops everything.
    dominant = sp.csc_array(graph * 1e-9 + sp.eye_array(graph.shape[0]))
    factor = spilu(dominant, drop_tol=0.5, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **WITHOUT_PIVOTING)
    return np.argsort(factor.perm_c)


def _dissection(graph: sp.csc_array, options: dict[str, int]) -> np.ndarray:
    """Nested dissection (Karypis and Kumar 1998). METIS wants the graph without its diagonal."""
    nodes, integer = np.arange(graph.shape[0] + 1), pymetis.zero_copy_dtype()
    neighbours = graph.indices[graph.indices != np.repeat(nodes[:-1], np.diff(graph.indptr))]
    adjacency = pymetis.CSRAdjacency((graph.indptr - nodes).astype(integer), neighbours.astype(integer))
    return np.asarray(pymetis.nested_dissection(adjacency, options=pymetis.Options(seed=0, **options))[0])
