"""95% confidence intervals."""

import math

import numpy as np
import numpy.typing as npt
import scipy.stats

from streamstap.evaluation.reproduce.interface import Estimate


def exact(value: float) -> Estimate:
    """Return a value that theory gives."""
    return Estimate(float(value), float(value), float(value))


def mean_of(trials: npt.ArrayLike) -> Estimate:
    """Return the mean of independent trials, with Student's interval. One trial has no interval."""
    values = np.asarray(trials, float)
    mean, count = float(values.mean()), len(values)
    if count < 2:
        return Estimate(mean, math.nan, math.nan)
    half = float(scipy.stats.t.ppf(0.975, count - 1) * values.std(ddof=1) / math.sqrt(count))
    return Estimate(mean, mean - half, mean + half)


def share_of(hits: int, trials: int) -> Estimate:
    """Return a proportion, with Wilson's interval."""
    low, high = scipy.stats.binomtest(int(hits), int(trials)).proportion_ci(method="wilson")
    return Estimate(hits / trials, float(low), float(high))
