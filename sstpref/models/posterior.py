"""What a fit knows about the surface, in the few arrays that predictions, draws and totals need."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sstpref.geometry.mesh import Location, Mesh
from sstpref.laplace.marginal import Marginal
from sstpref.laplace.optimise import Optimum
from sstpref.laplace.sparse.cholesky import Cholesky
from sstpref.models.fields.draws import RandomField
from sstpref.models.surface import Design, Surface

#: The six pairs of a triangle's corners.
_FIRST, _SECOND = np.array([0, 1, 2, 0, 0, 1]), np.array([0, 1, 2, 1, 2, 2])
_TWICE = np.array([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])
# A draw on the mesh is stretched by at most this much in variance. Past it, the mesh is too coarse to be believed.
_MAX_STRETCH = 1.3


class Prediction(NamedTuple):
    """The surface at some points, on the link scale."""

    mean: np.ndarray
    variance: np.ndarray
    #: The share of the field's variance that the data leaves unexplained.
    relative_error: np.ndarray
    mode: np.ndarray


class Directions(NamedTuple):
    """How the mode, and each free parameter, move along independent unit directions of parameter uncertainty."""

    latent: np.ndarray
    parameters: dict[str, np.ndarray]


def uncertain_directions(marginal: Marginal, optimum: Optimum) -> Directions:
    names, parameters = optimum.curvature.names, marginal.model.parameters
    if not names:
        return Directions(np.zeros((marginal.model.size, 0)), {})
    roots, axes = np.linalg.eigh(optimum.covariance)
    # The delta method is linear, so it means nothing over more than a unit of a logarithm.
    limits = np.where([parameters[name].positive for name in names], 1.5, np.inf)
    shrink = np.minimum(1.0, limits / np.sqrt(np.diag(optimum.covariance) + 1e-300))
    stretch = np.array([parameters[name].stretch(optimum.values[name]) for name in names])
    root = (stretch * shrink)[:, None] * axes * np.sqrt(np.maximum(roots, 0.0))
    slopes = marginal.mode_slopes(optimum.evaluation)
    return Directions(np.column_stack([slopes[name] for name in names]) @ root, dict(zip(names, root, strict=True)))


@dataclass(frozen=True, eq=False)
class Posterior:
    """The normal approximation to the field's nodes and then the mean's coefficients.

    Their covariance is ``loadings @ loadings.T``, from the coefficients and the parameters, plus that of the field
    given those. The latter has the precision ``precision``, in which the nodes come first.

    Attributes
    ----------
    latent_coefficients
        How many of the first loadings come from the coefficients.
    covariance, prior_covariance
        For each triangle's six pairs of corners: the field's given the data and the coefficients, and given nothing.
    """

    mesh: Mesh
    smoothness: int
    latent_coefficients: int
    values: dict[str, float]
    mode: np.ndarray
    mean: np.ndarray
    loadings: np.ndarray
    covariance: np.ndarray
    prior_covariance: np.ndarray
    precision: sp.coo_array

    @classmethod
    def from_fit(cls, marginal: Marginal, optimum: Optimum, surface: Surface, directions: Directions) -> Posterior:
        """Leaves ``marginal`` with another factor."""
        mesh, field, coefficients = surface.operators.mesh, surface.field, surface.coefficients
        evaluation, factor = optimum.evaluation, marginal.factor
        latent_loadings = np.column_stack(
            [_coefficient_loadings(marginal, optimum, coefficients.block), directions.latent]
        )
        # The skewness comes from the true curvature, so a model with a stand-in keeps its mode, as the paper does.
        skew = np.zeros_like(evaluation.skew) if marginal.joint.approximates else evaluation.skew
        table = np.zeros((mesh.size + len(coefficients.columns), 2 + latent_loadings.shape[1]))
        source = np.column_stack([evaluation.mode, evaluation.mode + skew, latent_loadings])
        table[: field.size] = source[field]
        table[mesh.size + np.flatnonzero(coefficients.is_latent)] = source[coefficients.block]
        for index in np.flatnonzero(~coefficients.is_latent).tolist():
            name = coefficients.columns[index].name
            table[mesh.size + index, :2] = optimum.values[name]
            table[mesh.size + index, 2 + coefficients.block.size :] = directions.parameters.get(name, 0.0)

        covariance = prior = np.zeros((len(mesh.triangles), 6))
        if field.size:
            first, second = field[mesh.triangles[:, _FIRST]], field[mesh.triangles[:, _SECOND]]
            entries = factor.locate(first.ravel(), second.ravel()).reshape(first.shape)
            covariance = evaluation.inverse[entries]
            for loading in latent_loadings[:, : coefficients.block.size].T:
                covariance -= loading[first] * loading[second]
            prior = marginal.prior_inverse(0, optimum.values)[entries]
        others = np.setdiff1d(np.arange(marginal.model.size), coefficients.block)
        precision = factor.lower_triangle(evaluation.precision).tocsr()[others][:, others].tocoo()
        mode, mean, loadings = (np.ascontiguousarray(part) for part in (table[:, 0], table[:, 1], table[:, 2:]))
        counts = surface.operators.smoothness, coefficients.block.size
        return cls(mesh, *counts, dict(optimum.values), mode, mean, loadings, covariance, prior, precision)

    @property
    def _field_variance(self) -> float:
        return self.values.get("sigma", 0.0) ** 2

    @cached_property
    def _factor(self) -> Cholesky:
        return Cholesky.of(self.precision)

    def _combine(self, interpolation: sp.csr_array, design: Design, table: np.ndarray) -> np.ndarray:
        return interpolation @ table[: self.mesh.size] + design.matrix @ table[self.mesh.size :]

    def _variances(self, where: Location) -> tuple[np.ndarray, np.ndarray]:
        """The mesh's own variance of the field at points, with the data and without."""
        products = where.weights[:, _FIRST] * where.weights[:, _SECOND] * _TWICE
        given, prior = (
            np.einsum("ij,ij->i", products, c[where.triangle]) for c in (self.covariance, self.prior_covariance)
        )
        return np.maximum(given, 0.0), prior

    def predict(self, where: Location, design: Design) -> Prediction:
        """Coarse triangles and the mesh's rim misstate the prior variance, so the mesh gives only the share left."""
        interpolation = self.mesh.interpolation(where)
        given, prior = self._variances(where)
        share = np.divide(given, prior, out=np.ones_like(prior), where=prior > 0)
        loadings = self._combine(interpolation, design, self.loadings)
        variance = share * self._field_variance + np.einsum("ij,ij->i", loadings, loadings)
        mean, mode = (self._combine(interpolation, design, table) + design.offset for table in (self.mean, self.mode))
        return Prediction(mean, variance, np.minimum(share, 1.0), mode)

    def draws(self, points: np.ndarray, designs: list[Design], random: np.random.Generator) -> Iterator[np.ndarray]:
        """Endless joint draws (designs, points), with the variances of ``predict``."""
        where = self.mesh.locate(points)
        interpolation = self.mesh.interpolation(where)
        given, prior = self._variances(where)
        wanted = np.divide(given, prior, out=np.ones_like(prior), where=prior > 0) * self._field_variance
        carried = np.minimum(wanted, _MAX_STRETCH * given)
        stretch = np.sqrt(np.divide(carried, given, out=np.zeros_like(given), where=given > 0))
        # Where the mesh cannot carry the variance the data has no say, and the stationary field makes up the rest.
        far = np.flatnonzero(wanted > carried)
        while True:
            field = np.zeros(len(points))
            if self._field_variance:
                field = stretch * (interpolation @ self._factor.draw(random)[: self.mesh.size])
            if far.size:
                corners = points[far].min(axis=0), points[far].max(axis=0)
                filler = RandomField(*corners, self.values["phi"], self.smoothness, random)
                field[far] += np.sqrt((wanted - carried)[far]) * filler(points[far])
            table = self.mean + self.loadings @ random.standard_normal(self.loadings.shape[1])
            yield np.array([field + self._combine(interpolation, design, table) + design.offset for design in designs])

    def total(self, points: np.ndarray, design: Design, terms: tuple[np.ndarray, ...]) -> tuple[float, float]:
        """The mean and variance of Σ g(η), from ``terms``: g, g′ and g″ at each point's mode.

        The mean is the epsilon correction of Thorson and Kristensen (2016) in closed form: the derivative of the
        Laplace approximation in ε, after ε Σ g is added to the log density. The variance is by the delta method.
        """
        value, slope, curvature = terms
        where = self.mesh.locate(points)
        interpolation, prediction = self.mesh.interpolation(where), self.predict(where, design)
        # The correction holds the parameters at their estimates.
        parameters = self._combine(interpolation, design, self.loadings[:, self.latent_coefficients :])
        variance = prediction.variance - (parameters**2).sum(axis=1)
        mean = value.sum() + slope @ (prediction.mean - prediction.mode) + 0.5 * curvature @ variance
        shared = slope @ self._combine(interpolation, design, self.loadings)
        spread = float(shared @ shared)
        if self._field_variance:
            pull = np.zeros(self.precision.shape[0])
            pull[: self.mesh.size] = interpolation.T @ slope
            spread += float(pull @ self._factor.solve(pull))
        return float(mean), spread


def _coefficient_loadings(marginal: Marginal, optimum: Optimum, block: np.ndarray) -> np.ndarray:
    """G such that GGᵀ is the part of the latent covariance that the coefficients explain."""
    if not block.size:
        return np.zeros((marginal.model.size, 0))
    columns = marginal.covariance_with(optimum.evaluation, block)
    return np.linalg.solve(np.linalg.cholesky(columns[block]), columns.T).T
