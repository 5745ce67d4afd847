"""Thresholds that give the false-alarm rate asked for.

A peak is sought between cells too, so noise has more chances than there are cells. By Rice's formula, a
search along an axis with a mean squared angular bandwidth Λ finds √(Λ T / π) peaks over a high threshold T
for each one that a single cell would.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from streamstap.model.arrays import FloatArray

# A cell is refined only if it has this share of the threshold. Taper and straddling seldom take more.
GATE = 0.4
# The share of those peaks that are found from such a cell and stand alone, as measured on white noise:
# for a beam, and for a sum of modes, which is searched only along the cell's own mix of them.
_FOUND_SHARES = 0.9, 0.5
# The test for static points takes this share of them, over the number of channels.
_STATIC_SHARE = 1.2
# Aperture 0 stays on its row, where nearly every peak passes the gate.
_ONE_ROW = 1.1


# Thresholds are tabled for correlations between neighbouring bins from 0 to 1, in so many steps.
CORRELATION_STEPS = 20


@lru_cache(maxsize=64)
def thresholds(pfa: float, channels: int, modes: int, durations: tuple[float, ...]) -> FloatArray:
    """Return the (guarded, correlation, aperture) thresholds that give ``pfa`` peaks for each pulse and bin.

    The statistic is a sum of ``modes`` unit exponentials. ``durations`` are the apertures' mean squared times
    in CPIs². *Guarded* is 1 if static points are rejected in every row.
    """
    correlations = np.clip(np.arange(CORRELATION_STEPS + 1) / CORRELATION_STEPS, 1e-3, 0.95)
    in_range = np.minimum(math.pi**2 / 3, -2 * np.log(correlations))[:, None]
    in_doppler = (2 * np.pi) ** 2 * np.array(durations)
    share = _FOUND_SHARES[modes > 1] * np.array([1, max(1 - _STATIC_SHARE / channels, 0.1)])[:, None, None]
    level = np.full(len(durations), modes - math.log(pfa))
    for _ in range(4):
        per_axis = np.sqrt(np.maximum(level - modes + 0.5, 1) / np.pi)
        across_rows = np.where(np.arange(len(durations)), np.sqrt(in_doppler) * per_axis, _ONE_ROW)
        chances = share * np.sqrt(in_range) * per_axis * across_rows
        level = special.gammainccinv(modes, np.minimum(pfa / chances, 0.5))
    return np.ascontiguousarray(level)
