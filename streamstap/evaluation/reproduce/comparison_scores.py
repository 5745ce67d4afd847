"""From hits and misses to Pd, and to the level at which Pd reaches 0.5."""

import math

import numpy as np

from streamstap.evaluation.reproduce.interface import Estimate
from streamstap.evaluation.reproduce.intervals import share_of
from streamstap.model.arrays import BoolArray, FloatArray

_RESAMPLES = 400


class Sweep:
    """``levels``, which may repeat, dealt evenly and at random to (copy, CPI, mover) ``values``."""

    def __init__(self, levels: FloatArray, shape: tuple[int, ...], rng: np.random.Generator) -> None:
        self._levels = np.unique(levels)
        dealt = rng.permutation(np.arange(math.prod(shape)) % len(levels)).reshape(shape)
        self.values: FloatArray = levels[dealt]
        self._at_level = self.values[..., None] == self._levels
        # Whole CPIs are resampled, since their movers share ground and filters. Every method gets the same
        # draws, so that differences are paired.
        cpis = shape[1]
        self._draws = np.vstack([np.ones(cpis), rng.multinomial(cpis, np.full(cpis, 1 / cpis), _RESAMPLES)])

    def pd(self, hits: BoolArray) -> list[Estimate]:
        return [share_of(int(hits[at].sum()), int(at.sum())) for at in np.moveaxis(self._at_level, -1, 0)]

    def half_points(self, hits: BoolArray) -> FloatArray:
        """Return the level for Pd 0.5, and then its bootstrap resamples."""
        found = self._draws @ (self._at_level & hits[..., None]).sum(axis=(0, 2))
        tried = self._draws @ self._at_level.sum(axis=(0, 2))
        return np.array([half_point(self._levels, pd) for pd in found / np.maximum(tried, 1)])


def half_point(levels: FloatArray, pd: FloatArray) -> float:
    """Return where Pd, interpolated linearly, first reaches 0.5; ±inf if that lies outside the levels."""
    above = np.flatnonzero(pd >= 0.5)
    if not len(above):
        return math.inf
    first = above[0]
    around = slice(first - 1, first + 1)
    return float(np.interp(0.5, pd[around], levels[around])) if first else -math.inf


def estimate(resamples: FloatArray) -> Estimate:
    """Return the first value, with the percentile interval of the rest."""
    low, high = np.quantile(resamples[1:], [0.025, 0.975], method="nearest")
    return Estimate(float(resamples[0]), float(low), float(high))
