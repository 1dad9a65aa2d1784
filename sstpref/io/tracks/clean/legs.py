"""The legs between fixes, and those that show one track to be several animals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sstpref.io.tracks.clean.rows import SourceRows
from sstpref.io.tracks.parse.table import Floats, Mask, column_option, listing, note
from sstpref.io.tracks.parse.zones import DAY, as_seconds

_EARTH_RADIUS_KM = 6371.0
#: A leg is impossible past this error of two fixes plus this speed, which few birds keep up, in km and km/s.
FIX_ERROR_KM, _TOP_SPEED = 50.0, 0.015
#: Fixes of one instant are in two places if many are this far apart in km, or if any are that far.
_APART_KM, _FAR_APART_KM = 1.0, 200.0
#: A track bounces if it goes this many km and is next found this many times nearer to where it was.
_BOUNCE_KM, BOUNCE_RATIO = 5.0, 5.0
#: A wild Argos fix spoils two legs. Two animals under one name spoil more, and at least this share.
_LEGS_OF_A_WILD_FIX, _SPOILED_SHARE = 2, 0.22


def points_of(frame: pd.DataFrame, part: SourceRows, rows: np.ndarray) -> Floats:
    """Positions in km, in three dimensions on the globe. A plane without a CRS has no known distances."""
    if "lon" not in frame:
        km = 0.0 if part.crs is None else part.crs.axis_info[0].unit_conversion_factor / 1000
        return frame[["x", "y"]].to_numpy()[rows] * km
    lon, lat = (np.radians(frame[axis].to_numpy()[rows]) for axis in ("lon", "lat"))
    return _EARTH_RADIUS_KM * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def leg_lengths(points: Floats) -> Floats:
    return np.linalg.norm(np.diff(points, axis=0), axis=1)


def reach(seconds: float | Floats) -> float | Floats:
    """The km by which two fixes of one animal, this long apart, can differ."""
    return FIX_ERROR_KM + _TOP_SPEED * seconds


def impossible_legs(seconds: Floats, points: Floats) -> tuple[Mask, Mask]:
    """The legs that no animal could cover, and those that no error of a fix could explain either."""
    km, interval = leg_lengths(points), np.diff(seconds)
    if not (seconds % DAY).any():
        # With dates alone, two fixes of one day may be a day's travel apart.
        return km > _FAR_APART_KM + _TOP_SPEED * interval, (interval == 0) & (km > _TOP_SPEED * DAY)
    at_once = interval == 0
    return km > np.where(at_once, _APART_KM, reach(interval)), at_once & (km > _FAR_APART_KM)


def note_two_places(parts: list[SourceRows], frame: pd.DataFrame, order: np.ndarray, track: np.ndarray) -> None:
    """Name the tracks that are in two places at once. ``order`` has the rows kept, by track and time."""
    if all(part.reread for part in parts) or frame["time"].dtype.kind != "M":
        return
    if "location_class" in frame:
        order = order[(frame["location_class"] != "Z").to_numpy()[order]]  # Argos itself disowns those.
    seconds, owner = as_seconds(frame["time"].to_numpy()[order]), track[order]
    points, same = points_of(frame, parts[0], order), np.diff(owner) == 0
    impossible, certain = impossible_legs(seconds, points)
    spoiled = same & (impossible | _bounces(points, same))
    legs, bad, sure = (np.bincount(owner[1:], rows) for rows in (same, spoiled, same & certain))
    split = np.flatnonzero((sure > 0) | ((bad > _LEGS_OF_A_WILD_FIX) & (bad >= _SPOILED_SHARE * legs)))
    if not split.size:
        return
    label, *others = map(repr, frame["track"].iloc[order[np.searchsorted(owner, split)]])
    likewise = f" The same goes for {listing(others, 3)}." if others else ""
    first = order[1:][spoiled & (owner[1:] == split[0])][0]
    part = parts[int(np.searchsorted(np.cumsum([len(part.frame) for part in parts]), first, side="right"))]
    note(
        f"{part.name}: the track {label} is in two places at once, as at {frame['time'].iloc[first]:%Y-%m-%d %H:%M}."
        f"{likewise} If it is several animals, name the column that tells them apart, as with "
        f"{column_option('track', next(iter(part.identities), 'NAME'))}."
    )


def _bounces(points: Floats, same_track: Mask) -> Mask:
    """The legs that the next one undoes, as when two animals report in turn, however slowly."""
    km, bounces = leg_lengths(points), np.zeros(same_track.size, bool)
    back = np.linalg.norm(points[2:] - points[:-2], axis=1)
    bounces[:-1] = same_track[1:] & (km[:-1] > np.maximum(_BOUNCE_KM, BOUNCE_RATIO * back))
    return bounces
