"""How much ground and noise each spatial mode holds in each Doppler row. Medians keep movers out of it."""

import math
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel
from streamstap.model.arrays import BoolArray, FloatArray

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
    expected = sum(1 / count for count in range(bins - middle, bins + 1))
    raw, peak = ordered[..., middle].astype(float) / expected, ordered[..., -1]
    least = max(_DYNAMIC_RANGE * float(peak.max()), 1e-35)
    np.maximum(raw, least, out=raw)
    scatter, width, smooth = 1 / (math.log(2) * math.sqrt(bins)), rows // 24 | 1, np.empty_like(raw)
    bridge_and_smooth(raw, widened(coherent), np.empty(width), smooth)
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
    wrapped = np.concatenate([rows[..., -1:], rows, rows[..., :1]], axis=-1)
    return np.asarray(rows | wrapped[..., 2:] | wrapped[..., :-2])


@kernel
def bridge_and_smooth(levels: FloatArray, filled: BoolArray, window: FloatArray, out: FloatArray) -> None:
    """Lower each run of ``filled`` rows to the line between its neighbours, then write the running median.

    The arrays are (mode, row), and rows wrap round. ``window`` is scratch space of the median's odd width.
    """
    rows, width = levels.shape[1], len(window)
    for mode in range(len(levels)):
        level = levels[mode]
        for start in range(rows):
            if filled[mode, start] and not filled[mode, start - 1]:
                length = 1
                while filled[mode, (start + length) % rows]:
                    length += 1
                slope = (level[(start + length) % rows] - level[start - 1]) / (length + 1)
                for step in range(length):
                    at = (start + step) % rows
                    level[at] = min(level[at], level[start - 1] + slope * (step + 1))
        for newest in range(-(width // 2), rows + width // 2):
            value, at = level[newest if newest < rows else newest - rows], min(newest + width // 2, width - 1)
            if newest > width // 2:  # the window is full: the new value takes the oldest one's place
                at = 0
                while at < width - 1 and window[at] != level[newest - width]:
                    at += 1
                while at < width - 1 and window[at + 1] < value:
                    window[at], at = window[at + 1], at + 1
            while at > 0 and window[at - 1] > value:
                window[at], at = window[at - 1], at - 1
            window[at] = value
            if newest >= width // 2:
                out[mode, newest - width // 2] = window[width // 2]


def point_leak(powers: FloatArray, coherent: BoolArray, rank: int, noise: float) -> float:
    """Return the share of a static point's power in each other mode, from each bin's brightest cell."""
    if not 0 < rank < len(powers):
        return 0.0
    clear = ~widened(np.logical_or.reduce(coherent[rank:]))
    rows = (powers[0] * clear[:, None]).argmax(axis=0)
    brightest = np.take_along_axis(powers, rows[None, None], axis=1)[:, 0].astype(float)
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
