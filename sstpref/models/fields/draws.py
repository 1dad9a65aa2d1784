"""Draws of a stationary Matérn field, by filtering white noise on a periodic grid."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

_MAX_SIDE = 1536


class RandomField:
    """One draw with unit variance, smooth between its grid points, valid within ``lower`` to ``upper``.

    Examples
    --------
    >>> field = RandomField(np.zeros(2), np.ones(2), phi=0.2, smoothness=2, random=np.random.default_rng(0))
    >>> field(np.array([[0.5, 0.5]])).shape
    (1,)
    """

    def __init__(
        self, lower: np.ndarray, upper: np.ndarray, phi: float, smoothness: int, random: np.random.Generator
    ) -> None:
        # Across the padding the correlation is below 0.001, so the two sides do not know that they are joined.
        sides = upper - lower + 11 * phi
        self._lower, self._spacing = lower, max(phi / 8, float(sides.max()) / _MAX_SIDE)
        shape = [fft.next_fast_len(int(np.ceil(side / self._spacing)), real=True) for side in sides]
        waves = np.meshgrid(*(2 * np.pi * fft.fftfreq(count, self._spacing) for count in shape), indexing="ij")
        spectrum = (1 + phi**2 * (waves[0] ** 2 + waves[1] ** 2)) ** -(smoothness + 1.0)
        gain = np.sqrt(spectrum / spectrum.mean())[:, : shape[1] // 2 + 1]
        values = fft.irfft2(gain * fft.rfft2(random.standard_normal(shape)), shape)
        self._spline = ndimage.spline_filter(values, mode="grid-wrap")

    def __call__(self, points: np.ndarray) -> np.ndarray:
        where = ((points - self._lower) / self._spacing).T
        return ndimage.map_coordinates(self._spline, where, mode="grid-wrap", prefilter=False)
