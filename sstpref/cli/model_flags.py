"""The flags of every command that fits a model."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Annotated, Any

import typer

from sstpref.cli.flags import with_flags
from sstpref.errors import InputError


def _flag(kind: Any, name: str, metavar: str | None, text: str, panel: str) -> Any:
    return Annotated[
        kind | None, typer.Option(name, metavar=metavar, help=text, show_default=False, rich_help_panel=panel)
    ]


_MODEL, _TRACKS, _SURVEYS, _NUMERICS = "Model", "Tracks", "Surveys", "Numerics"
_COVARIATE = "NAME[=FILE]"
_FLAGS = {
    "sampling": _flag(
        str, "--sampling", "NAME", "movement (the default), ignorable, point-process or site-selection.", _MODEL
    ),
    "preset": _flag(str, "--preset", "paper", "The published model: constant mean, independent errors.", _MODEL),
    "fixed": _flag(list[str], "--fix", "NAME=VALUE", "Hold a parameter, such as tau=0.03. Repeatable.", _MODEL),
    "trend": _flag(
        str,
        "--trend",
        "NAME",
        "curved (the default: a curve in latitude, and an eastward slope), tilted, latitude, plane or none.",
        _MODEL,
    ),
    "seasonal": _flag(
        bool, "--seasonal/--no-seasonal", None, "An annual wave. By default if dates span 45 days.", _MODEL
    ),
    "covariates": _flag(
        list[str], "--covariate", _COVARIATE, "A column, or a grid as FILE or FILE:VARIABLE. Repeatable.", _MODEL
    ),
    "smooth": _flag(list[str], "--smooth", "NAME", "Let this covariate's effect curve. Repeatable.", _MODEL),
    "background": _flag(
        str, "--background", "FILE", "A gridded temperature, of which the field is the anomaly.", _MODEL
    ),
    "robust": _flag(str, "--robust", "WHAT", "Student-t errors for readings, steps or both.", _MODEL),
    "priors": _flag(
        bool, "--priors/--no-priors", None, "Weak priors on the field. By default only for thin data.", _MODEL
    ),
    "prior_range": _flag(tuple[float, float], "--prior-range", "KM P", "The chance P of a shorter range.", _MODEL),
    "prior_sigma": _flag(tuple[float, float], "--prior-sigma", "SD P", "The chance P of a larger field SD.", _MODEL),
    "smoothness": _flag(int, "--smoothness", "1|2", "The Matérn field's smoothness.", _MODEL),
    "along_track": _flag(
        bool, "--along-track/--no-along-track", None, "Errors that persist along a track. On by default.", _TRACKS
    ),
    "min_range": _flag(
        float, "--min-range", "KM", "Finer detail counts as along-track error. Up to 300 by default.", _TRACKS
    ),
    "other_drift": _flag(
        bool,
        "--other-drift/--no-other-drift",
        None,
        "Drift for reasons other than temperature. On by default.",
        _TRACKS,
    ),
    "temperature_offset": _flag(float, "--temperature-offset", "DEGREES", "Added to T in the foraging drift.", _TRACKS),
    "min_interval": _flag(float, "--min-interval", "HOURS", "The shortest step, usually 1.", _TRACKS),
    "max_gap": _flag(float, "--max-gap", "DAYS", "Split tracks at longer gaps, usually 3.", _TRACKS),
    "max_speed": _flag(float, "--max-speed", "M/S", "Drop fixes that need a higher speed, usually 4.", _TRACKS),
    "location_error": _flag(
        str, "--location-error", "KM|argos|FILE", "Carry the positions' error into the map.", _TRACKS
    ),
    "imputations": _flag(int, "--imputations", "N", "Draws of the paths for that, 8 by default.", _TRACKS),
    "family": _flag(str, "--family", "NAME", "gaussian, lognormal, gamma, poisson, binomial or bernoulli.", _SURVEYS),
    "domain": _flag(str, "--domain", "FILE", "The study area, as a vector file or a CSV of its outline.", _SURVEYS),
    "outside": _flag(str, "--outside", "WHAT", "For sites beyond the domain: error, drop or extend.", _SURVEYS),
    "area": _flag(str, "--area", "COLUMN", "Each cell's size, which scales its effort and the total.", _SURVEYS),
    "detection": _flag(str, "--detection", "P[,SD]", "The chance that an animal is counted.", _SURVEYS),
    "shared": _flag(
        list[str], "--shared", "NAME", "What guides the choice of sites: field, or a covariate. Repeatable.", _SURVEYS
    ),
    "selection_covariates": _flag(
        list[str], "--selection-covariate", _COVARIATE, "A covariate of that choice alone.", _SURVEYS
    ),
    "alpha_trend": _flag(bool, "--alpha-trend", None, "Let the preference vary as a plane.", _SURVEYS),
    "field": _flag(bool, "--field/--no-field", None, "Without the field, only covariates make the map.", _SURVEYS),
    "crs": _flag(str, "--crs", "CRS", "The projection for distances, by default UTM.", _NUMERICS),
    "mesh_edge": _flag(float, "--mesh-edge", "KM", "The mesh's finest edge, by default a fifth of phi.", _NUMERICS),
    "max_nodes": _flag(int, "--max-nodes", "N", "Coarsen the mesh to this size.", _NUMERICS),
    "solver": _flag(str, "--solver", "NAME", "builtin (the default, and the fastest), cholmod or superlu.", _NUMERICS),
    "seed": _flag(int, "--seed", "N", "For anything random, 0 by default.", _NUMERICS),
    "scheduler": _flag(str, "--scheduler", "ADDRESS", "Run repeated fits on this Dask cluster.", _NUMERICS),
    "workers": _flag(int, "--workers", "N", "Or on this many processes, by default one a core.", _NUMERICS),
}


def with_model_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these flags, and hand it those that were used as ``model``: keywords for ``estimate``."""
    return with_flags(command, "model", _FLAGS, _keywords)


def _number(text: str, flag: str, example: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} needs a number, not {text!r}. Give it as {example}.") from None


def _gridded(text: str) -> str | tuple[str, str]:
    path, colon, variable = text.rpartition(":")
    return (path, variable) if colon and not os.path.exists(text) and os.path.exists(path) else text


def _keywords(given: dict[str, Any]) -> dict[str, Any]:
    if "fixed" in given:
        pairs = (text.partition("=") for text in given["fixed"])
        given["fixed"] = {name.strip(): _number(value, f"--fix {name}", "--fix tau=0.03") for name, _, value in pairs}
    for key in {"covariates", "selection_covariates"} & set(given):
        pairs = (text.partition("=") for text in given[key])
        given[key] = {name: _gridded(source) if source else None for name, _, source in pairs}
    if "background" in given:
        given["background"] = _gridded(given["background"])
    if "robust" in given:
        if given["robust"] not in ("readings", "steps", "both"):
            raise InputError(f"--robust is {given['robust']!r}. Choose from: readings, steps, both.")
        given["robust"] = given["robust"] == "both" or given["robust"]
    if priors := {name: given.pop(f"prior_{name}") for name in ("range", "sigma") if f"prior_{name}" in given}:
        given["priors"] = priors
    if "detection" in given:
        numbers = [_number(part, "--detection", "0.65 or 0.65,0.1") for part in given["detection"].split(",")]
        given["detection"] = numbers[0] if len(numbers) == 1 else tuple(numbers)
    if (error := given.get("location_error", "argos")) != "argos" and not os.path.exists(error):
        given["location_error"] = _number(error, "--location-error", "a distance in km, argos, or a file that exists")
    return given
