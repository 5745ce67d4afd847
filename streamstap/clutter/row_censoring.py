"""Censoring whole Doppler rows, for bins so fine that one vehicle can fill a region.

Such a vehicle is no outlier among its row's cells. But it lies outside the ground's signature, in a band of
rows narrower than any that ambiguous ground fills.
"""

import numpy as np
from scipy import ndimage

from streamstap._native.memory import unpack
from streamstap.kron.row_covariance import RowCovariance
from streamstap.model.arrays import ComplexArray

# With bins finer than this, a lorry and its walk cover half of a usual region.
FINE_BINS_M = 0.6
# A row is censored if it has so many times the power of those around it, and more than the ground could leak.
_OVER_NEIGHBOURS, _MOST_LEAK = 1.7, 0.03


def censor_rows(covariance: RowCovariance, signature: ComplexArray, widest_rows: int) -> None:
    """Take the counts from the bands of under ``widest_rows`` that stand out beside a (p,) ``signature``."""
    matrices, counts = unpack(covariance.matrices), covariance.counts.reshape(-1)
    inside = (signature.conj() @ matrices @ signature).real / len(signature)
    outside = np.trace(matrices, axis1=1, axis2=2).real - inside
    around = ndimage.grey_opening(outside, (min(widest_rows, len(counts) // 4),), mode="wrap")
    occupied = outside > _OVER_NEIGHBOURS * around + _MOST_LEAK * inside
    skirts = ndimage.convolve1d(occupied.astype(int), np.ones(5, int), mode="wrap") > 1
    counts[occupied | skirts] *= 1e-6
