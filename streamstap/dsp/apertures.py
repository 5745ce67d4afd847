"""Less taper, after the fact: sums of neighbouring Doppler rows that give back the ends of the CPI.

Aperture m is the best sum of a row and m neighbours on either side, for a tone at a given fraction of a row
in white noise. Behind a Hann taper it keeps (2m + 2) / (2m + 3) of the untapered SNR: 1.8 dB is lost at m = 0
and 0.4 dB at m = 4.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamstap.dsp import alignment
from streamstap.model.arrays import ComplexArray, FloatArray

REACH_ROWS = 4
# A peak between these fractions of a cell loses at most 0.1 dB.
OFFSETS = np.linspace(-0.5, 0.5, 7)
# Zero padding makes rows alike, and without this their differences would be amplified.
_LOADING = 1e-3


class Apertures(NamedTuple):
    """Every array starts with the aperture m. The figures are means over the offsets."""

    weights: ComplexArray  # (m, offset, 2 × REACH_ROWS + 1): they leave white noise at its level in one row
    efficiencies: FloatArray  # the share of the untapered SNR
    spreads: FloatArray  # the mean squared bandwidth beyond that of aperture 0, in rows²
    durations: FloatArray  # the mean squared time from the CPI's middle, in CPIs²
    tails: FloatArray  # far sidelobes beyond those of aperture 0, times their distance in rows to the sixth
    usable: int  # how many may be used: one, if alignment has left too few pulses for the rows to differ


@lru_cache(maxsize=64)
def apertures(pulses: int, rows: int, lost_pulses: float, hann: bool) -> Apertures:
    """Return the apertures for a taper from which alignment has taken ``lost_pulses``."""
    taper = np.abs(alignment.tapers(pulses, np.array([-0.5, 0, 0.5]) * lost_pulses, 0.0, hann)[1]).astype(
        float
    )
    time, nearby = np.arange(pulses), np.arange(-REACH_ROWS, REACH_ROWS + 1)
    analysis = taper / np.linalg.norm(taper) * np.exp(-2j * np.pi * np.outer(nearby, time) / rows)
    covariance, tones = analysis @ analysis.conj().T, np.exp(2j * np.pi * np.outer(time, OFFSETS) / rows)
    weights = np.zeros((REACH_ROWS + 1, len(OFFSETS), len(nearby)), complex)
    for m, each in enumerate(weights):
        used = np.abs(nearby) <= m
        loaded = covariance[used][:, used] + _LOADING * np.eye(2 * m + 1)
        each[:, used] = np.linalg.solve(loaded, analysis[used] @ tones).T.conj()
    weights /= np.linalg.norm(weights @ analysis, axis=-1, keepdims=True)
    tapers = weights @ analysis
    offsets = np.arange(-24, 25) / 4
    response = np.abs(tapers @ np.exp(2j * np.pi * np.outer(time, offsets) / rows)) ** 2
    spreads = (response @ offsets**2 / response.sum(axis=-1)).mean(axis=1)
    far = np.arange(8, 9, 0.25) * min(rows / 18, 1)
    tails = (
        np.mean(np.abs(tapers @ np.exp(2j * np.pi * np.outer(time, far) / rows)) ** 2 * far**6, axis=(1, 2))
        / rows
    )
    if not hann:  # the rows are then independent, and each brings its own interference
        spreads = np.mean(np.abs(weights) ** 2 @ nearby**2, axis=1)
    return Apertures(
        weights.astype(np.complex64),
        np.mean(np.abs((tapers * tones.T).sum(axis=-1)) ** 2, axis=1) / pulses,
        spreads - spreads[0],
        np.mean(np.abs(tapers) ** 2 @ ((time - time.mean()) / pulses) ** 2, axis=1),
        (tails - tails[0]) * hann,
        REACH_ROWS + 1 if 2 * lost_pulses < pulses else 1,
    )
