"""Rubin's rules: one answer from several fits, each to a draw of the positions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Pooled(NamedTuple):
    estimate: np.ndarray
    variance: np.ndarray
    #: The part of the variance that comes from the differences between the fits.
    between: np.ndarray


def pooled(estimates: ArrayLike, variances: ArrayLike) -> Pooled:
    """Over the first axis. One fit alone comes back as it is.

    >>> [float(part) for part in pooled([1.0, 3.0], [0.5, 0.5])]
    [2.0, 3.5, 3.0]
    """
    values = np.asarray(estimates, dtype=float)
    count = len(values)
    between = (1 + 1 / count) * values.var(axis=0, ddof=int(count > 1))
    return Pooled(estimate=values.mean(axis=0), variance=np.asarray(variances).mean(axis=0) + between, between=between)
