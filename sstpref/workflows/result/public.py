"""The fitted model, as users hold it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from sstpref.laplace.sparse.threads import single_threaded
from sstpref.workflows.record import PreferenceTest, check_table, parameter_table
from sstpref.workflows.result import predict
from sstpref.workflows.result import storage as fit_file
from sstpref.workflows.result.export import export
from sstpref.workflows.result.state import FitState
from sstpref.workflows.result.total import total


class Fit:
    """A fitted model. Get one from ``tracks.pref.estimate()`` or ``sstpref.load_fit``, and print it for a summary."""

    def __init__(self, fitted: FitState) -> None:
        self._fitted = fitted

    def __repr__(self) -> str:
        return self.summary

    @property
    def summary(self) -> str:
        """In plain words: the data, the evidence of preference, the estimates and the checks."""
        return str(self._fitted.record["summary"])

    @property
    def parameters(self) -> pd.DataFrame:
        """``estimate``, ``std_error``, the 95% limits ``lower`` and ``upper``, and ``units``, by name.

        A fixed parameter has a standard error of zero, and one that stopped at a bound has none.
        """
        return parameter_table(self._fitted.record["parameters"])

    @property
    def checks(self) -> pd.DataFrame:
        """``passed``, ``detail`` and ``advice``, by check."""
        return check_table(self._fitted.record["checks"])

    @property
    def converged(self) -> bool:
        return bool(self.checks.loc["convergence", "passed"])

    @property
    def preference_test(self) -> PreferenceTest | None:
        """The likelihood-ratio ``statistic`` against no preference, its ``degrees_of_freedom`` and ``p_value``.

        None if sampling was ignored or ``alpha`` was fixed.
        """
        test = self._fitted.record["preference_test"]
        return None if test is None else test.copy()

    @property
    def criteria(self) -> pd.DataFrame:
        """``dic``, ``effective_parameters``, ``lcpo`` and the leave-one-out ``mae`` of the response, by model.

        Lower is better.
        """
        return pd.DataFrame.from_dict(self._fitted.record["criteria"], orient="index").rename_axis("model")

    @property
    def tracks(self) -> xr.Dataset:
        """The rows that were fitted, with each reading's ``residual`` and each step's ``foraging`` weight."""
        return self._fitted.table.copy(deep=True)

    def predict(self, grid: Any = None, *, freq: str | None = None, mask: Any = "auto") -> xr.Dataset:
        """The map, as a mean over the fit's period.

        Parameters
        ----------
        grid
            ``"soda3"`` (the default for longitudes and latitudes), a spacing such as ``"0.25deg"`` or ``"10km"``, or a
            Dataset, DataArray or file whose horizontal coordinates the map takes.
        freq
            ``"MS"`` gives a layer for each month.
        mask
            Cells to leave missing: ``"land"`` (the default for temperatures), None, or polygons of your own.
        """
        with single_threaded():
            return predict.predict(self._fitted, grid, freq, mask)

    def predict_at(self, points: Any) -> xr.Dataset:
        """The layers at points, in their order, and ``observation_variance``: that of a new reading by another tag.

        ``points`` is a Dataset, a DataFrame, a GeoDataFrame or an array (n, 2). With a ``time``, each gets the value on
        its date, and otherwise the mean over the fit's period.
        """
        with single_threaded():
            return predict.predict_at(self._fitted, points)

    def sample(
        self, n: int, grid: Any = None, *, seed: int | None = None, freq: str | None = None, mask: Any = "auto"
    ) -> xr.Dataset:
        """``n`` joint draws of the map along ``draw``, for an interval on an area's mean or a front's position."""
        with single_threaded():
            return predict.sample(self._fitted, n, grid, seed, freq, mask)

    def total(self, polygon: Any = None) -> pd.Series:
        """The response summed over the survey's cells, or integrated over its domain, or over a polygon within them.

        An integral takes the response as a density per km². Returns the bias-corrected ``estimate``, its ``std_error``,
        ``lower`` and ``upper``, the uncorrected ``plug_in``, and ``ignorable`` with ``ignorable_std_error``.
        """
        with single_threaded():
            return total(self._fitted, polygon)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the fit as NetCDF, for ``sstpref.load_fit`` or ``sstpref predict``."""
        return fit_file.save(self._fitted, path, overwrite)

    def export(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the cleaned readings, their tracks and the mesh as layers of a GeoPackage."""
        return export(self._fitted, path, overwrite)


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that ``Fit.save`` wrote. It predicts exactly as it did."""
    return Fit(fit_file.load(path))
