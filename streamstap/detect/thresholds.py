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


@lru_cache(maxsize=256)
def thresholds(
    pfa: float, guarded_channels: int, modes: int, durations: tuple[float, ...], range_correlation: float
) -> FloatArray:
    """Return, for each aperture, the threshold that gives ``pfa`` peaks for each pulse and range bin.

    The statistic is a sum of ``modes`` unit exponentials. ``durations`` are the apertures' mean squared times
    in CPIs², and ``range_correlation`` is that of neighbouring bins. ``guarded_channels`` is the number of
    channels if static points are rejected in every row, and else 0.
    """
    in_range = min(math.pi**2 / 3, -2 * math.log(min(max(range_correlation, 1e-3), 0.95)))
    in_doppler = (2 * np.pi) ** 2 * np.array(durations)
    share = _FOUND_SHARES[modes > 1] * (1 - _STATIC_SHARE / guarded_channels if guarded_channels else 1)
    level = np.full(len(durations), modes - math.log(pfa))
    for _ in range(4):
        per_axis = np.sqrt(np.maximum(level - modes + 0.5, 1) / np.pi)
        chances = share * math.sqrt(in_range) * per_axis * np.sqrt(in_doppler) * per_axis
        chances[0] = _ONE_ROW * share * math.sqrt(in_range) * per_axis[0]
        level = special.gammainccinv(modes, np.minimum(pfa / chances, 0.5))
    return np.asarray(level)
