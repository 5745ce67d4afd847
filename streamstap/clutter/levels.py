"""How much ground and noise each spatial mode holds in each Doppler row. Medians keep movers out of it."""

import math
from typing import NamedTuple

import numpy as np

from streamstap.arrays import BoolArray, FloatArray

# Single precision leaves nothing but rounding this far below the strongest cell.
_DYNAMIC_RANGE = 1e-11


class Levels(NamedTuple):
    """Mean powers of one cell. The arrays are (mode, row)."""

    smooth: FloatArray  # what a later CPI can expect: no narrow peak, and flat where nothing shows
    sharp: FloatArray  # each row on its own
    floors: FloatArray  # (mode, 1): the level of each mode's quiet rows
    noise: float
    scatter: float  # the relative standard deviation of ``sharp``


def measure_levels(powers: FloatArray, coherent: BoolArray) -> Levels:
    """Return the levels of (mode, row, bin) powers, bridging the rows that one point has filled."""
    _, rows, bins = powers.shape
    ordered = np.sort(powers)
    middle = (bins - 1) // 2
    # The mean of that order statistic among unit exponential variables.
    expected = float(np.sum(1 / np.arange(bins - middle, bins + 1)))
    raw, peak = ordered[..., middle].astype(float) / expected, ordered[..., -1]
    least = max(_DYNAMIC_RANGE * float(peak.max()), 1e-35)
    np.maximum(raw, least, out=raw)
    for level, filled in zip(raw, coherent, strict=True):
        if filled.any() and not (filled := widened(filled)).all():
            clear, gaps = np.flatnonzero(~filled), np.flatnonzero(filled)
            level[gaps] = np.minimum(level[gaps], np.interp(gaps, clear, level[clear], period=rows))
    scatter = 1 / (math.log(2) * math.sqrt(bins))

    width = rows // 24 | 1
    smooth = _running_median(raw, width)
    # Neighbouring rows share half their noise under the taper, and a median wastes a third of the rest.
    doubt = math.exp(3 * scatter / math.sqrt(max(width / 3, 1)))
    floors = np.sort(smooth)[:, [int(0.35 * rows)]]
    flat = (smooth < floors * doubt) & (smooth > floors / doubt)
    floors = (smooth * flat).sum(axis=1, keepdims=True) / flat.sum(axis=1, keepdims=True)
    smooth = np.where(flat, floors, smooth)
    smooth = np.where(raw < smooth * math.exp(-5 * scatter), raw, smooth)
    return Levels(smooth, raw, floors, float(floors.min()), scatter)


def widened(rows: BoolArray) -> BoolArray:
    """Mark the Doppler rows beside the marked ones too, along the last axis."""
    return rows | np.roll(rows, 1, axis=-1) | np.roll(rows, -1, axis=-1)


def _running_median(values: FloatArray, width: int) -> FloatArray:
    """Return the median of ``width`` rows around each row. Wide windows move in steps."""
    rows, step = values.shape[1], max(width // 11, 1)
    windows = np.arange(step // 2, rows + step // 2, step)[:, None] + np.arange(width) - width // 2
    return np.repeat(np.sort(values[:, windows % rows])[..., width // 2], step, axis=1)[:, :rows]


def point_leak(powers: FloatArray, coherent: BoolArray, rank: int, noise: float) -> float:
    """Return the share of a static point's power in each other mode, from each bin's brightest cell."""
    if not 0 < rank < len(powers):
        return 0.0
    brightest = powers[
        :,
        (powers[0] * ~widened(coherent[rank:].any(axis=0))[:, None]).argmax(axis=0),
        np.arange(powers.shape[2]),
    ].astype(float)
    shares = (brightest[rank:].max(axis=0) - 3 * noise) / (brightest[:rank].sum(axis=0) + 1e-300)
    return max(float(np.sort(shares)[len(shares) // 2]), 0.0)


def range_redundancy(power: FloatArray, level: FloatArray) -> float:
    """Return how many range bins make one independent sample, to a quarter, from one mode's (row, bin) power.

    It is 1 unless a window or oversampling has made neighbouring bins alike.
    """
    signs = power > (math.log(2) * level[:, None]).astype(power.dtype)
    if signs.shape[1] < 8:
        return 1.0
    chance = 1 - 2 * (share := np.count_nonzero(signs) / signs.size) * (1 - share)
    total = 1.0
    for lag in (1, 2, 3):
        agree = signs[:, lag:] == signs[:, :-lag]
        correlation = (np.count_nonzero(agree) / agree.size - chance) / max(1 - chance, 0.1)
        if correlation < 0.05 + 3 / math.sqrt(agree.size):
            break
        # A mean's cells are about a third more alike than their signs.
        total += 2.6 * correlation
    return round(4 * total) / 4
