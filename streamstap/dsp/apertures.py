"""Less taper, after the fact: sums of neighbouring Doppler rows that give back the ends of the CPI.

Aperture m is the best sum of a row and m neighbours on either side, for a tone at a given fraction of a row
in white noise. Behind a Hann taper it keeps (2m + 2) / (2m + 3) of the untapered SNR: 1.8 dB is lost at m = 0
and 0.4 dB at m = 4.
"""

from functools import lru_cache

import numpy as np

from streamstap._native.memory import pack
from streamstap._native.shared import Shared
from streamstap._native.simd import LANES
from streamstap.dsp import alignment
from streamstap.model.arrays import ComplexArray, FloatArray

REACH_ROWS = 4
# Where the rows about a peak lie in lanes, its own is this one.
MIDDLE = LANES // 2
# A peak between these fractions of a cell loses at most 0.1 dB.
OFFSETS = np.linspace(-0.5, 0.5, 7)
# Zero padding makes rows alike, and without this their differences would be amplified.
_LOADING = 1e-3


class Apertures(Shared):
    """Every array starts with the aperture m. The figures are means over the offsets."""

    weights: ComplexArray  # (m, offset, 2 × REACH_ROWS + 1): they leave white noise at its level in one row
    by_row: FloatArray  # (m, offset, 2, 16): the same, with the rows in lanes
    by_offset: FloatArray  # (m, row, 2, 16): and with the offsets in lanes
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
    table, margin = Apertures(), MIDDLE - REACH_ROWS
    table.weights, table.usable = weights, REACH_ROWS + 1 if 2 * lost_pulses < pulses else 1
    table.by_row = pack(np.pad(weights.transpose(2, 0, 1), ((margin, margin - 1), (0, 0), (0, 0))))[0]
    table.by_offset = pack(np.pad(weights.swapaxes(0, 1), ((0, LANES - len(OFFSETS)), (0, 0), (0, 0))))[0]
    table.efficiencies = np.mean(np.abs((tapers * tones.T).sum(axis=-1)) ** 2, axis=1) / pulses
    table.durations = np.mean(np.abs(tapers) ** 2 @ ((time - time.mean()) / pulses) ** 2, axis=1)
    table.spreads, table.tails = spreads - spreads[0], (tails - tails[0]) * hann
    return table
