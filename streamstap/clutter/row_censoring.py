"""Censoring whole Doppler rows, for bins so fine that one vehicle can fill a region.

Such a vehicle is no outlier among its row's cells. But it lies outside the ground's signature, in a band of
rows narrower than any that ambiguous ground fills.
"""

import numpy as np

from streamstap._native.jit import kernel
from streamstap._native.memory import load, load_rows, scratch, store
from streamstap._native.simd import LANES, maximum, minimum, real, splat
from streamstap.kron.row_algebra import neighbours, trace
from streamstap.kron.row_covariance import RowCovariance
from streamstap.model.arrays import ComplexArray

# With bins finer than this, a lorry and its walk cover half of a usual region.
FINE_BINS_M = 0.6
# A row is censored if it has so many times the power of those around it, and more than the ground could leak.
_OVER_NEIGHBOURS, _MOST_LEAK = 1.7, 0.03


@kernel
def censor_rows(covariance: RowCovariance, signature: ComplexArray, widest_rows: int) -> None:
    """Take the counts from the bands of under ``widest_rows`` that stand out beside a (p,) ``signature``."""
    blocks, channels = covariance.matrices.shape[:2]
    series, width = scratch(np.float32, 4, blocks, LANES), min(widest_rows, blocks * LANES // 4)
    inside, outside, least, occupied = series[0], series[1], series[2], series[3]
    for block in range(blocks):
        power = splat(0.0)
        for k in range(channels):
            for m in range(channels):
                pair = signature[k].conjugate() * signature[m] / channels
                power += real(load(covariance.matrices, block, k, m) * pair)
        store(inside, block, power)
        store(outside, block, trace(covariance.matrices[block]) - power)
    # The level around a row is the highest that any band which holds it stays over.
    for block in range(blocks):
        level = splat(np.inf)
        for step in range(width):
            level = minimum(load_rows(outside, block * LANES + step), level)
        store(least, block, level)
    for block in range(blocks):
        around = splat(-np.inf)
        for step in range(width):
            around = maximum(load_rows(least, block * LANES - step), around)
        bound = _OVER_NEIGHBOURS * around + _MOST_LEAK * load(inside, block)
        store(occupied, block, load(outside, block) > bound)
    for block in range(blocks):
        one, two, _, _ = neighbours(occupied, block)
        kept = 2.0 * load(occupied, block) + one + two < 1.5  # a band's skirts go with it
        store(covariance.counts, block, load(covariance.counts, block) * maximum(kept, 1e-6))
