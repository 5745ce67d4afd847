"""Censoring for an array that knows its clutter ridge: a bright cell is judged by what lies off that ridge.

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
from streamstap.kron.row_algebra import TINY, series_sum, squared_norm, triangular_output
from streamstap.kron.row_covariance import accumulate
from streamstap.model.arrays import FloatArray

# A static cell may leave this many times the share that the channels' errors give on average.
_ERROR_MARGIN = 1.5
# A cell has an echo, and a bright one, with so many times the noise. In a row where fewer than this share
# have one, the faint ones are censored wherever they lie: they hide little, and may be slow movers.
_OCCUPIED, _BRIGHT, _SPARSE_SHARE = 2.5, 40.0, 0.2
# The nulls take a row's noise too, which must not make its other cells outliers.
_LEAST_DISTANCE = 0.8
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


@part
def _write_distances(
    cells: FloatArray, off: FloatArray, noise: FloatArray, error: float, out: FloatArray
) -> None:
    """Write a block's distances, as ``weigh`` takes them, from its (bin, 16) powers ``off`` the ridge."""
    occupied = splat(0.0)
    for at in range(len(cells)):
        store(out, at, 0, squared_norm(cells[at]) * (1 / noise[at]))
        occupied += load(out, at, 0) > _OCCUPIED
    sparse = occupied < _SPARSE_SHARE * len(cells)
    for at in range(len(cells)):
        whole = load(out, at, 0)
        distance = load(off, at) * (1 / noise[at]) / (whole * (_ERROR_MARGIN * error) + 1.0)
        distance = maximum(maximum(distance, whole * (whole < _BRIGHT) * sparse), _LEAST_DISTANCE) * (
            whole > 0.0
        )
        store(out, at, make_complex(distance, distance * _SIDELOBE_SHARE))


@kernel
def censor_off_ridge(
    spectra: FloatArray, bins: tuple[int, int], ridge: Ridge, echo: Echoes, work: Censoring
) -> bool:
    """Write what ``censor`` writes and the ridge's ``bin_levels``. Say whether the span is not all zeros."""
    blocks, width, channels = spectra.shape[:3]
    cell, noise, mean = scratch(np.float32, 1, channels, 2, LANES), scratch(np.float32, width), 0.0
    for block in range(blocks):
        for at in range(width):
            off = splat(0.0)
            for k in range(channels):
                store(cell, 0, k, load(spectra, block, at, k) * (1 / ridge.gains[k]))
                off += abs2(triangular_output(cell, 0, ridge.nulls[block], k))
            store(work.weights, block, at, off)
    for at in range(width):
        noise[at] = _bin_noise(work.weights, at)
        mean += noise[at] * (bins[0] <= at < bins[1]) / (bins[1] - bins[0])
    for at in range(width):
        ridge.bin_levels[at] = max(noise[at] / mean, 1.0)
    for block in range(blocks):
        _write_distances(spectra[block], work.weights[block], noise, ridge.error, work.distances)
        clear(work.reaches)
        weigh((work.distances, work.reaches), bins, channels, echo, work.weights[block])
        accumulate(spectra[block], work.weights[block], bins, work.covariance, block)
    return series_sum(work.covariance.counts) > 0
