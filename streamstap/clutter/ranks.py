"""The rules behind ``"auto"`` ranks. Each has hysteresis, so that a rank holds from one refit to the next."""

import math

from streamstap.clutter.levels import Levels
from streamstap.model.arrays import BoolArray, FloatArray

# A weaker mode is better whitened than nulled, since slow movers lie in it too.
_LEAST_SHARE = 1 / 20
# Clutter shows in one row at three times the noise, or in many at a little under twice its mode's floor.
_OVER_NOISE, _OVER_FLOOR = 3.0, 1.8
_HYSTERESIS = 0.7
_WORTHWHILE_GAIN_DB = 0.5


def above_noise(levels: Levels, ease: float = 1.0) -> BoolArray:
    """Say which (mode, row) cells hold clutter."""
    wide = levels.smooth > max(ease * _OVER_FLOOR, math.exp(3 * levels.scatter)) * levels.floors
    return wide | (levels.sharp > levels.noise * max(ease * _OVER_NOISE, math.exp(4.5 * levels.scatter)))


def spatial_rank(values: FloatArray, levels: Levels, previous: int) -> int:
    """Count the leading spatial modes that hold clutter, leaving at least one for movers."""
    rank = 0
    while rank < max(len(values) - 1, 1):
        ease = _HYSTERESIS if rank < previous else 1.0
        if values[rank] < ease * _LEAST_SHARE * values[0] or not above_noise(levels, ease)[rank].any():
            break
        rank += 1
    return rank


def notch_pays(before: FloatArray, after: FloatArray, response: FloatArray, in_use: bool) -> bool:
    """Say whether a temporal notch raises a mover's mean SINR in the rows that leak.

    ``before`` and ``after`` are the (mode, row) levels over noise, and ``response`` the notch's gain.
    Where the leak is spread over many rows a notch takes as much from a mover as from the ground, and
    weighting each row by its level does as well, with no ghosts.
    """
    leaks = before.max(axis=0) > _OVER_NOISE
    gain = (response**2 / after)[:, leaks].sum() / max((1 / before)[:, leaks].sum(), 1e-300)
    return bool(gain > 10 ** (_WORTHWHILE_GAIN_DB / (20 if in_use else 10)))
