"""``Dataset.pref``. Methods import their workflow when called, since this module loads with xarray itself."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from sstpref.progress import Progress

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from sstpref.workflows.result.public import Fit


@xr.register_dataset_accessor("pref")
class PrefAccessor:
    """Fit tracks and surveys, and write, compare or plot the results."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def fit(self, grid: Any = None, *, freq: str | None = None, mask: Any = "auto", **options: Any) -> xr.Dataset:
        """Fit and map: ``estimate(**options).predict(grid, freq=freq, mask=mask)``.

        Examples
        --------
        >>> import sstpref
        >>> tracks, truth = sstpref.simulate(seed=1)
        >>> grid = tracks.pref.fit(grid=truth, preset="paper")
        >>> bool(grid.pref.parameters.loc["alpha", "lower"] > 0)
        True
        """
        from sstpref.workflows.estimate.run import fit_and_predict

        return fit_and_predict(self._dataset, grid, freq, mask, **options)

    def estimate(self, *, progress: Progress = None, **options: Any) -> Fit:
        """Fit the model. A check that fails is raised as a ``SstprefWarning``, with a next step.

        Parameters
        ----------
        sampling : {"movement", "ignorable", "point-process", "site-selection"}
            How the sites came to be: an animal's preferential walk (the default), without regard to the field
            (kriging), or by one of two survey designs.
        preset : {"paper"}, optional
            The published model: a constant mean, independent errors and no priors.
        fixed : dict
            Parameters to hold, on their natural scale: ``{"tau": 0.03}``.
        columns, source_crs, bbox, start, end
            As in ``open_tracks``.
        crs
            The projection in which distance is measured, by default UTM. It is also the CRS of bare x and y.
        trend : {"curved", "tilted", "latitude", "plane", "none"}
            For temperatures by default curved: quadratic in latitude, with a gentle slope to the east. Tilted has no
            curve, and latitude no eastward slope either.
        seasonal : bool
            An annual wave in the mean. By default on, for temperatures that span 45 days.
        covariates : list or dict
            Names of columns, or names with gridded fields: ``{"depth": "bathymetry.nc"}``.
        smooth : list
            The covariates whose effect is a smooth curve, not a line.
        background
            A gridded temperature, such as a climatology. The field is then its anomaly.
        along_track : bool
            An error that is correlated along each track and stays out of the map. On by default.
        min_range : float
            The least range of the field, in km; finer detail goes to the along-track error. By default up to 300.
        other_drift : bool
            Lets the animals drift for reasons other than temperature, so that those do not pass for a preference.
        robust : bool or {"readings", "steps"}
            Student-t errors, which a spike or a bad fix cannot bend.
        priors : bool or dict
            Penalised-complexity priors, by default only for thin data. ``{"range": (200, 0.05), "sigma": (3, 0.05)}``
            gives the chances of a range under 200 km and of a field SD over 3.
        smoothness : {1, 2}
            The Matérn field's. 2 for the gaussian family, and otherwise 1.
        temperature_offset : float
            c in the drift -α (T + c) ∇T. By default just enough to keep T + c positive.
        min_interval, max_gap, max_speed : float
            The shortest step in hours, the longest in days, and the fastest in m/s. By default from the data.
        location_error : float, "argos" or Dataset
            The positions' error in km, that of their Argos classes, or a reconstruction. The fit is then pooled over
            ``imputations`` draws of the paths (8), from ``seed``, run on ``scheduler`` or on ``workers`` processes.
        family : {"gaussian", "lognormal", "gamma", "poisson", "binomial", "bernoulli"}
            A survey's response.
        domain
            The study area, as a geometry or a vector file. ``outside`` says what to do with sites beyond it:
            ``"error"``, ``"drop"`` or ``"extend"``.
        area : str
            The column with each survey cell's size, which scales its effort and its share of a total.
        detection : float or (float, float)
            The chance that an animal is counted, and optionally its standard deviation.
        shared, selection_covariates, alpha_trend, field
            For surveys: what the choice of sites shares with the response (``["field"]``), covariates of its own,
            whether α varies as a plane, and whether there is a field at all.
        mesh_edge, max_nodes, mesh
            The finest edge in km, the most nodes, or a whole mesh as (nodes, triangles).
        solver : {"builtin", "cholmod", "superlu"}
            The first is the default, and the fastest.
        progress : callable
            Called with a line of text now and then: ``print``, say.
        """
        from sstpref.workflows.estimate.run import estimate

        return estimate(self._dataset, progress=progress, **options)

    def cross_validate(
        self, folds: int = 4, *, hold_out: str | None = None, progress: Progress = None, **options: Any
    ) -> xr.Dataset:
        """Refit without each fold in turn, and score the preferential and the ignorable model on it.

        Parameters
        ----------
        folds
            How many. Tracks go to them in turn, in the order of their names.
        hold_out : {"tracks", "blocks", "sites"}
            Whole animals, which is the default where there are several; or squares of the map, or single sites, dealt
            out at random from ``seed``.
        **options
            As in ``estimate``. The folds run on ``scheduler``, the active Dask client, or ``workers`` local processes.

        Returns
        -------
        xarray.Dataset
            ``rmse``, ``bias``, ``ignorance`` and ``coverage`` along ``model``, each held-out ``prediction``, and the
            verdict as ``.pref.summary``. ``.pref.plot()`` shows its calibration.
        """
        from sstpref.workflows.validate import cross_validate

        return cross_validate(self._dataset, folds, hold_out=hold_out, progress=progress, **options)

    def reconstruct(self, times: Any = None, social: Any = False, **options: Any) -> xr.Dataset:
        """Estimate the true paths behind noisy fixes, by the process convolution chain of Scharf et al. (2018).

        Parameters
        ----------
        times
            By default those of each track's fixes. Or a spacing such as ``"6h"``, or a list of times.
        social
            Estimate a tie through time between each pair of animals, so that each helps to place the others.
        ties
            Known ties from 0 to 1: a number for every pair, ``{("a", "b"): 0.8}``, or a table.
        shared : {"position", "velocity"}
            What tied animals have in common.
        tie_scale : float
            The time over which a tie changes, as a share of the whole period.
        location_error : float, "argos" or "estimate"
            A known SD in km, one by Argos class or ellipse (the default if the data has them), or one to find.
        outliers : bool
            Allow for wild fixes. Turn it off for clean GPS tracks.
        draws, samples, seed : int
            How many joint draws of the paths to return, how many posterior samples to take, and from which seed.
        crs, columns, progress
            As in ``estimate``.

        Returns
        -------
        xarray.Dataset
            Positions and ``radius_95`` on ``track`` and ``time``, and any ``tie`` with its interval.
        """
        from sstpref.workflows.paths.reconstruct import reconstruct

        return reconstruct(self._dataset, times=times, social=social, **options)

    @property
    def parameters(self) -> pd.DataFrame:
        """A map's estimates: ``estimate``, ``std_error``, ``lower``, ``upper`` and ``units``, by name."""
        from sstpref.workflows.dispatch import stored_parameters

        return stored_parameters(self._dataset)

    @property
    def checks(self) -> pd.DataFrame:
        """A map's checks: ``passed``, ``detail`` and ``advice``, by check."""
        from sstpref.workflows.dispatch import stored_checks

        return stored_checks(self._dataset)

    @property
    def summary(self) -> str:
        """The fit, the validation or the comparison in plain words."""
        from sstpref.workflows.dispatch import stored_summary

        return stored_summary(self._dataset)

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False, zarr_format: int = 2) -> Path:
        """Write a map as ``.nc``, ``.zarr`` or ``.tif``, or a reconstruction as ``.nc`` or ``.gpkg``.

        The file appears whole or not at all, and an existing one is kept unless ``overwrite`` is true.
        """
        from sstpref.workflows.dispatch import write

        return write(self._dataset, path, overwrite, zarr_format)

    def compare(self, reference: Any, **options: Any) -> xr.Dataset:
        """Score a map against SODA3 or another gridded temperature.

        Parameters
        ----------
        reference
            A file, a glob, a list of files, a Dataset or a DataArray. Only the part under the map is read.
        variable : str
            By default its temperature.
        depth : float
            By default the map's. The nearest level is used.
        time : str
            By default the map's own period; or ``"2020-02"``, ``"2020-01/2020-03"`` and the like.
        max_relative_error : float
            The data supports a cell whose ``relative_error`` is at most this, 0.5 by default.

        Returns
        -------
        xarray.Dataset
            ``bias``, ``rmse``, ``ignorance`` and ``coverage`` along ``model``, over the cells that the data supports;
            the same over all cells, ending in ``_all``; and the map ``difference``.
        """
        from sstpref.workflows.compare.scoring import compare

        return compare(self._dataset, reference, **options)

    def plot(self, *, tracks: Any = None, layer: Any = None, title: str | None = None) -> Figure:
        """Draw a map, tracks, a comparison, a validation or a reconstruction.

        ``tracks`` are drawn over a map or a comparison, and ``layer`` names the layers to draw, or a list of them.
        """
        from sstpref.workflows.dispatch import plot

        return plot(self._dataset, tracks=tracks, layer=layer, title=title)
