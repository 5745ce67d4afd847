"""Censoring for an array that knows its clutter ridge: a cell is judged only by what lies off that ridge.

So a parked car trains the filter however bright it is, and a walker does not, however many rows it fills.
"""

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import clear, load, scratch, store
from streamstap._native.simd import (
    LANES,
    abs2,
    make_complex,
    maximum,
    minimum,
    rough_fourth_root,
    splat,
    total,
)
from streamstap.clutter.censoring import Censoring
from streamstap.clutter.outliers import Echoes, weigh
from streamstap.clutter.ridge import Ridge
from streamstap.kron.row_algebra import TINY, series_sum, triangular_output
from streamstap.kron.row_covariance import accumulate
from streamstap.model.arrays import FloatArray

# A static cell may leave this many times the share that the channels' errors give on average.
_ERROR_MARGIN = 1.5
# The range sidelobes of a board's windowed chirp have no more than this share of an unweighted one's power.
_SIDELOBE_SHARE = 1e-3


@part
def _bin_noise(powers: FloatArray, at: int) -> float:
    """Return the mean of one bin's (block, bin, 16) powers, without its echoes. It varies with range."""
    roots, rows = splat(0.0), len(powers) * LANES
    for block in range(len(powers)):
        roots += rough_fourth_root(load(powers, block, at))
    level = float(total(roots) / rows) ** 4
    for _ in range(3):
        clipped = splat(0.0)
        for block in range(len(powers)):
            clipped += minimum(load(powers, block, at), 1.5 * level)
        level = 1.1 * total(clipped) / rows
    return level + TINY


@kernel
def censor_off_ridge(
    spectra: FloatArray, bins: tuple[int, int], ridge: Ridge, echo: Echoes, work: Censoring
) -> bool:
    """Write what ``censor`` writes, and say the same."""
    blocks, width, channels = spectra.shape[:3]
    cell, noise = scratch(np.float32, 1, channels, 2, LANES), scratch(np.float32, width)
    for block in range(blocks):
        for at in range(width):
            off = splat(0.0)
            for k in range(channels):
                store(cell, 0, k, load(spectra, block, at, k) * (1 / ridge.gains[k]))
                off += abs2(triangular_output(cell, 0, ridge.nulls[block], k))
            store(work.weights, block, at, off)
    for at in range(width):
        noise[at] = _bin_noise(work.weights, at)
    for block in range(blocks):
        for at in range(width):
            whole = splat(0.0)
            for k in range(channels):
                whole += abs2(load(spectra, block, at, k))
            ratio = load(work.weights, block, at) / (whole * (_ERROR_MARGIN * ridge.error) + noise[at])
            distance = maximum(ratio, 0.8) * (whole > 0.0)
            store(work.distances, at, make_complex(distance, distance * _SIDELOBE_SHARE))
        clear(work.reaches)
        weigh((work.distances, work.reaches), bins, channels, echo, work.weights[block])
        accumulate(spectra[block], work.weights[block], bins, work.covariance, block)
    return series_sum(work.covariance.counts) > 0
