"""The options of a fit, checked before any work starts."""

from __future__ import annotations

import difflib
import math
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from sstpref.errors import InputError

_CHOICES: dict[str, tuple[Any, ...]] = {
    "sampling": ("movement", "ignorable", "point-process", "site-selection"),
    "preset": (None, "paper"),
    "family": ("gaussian", "lognormal", "gamma", "poisson", "binomial", "bernoulli"),
    "trend": (None, "none", "latitude", "tilted", "curved", "plane"),
    "seasonal": (None, True, False),
    "along_track": (None, True, False),
    "other_drift": (None, True, False),
    "robust": (False, True, "readings", "steps"),
    "smoothness": (None, 1, 2),
    "field": (True, False),
    "alpha_trend": (True, False),
}
_POSITIVE = ("mesh_edge", "max_nodes", "max_gap", "max_speed", "imputations")
_SURVEYS = ("point-process", "site-selection")
# These say where a fit runs, and change nothing in its result.
_PLUMBING = ("scheduler", "workers")
MAX_NODES = 500_000
MAX_IMPUTATIONS = 100


@dataclass(frozen=True)
class Options:
    """What ``estimate`` takes; ``PrefAccessor.estimate`` describes each. None leaves the choice to the data."""

    sampling: str = "movement"
    preset: str | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)
    covariates: Mapping[str, Any] = field(default_factory=dict)
    crs: Any = None
    columns: Mapping[str, str] | None = None
    source_crs: Any = None
    bbox: Sequence[float] | None = None
    start: Any = None
    end: Any = None
    trend: str | None = None
    seasonal: bool | None = None
    background: Any = None
    smooth: Sequence[str] = ()
    along_track: bool | None = None
    other_drift: bool | None = None
    robust: bool | str = False
    priors: bool | Mapping[str, Sequence[float]] | None = None
    smoothness: int | None = None
    min_range: float | None = None
    temperature_offset: float | None = None
    min_interval: float | None = None
    max_gap: float | None = None
    max_speed: float | None = None
    location_error: Any = None
    imputations: int = 8
    seed: int = 0
    scheduler: Any = None
    workers: int | None = None
    family: str = "gaussian"
    domain: Any = None
    outside: str = "error"
    area: str | None = None
    detection: float | Sequence[float] | None = None
    shared: Sequence[str] = ("field",)
    selection_covariates: Mapping[str, Any] = field(default_factory=dict)
    alpha_trend: bool = False
    mesh_edge: float | None = None
    max_nodes: int | None = None
    mesh: Any = None
    solver: str | None = None
    field: bool = True

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Options:
        """From a user's keywords.

        >>> Options.parse({"samplng": "ignorable"})
        Traceback (most recent call last):
        sstpref.errors.InputError: There is no option 'samplng'. Did you mean 'sampling'?
        """
        known = [item.name for item in fields(cls)]
        for name in given:
            if name not in known:
                close = difflib.get_close_matches(name, known, 1)
                remedy = f"Did you mean {close[0]!r}?" if close else f"The options are: {', '.join(known)}."
                raise InputError(f"There is no option {name!r}. {remedy}")
        options = {name: value for name, value in given.items() if value is not None}
        for name in ("covariates", "selection_covariates"):
            if name in options and not isinstance(options[name], Mapping):
                options[name] = dict.fromkeys(_names(name, options[name]))
        options.update({name: _names(name, options[name]) for name in ("smooth", "shared") if name in options})
        if not options.get("field", True):
            options.setdefault("shared", ())
        return cls(**options)

    def __post_init__(self) -> None:
        for name, choices in {**_CHOICES, "outside": ("error", "drop", "extend")}.items():
            if getattr(self, name) not in choices:
                listed = ", ".join(repr(choice) for choice in choices if choice is not None)
                raise InputError(f"{name} is {getattr(self, name)!r}. Choose from: {listed}.")
        self._check_numbers()
        self._check_together()

    def _check_numbers(self) -> None:
        for name in _POSITIVE:
            value = getattr(self, name)
            _require(
                value is None or (_is_real(value) and value > 0), f"{name} is {value!r}. Give a number above zero."
            )
        for name in ("min_interval", "min_range", "seed"):
            value = getattr(self, name)
            _require(value is None or (_is_finite(value) and value >= 0), f"{name} is {value!r}. Give zero or more.")
        offset = self.temperature_offset
        _require(offset is None or _is_finite(offset), f"temperature_offset is {offset!r}. Give a number.")
        _require(50 <= (self.max_nodes or 50) <= MAX_NODES, f"max_nodes must be from 50 to {MAX_NODES:,}.")
        for name in ("seed", "imputations"):
            _require(isinstance(getattr(self, name), numbers.Integral), f"{name} must be a whole number.")
        _require(_is_finite(self.mesh_edge or 1), "mesh_edge must be finite.")
        _require(2 <= self.imputations <= MAX_IMPUTATIONS, f"imputations must be from 2 to {MAX_IMPUTATIONS}.")
        _require(isinstance(self.fixed, Mapping), "fixed must map names to values, such as {'tau': 0.03}.")
        for name, value in self.fixed.items():
            _require(_is_finite(value), f"fixed gives {name!r} the value {value!r}. Give a number.")
        if isinstance(self.priors, Mapping):
            for name, pair in self.priors.items():
                _require(
                    name in ("range", "sigma") and _is_pair(pair) and pair[0] > 0 and 0 < pair[1] < 1,
                    f"priors has {name!r}: {pair!r}. Give 'range' or 'sigma' a size, then a probability from 0 to 1.",
                )
        else:
            _require(self.priors in (None, True, False), "priors must be True, False or {'range': (200, 0.05), ...}.")
        if self.detection is not None:
            chance, sd = self.detection if _is_pair(self.detection) else (self.detection, 0.0)  # type: ignore[misc]
            _require(
                _is_finite(chance) and 0 < chance <= 1 and sd >= 0,  # type: ignore[operator]
                f"detection is {self.detection!r}. Give a probability, or a probability and its standard deviation.",
            )

    def _check_together(self) -> None:
        moving = self.sampling == "movement"
        _require(
            not moving or self.family == "gaussian",
            f"family {self.family!r} is for surveys. Set sampling to 'ignorable', 'point-process' or 'site-selection'.",
        )
        _require(
            not moving or (self.smoothness != 1 and self.field),
            "The movement model follows the field's gradient, which needs a field of smoothness 2. "
            "Keep that, or set sampling to 'ignorable'.",
        )
        _require(
            self.sampling != "point-process" or self.domain is not None,
            "A point process needs the area in which sites could have been chosen. Give domain= (--domain).",
        )
        _require(not self.robust or self.family == "gaussian", "robust is for the gaussian family. Leave it out.")
        _require(self.detection is None or self.family == "poisson", "detection thins counts. Set family to 'poisson'.")
        _require(
            self.location_error is None or self.sampling not in _SURVEYS,
            "location_error is for tracks. Set sampling to 'movement' or 'ignorable'.",
        )
        for name in self.smooth:
            _require(name in self.covariates, f"smooth names {name!r}, which is not in covariates. Add it there.")
        # "ignorable" takes every model's options, so that a comparison needs only that one change.
        if moving:
            self._refuse_unused(
                _SURVEYS,
                shared=self.shared != ("field",),
                selection_covariates=bool(self.selection_covariates),
                alpha_trend=self.alpha_trend,
            )
        if self.sampling not in _SURVEYS:
            return
        parts = [*(["field"] if self.field else []), *self.covariates]
        _require(
            len(self.shared) > 0 and all(name in parts for name in self.shared),
            f"shared is {list(self.shared)}. Name what the choice of sites depends on, from: {', '.join(parts)}.",
        )
        _require(not self.alpha_trend or "field" in self.shared, "alpha_trend needs 'field' in shared. Add it there.")
        self._refuse_unused(
            ("movement",),
            other_drift=self.other_drift is not None,
            temperature_offset=self.temperature_offset is not None,
        )

    def _refuse_unused(self, samplings: Sequence[str], **is_set: bool) -> None:
        for name, given in is_set.items():
            _require(
                not given,
                f"{name} does nothing when sampling is {self.sampling!r}. Leave it out, or set sampling to "
                f"{' or '.join(map(repr, samplings))}.",
            )

    @property
    def is_paper(self) -> bool:
        return self.preset == "paper"

    @property
    def has_cells(self) -> bool:
        """Whether the user has said that each row is a cell of the study area."""
        return self.sampling == "site-selection" or self.area is not None

    @property
    def field_smoothness(self) -> int:
        """Surveys of counts and amounts follow their papers in using 1."""
        return int(self.smoothness or (2 if self.family == "gaussian" else 1))

    def for_worker(self) -> Options:
        """Without what cannot travel to another process."""
        return replace(self, scheduler=None, workers=1)

    def record(self) -> dict[str, Any]:
        """For a file's attributes: data that was passed in memory is named by its type."""
        return {item.name: _plain(getattr(self, item.name)) for item in fields(self) if item.name not in _PLUMBING}


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value) if _is_finite(value) else str(value)
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.path.basename(value)
    if hasattr(value, "isoformat") or hasattr(value, "to_proj4") or getattr(value, "shape", None) == ():
        return str(value)
    return f"<{type(value).__name__}>"


def _names(option: str, value: Any) -> tuple[str, ...]:
    names = (value,) if isinstance(value, str) else value
    _require(
        isinstance(names, list | tuple | set) and all(isinstance(name, str) for name in names),
        f"{option} must list names. A gridded covariate is given as {{'depth': 'bathymetry.nc'}}.",
    )
    return tuple(names)


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise InputError(message)


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_finite(value: Any) -> bool:
    return _is_real(value) and math.isfinite(value)


def _is_pair(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) == 2 and all(_is_finite(item) for item in value)
