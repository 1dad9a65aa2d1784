"""``Dataset.pref``. Methods import their workflow when called, since this module loads with xarray itself."""

from __future__ import annotations

import xarray as xr


@xr.register_dataset_accessor("pref")
class PrefAccessor:
    """Fit tracks, and write, compare or plot maps."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset
