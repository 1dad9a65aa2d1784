"""What a model is made of: latent blocks, parameters, sparse Gaussian priors and small local terms."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from sstpref.laplace.parameters import Parameter

# Parameters by name, on their natural scale. They are complex while the engine takes a derivative.
Values = Mapping[str, Any]
Derivatives = tuple[np.ndarray, np.ndarray, np.ndarray]
COMPLEX_STEP = 1e-30
_RIDGE = 1e-8
LOG_TWO_PI = float(np.log(2 * np.pi))


@dataclass(frozen=True)
class Linear:
    """One linear function of the latent vector for each row: ``matrix @ u + offset + Σ parameter · shifts[parameter]``.

    The matrix may be narrower than the latent vector, whose later blocks it then does not see.
    """

    matrix: sp.csr_array
    offset: np.ndarray | float = 0.0
    shifts: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def picking(cls, indices: np.ndarray) -> Linear:
        """Row ``i`` is ``u[indices[i]]``."""
        return cls.on(sp.eye_array(indices.size, format="csr"), indices)

    @classmethod
    def on(cls, matrix: sp.sparray | np.ndarray, block: np.ndarray) -> Linear:
        """``matrix @ u[block]``."""
        local = sp.csr_array(matrix)
        shape = (local.shape[0], int(block.max(initial=-1)) + 1)
        return cls(sp.csr_array((local.data, block[local.indices], local.indptr), shape=shape))

    def widened(self, width: int) -> sp.csr_array:
        matrix = self.matrix
        return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width))

    def __add__(self, other: Linear) -> Linear:
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        shifts = {
            name: self.shifts.get(name, 0) + other.shifts.get(name, 0) for name in {**self.shifts, **other.shifts}
        }
        return Linear(self.widened(width) + other.widened(width), self.offset + other.offset, shifts)  # type: ignore[arg-type]

    def known(self, values: Values) -> Any:
        """The part that does not depend on the latent vector."""
        return self.offset + sum(values[name] * shift for name, shift in self.shifts.items())

    def __call__(self, latent: np.ndarray, values: Values) -> np.ndarray:
        return self.matrix @ latent[: self.matrix.shape[1]] + self.known(values)


class LocalTerm(ABC):
    """Many small pieces of the negative log density, each of which sees k linear functions of the latent vector.

    A subclass sets ``inputs`` and ``parameters`` and writes ``derivatives``. The engine gets every higher derivative
    from that by a complex step, so it must be analytic: no ``abs``, ``maximum`` or comparison, except on real parts.
    """

    inputs: Sequence[Linear]
    parameters: Sequence[str] = ()
    #: The curvature does not depend on the inputs, so it is assembled once for each set of parameters.
    quadratic = False
    #: ``exact=False`` gives another curvature than ``exact=True``.
    approximates = False

    @abstractmethod
    def derivatives(self, z: np.ndarray, values: Values, exact: bool) -> Derivatives:
        """Each piece's value (m), gradient (k, m) and curvature (k, k, m), at inputs ``z`` (k, m).

        With ``exact=False`` the curvature must be positive semi-definite: Gauss–Newton, say.
        """

    def solve(self, pulls: np.ndarray, curvature: np.ndarray, values: Values) -> np.ndarray:
        """The changes in the inputs that change the gradient by each of ``pulls`` (p, k, m), or NaN if none would.

        This takes each piece alone, which serves wherever a parameter only scales it. A chain has to do better.
        """
        sizes = np.sqrt(np.einsum("aam->am", curvature)) + 1e-150
        if len(sizes) == 1:
            return pulls / sizes**2
        # The ridge stands in for a pseudo-inverse, and what it has to supply is out of the curvature's reach.
        scaled = (curvature / sizes / sizes[:, None]).T + _RIDGE * np.eye(len(sizes))
        moves = np.linalg.solve(scaled, (pulls / sizes).T).T
        missed, whole = (np.square(part).sum(axis=(1, 2), keepdims=True) for part in (_RIDGE * moves, pulls / sizes))
        return np.where(missed <= _RIDGE * whole, moves / sizes, np.nan)


class GaussianPrior(ABC):
    """A zero-mean normal prior on a block, whose precision has a fixed sparse pattern."""

    block: np.ndarray
    #: The precision's entries on and below its diagonal, each once, counted from the start of the block.
    rows: np.ndarray
    columns: np.ndarray
    parameters: Sequence[str] = ()

    @abstractmethod
    def entries(self, values: Values) -> np.ndarray:
        """The precision at ``rows`` and ``columns``. Analytic, like ``LocalTerm.derivatives``."""

    @abstractmethod
    def multiply(self, x: np.ndarray, values: Values) -> np.ndarray:
        """The precision times a vector. Analytic too."""

    @abstractmethod
    def log_determinant(self, values: Values) -> tuple[float, dict[str, float]]:
        """The log-determinant of the precision, and its derivative in each parameter."""

    def solve(self, x: np.ndarray, values: Values) -> np.ndarray | None:
        """The covariance times each column of ``x``. It is optional, and saves most of a fit's evaluations."""
        return None


@dataclass
class Model:
    """A joint density under construction.

    ``penalties`` are negative log priors on the parameters, analytic like the terms.
    """

    size: int = 0
    blocks: dict[str, np.ndarray] = field(default_factory=dict)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    priors: list[GaussianPrior] = field(default_factory=list)
    terms: list[LocalTerm] = field(default_factory=list)
    penalties: list[Callable[[Values], Any]] = field(default_factory=list)

    def add_block(self, name: str, size: int) -> np.ndarray:
        """Lengthen the latent vector, and return the new indices."""
        self.blocks[name] = np.arange(self.size, self.size + size)
        self.size += size
        return self.blocks[name]

    def add_parameters(self, *parameters: Parameter) -> None:
        self.parameters.update({parameter.name: parameter for parameter in parameters})

    def latent_from(self, blocks: Mapping[str, np.ndarray]) -> np.ndarray:
        """A latent vector from named blocks, with zero for those that are not given."""
        latent = np.zeros(self.size)
        for name, indices in self.blocks.items():
            if name in blocks:
                latent[indices] = blocks[name]
        return latent


def nudged(values: Values, name: str) -> Values:
    """The values with a complex step in one of them."""
    return {**values, name: values[name] + 1j * COMPLEX_STEP}


def slope(result: Any) -> Any:
    """The derivative that a complex step leaves in a result."""
    return np.imag(result) / COMPLEX_STEP
