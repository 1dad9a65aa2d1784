"""Seals off Kerguelen in a simulated ocean, for the tutorial."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from sstpref.errors import InputError
from sstpref.workflows.studies.animals import swim
from sstpref.workflows.studies.ocean import simulate_ocean

READINGS_PER_DAY = 2
_BOX, _FIRST_DAY = (66, -55, 84, -46), "2024-01-01"
_SPEED_KM_PER_DAY = 45.0
# At the full strength of ``swim``, the seals would soon all line the cold edge of the box.
_STRENGTH = 0.25


def simulate_seals(
    *, seed: int = 0, tracks: int = 8, days: float = 50, preference: float = 1.0
) -> tuple[xr.Dataset, xr.Dataset]:
    """The tags' readings, and the true daily ``sst``. A positive ``preference`` is for colder water.

    >>> tracks, truth = simulate_seals(tracks=2, days=5)
    >>> tracks.sizes["obs"], dict(truth.sizes)
    (20, {'time': 5, 'lat': 36, 'lon': 72})
    """
    if seed < 0 or days <= 0 or not math.isfinite(preference):
        raise InputError("Give a seed of 0 or more, some readings, and a preference that is a finite number.")
    random = np.random.default_rng(seed)
    ocean = simulate_ocean(_BOX, _FIRST_DAY, math.ceil(days), random)
    readings = swim(
        ocean,
        taste="cold",
        strength=_STRENGTH * preference,
        animals=tracks,
        days=days,
        seed=random,
        speed=_SPEED_KM_PER_DAY,
        readings_per_day=READINGS_PER_DAY,
    )
    names = np.char.replace(readings["track"].to_numpy(), "animal", "seal")
    return readings.assign(track=("obs", names)).drop_attrs(deep=False), ocean.to_dataset()
