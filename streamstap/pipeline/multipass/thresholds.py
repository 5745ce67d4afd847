"""CFAR thresholds that give the false-alarm probability asked for, for any number of training cells."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from streamstap.model.arrays import FloatArray

# The order statistic: a quarter of the training cells may hold other targets.
QUANTILE = 0.75

# Backgrounds and thresholds share one grid in the logarithm, so the integral over one is a matrix product.
_STEP, _COARSE = 0.0125, 4
_LOG_BACKGROUND = np.arange(-1280, 240) * _STEP
_LOG_FACTOR = np.arange(-80, 1280, _COARSE) * _STEP


class Thresholds(NamedTuple):
    """By the number of training cells: the factor on their estimate, and what makes it a mean."""

    factors: FloatArray
    to_mean: FloatArray


@lru_cache(maxsize=256)
def thresholds(
    pfa: float, ordered: bool, cells: int, modes: float, test_modes: float, redundancy: float
) -> Thresholds:
    """Return the table for up to ``cells`` training cells, ``redundancy`` to an independent sample.

    A training cell is the mean of ``modes`` exponential variables, and the cell under test of ``test_modes``.
    """
    counts = np.arange(1, cells + 1)[:, None]
    independent = np.maximum(counts / redundancy, 1)
    x = modes * np.exp(_LOG_BACKGROUND)
    if ordered:
        share = np.ceil(QUANTILE * counts) / (counts + 1)
        rank = share * (independent + 1)
        with np.errstate(divide="ignore"):
            below, above = (
                np.maximum(np.log(f(modes, x)), -700) for f in (special.gammainc, special.gammaincc)
            )
        log_density = (rank - 1) * below + (independent - rank) * above + modes * np.log(x) - x
        to_mean = modes / special.gammaincinv(modes, share[:, 0])
    else:
        log_density = independent * (modes * np.log(x) - x)
        to_mean = np.ones(cells)
    density = np.exp(np.maximum(log_density - log_density.max(axis=1, keepdims=True), -300))
    density /= density.sum(axis=1, keepdims=True)

    levels = np.arange(len(x) + _COARSE * len(_LOG_FACTOR)) * _STEP + _LOG_BACKGROUND[0] + _LOG_FACTOR[0]
    exceed = np.maximum(special.gammaincc(test_modes, test_modes * np.exp(levels)), 1e-150)
    windows = np.lib.stride_tricks.sliding_window_view(exceed, len(x))[::_COARSE][: len(_LOG_FACTOR)]
    rarity = -np.log(density @ np.ascontiguousarray(windows).T)
    factors = np.exp([np.interp(-math.log(pfa), row, _LOG_FACTOR, right=np.inf) for row in rarity])
    return Thresholds(np.concatenate([[np.inf], factors]), np.concatenate([[1.0], to_mean]))


def peak_share(correlation: FloatArray | float, pfa: float) -> FloatArray:
    """Return the chance that a false alarm beats a neighbour of the given amplitude correlation."""
    half_angle = np.arccos(np.clip(correlation, 0, 1)) / 2
    return np.asarray(special.erf(math.sqrt(-math.log(pfa)) * np.tan(half_angle)))


def cell_pfa(pfa: float, hann: bool, padding: float, redundancy: float) -> float:
    """Return the probability for one test that gives ``pfa`` peaks for each pulse and range bin.

    ``padding`` is Doppler rows over pulses. The result is rounded to 5%, so that regions share their tables.
    """
    # A Hann taper's rows have a correlation of 2/3; bins that are alike have about a Gaussian one.
    in_doppler = padding * peak_share((2 / 3) ** (1 / padding**2) if hann else np.sinc(1 / padding), pfa)
    in_range = peak_share(math.exp(-math.pi / (2 * redundancy**2)) if redundancy > 1 else 0.0, pfa)
    return min(pfa * 1.05 ** round(-math.log(in_doppler * in_range) / math.log(1.05)), 0.3)
