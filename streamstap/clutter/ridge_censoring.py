"""Censoring for an array that knows its clutter ridge: a bright cell is judged by what lies off that ridge.

So a parked car trains the filter however bright it is, and a walker does not, however many rows it fills.
"""

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import clear, load, scratch, store
from streamstap._native.phasors import LANE_NUMBERS
from streamstap._native.simd import (
    LANES,
    Lanes,
    abs2,
    largest,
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
# An echo that walks or sweeps leaves this share of its power in the far Doppler rows of its bin.
_FAR_SHARE = 3e-8
# Range sidelobes have these shares of their echo's power in a region, without a window and with one. A window
# shows in the bins to an independent cell.
_SIDELOBE_SHARES, _WINDOWED_REDUNDANCY = (4e-3, 5e-5), 1.3
# A row's weight falls with them, down to what single precision can hold.
_MOST_SIDELOBES = 1e6
# A brighter cell on the ridge trains as if it had this SNR, or rounding would swamp the noise in its row.
_MOST_POWER = 1e6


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
def _measure_bins(
    spectra: FloatArray, off: FloatArray, bins: tuple[int, int], ridge: Ridge, noise: FloatArray
) -> None:
    """Write each bin's ``noise`` off the ridge, and the ridge's levels."""
    mean, far_share = 0.0, spectra.shape[2] * _FAR_SHARE
    for at in range(len(noise)):
        noise[at] = _bin_noise(off, at)
        mean += noise[at] * (bins[0] <= at < bins[1]) / (bins[1] - bins[0])
    for at in range(len(noise)):
        strongest = splat(0.0)
        for block in range(len(spectra)):  # a standing board's static echoes neither walk nor sweep
            power = squared_norm(spectra[block, at]) if ridge.travel != 0 else load(off, block, at)
            strongest = maximum(strongest, power)
        ridge.far_levels[at] = largest(strongest) * far_share / mean
        ridge.bin_levels[at] = max(noise[at] / mean + ridge.far_levels[at], 1.0)


@part
def _write_distances(
    cells: FloatArray, off: FloatArray, noise: FloatArray, error: float, out: FloatArray
) -> Lanes:
    """Write a block's distances, as ``weigh`` takes them, from its (bin, 16) powers ``off`` the ridge.

    Return the power of each row's strongest mover, over the noise.
    """
    occupied = strongest = splat(0.0)
    for at in range(len(cells)):
        store(out, at, 0, squared_norm(cells[at]) * (1 / noise[at]))
        occupied += load(out, at, 0) > _OCCUPIED
    sparse = occupied < _SPARSE_SHARE * len(cells)
    for at in range(len(cells)):
        whole = load(out, at, 0)
        left = load(off, at) * (1 / noise[at])
        distance = left / (whole * (_ERROR_MARGIN * error) + 1.0)
        moving = left * (distance > _OCCUPIED)  # in full, so that it stands out from its own sidelobes
        strongest = maximum(strongest, moving)
        distance = maximum(maximum(distance, moving), whole * (whole < _BRIGHT) * sparse)
        distance = maximum(distance, _LEAST_DISTANCE) * (whole > 0.0)
        store(out, at, make_complex(distance, splat(0.0)))
    return strongest


@kernel
def censor_off_ridge(
    spectra: FloatArray, bins: tuple[int, int], ridge: Ridge, along: tuple[Echoes, float], work: Censoring
) -> bool:
    """Write what ``censor`` writes and the ridge's levels. Say whether the span is not all zeros.

    ``along`` is how an echo spreads along range, and the bins to an independent cell.
    """
    echo, sidelobe_share = along[0], _SIDELOBE_SHARES[int(along[1] > _WINDOWED_REDUNDANCY)]
    blocks, width, channels = spectra.shape[:3]
    cell, noise = scratch(np.float32, 1, channels, 2, LANES), scratch(np.float32, width)
    for block in range(blocks):
        for at in range(width):
            off = splat(0.0)
            for k in range(channels):
                store(cell, 0, k, load(spectra, block, at, k) * (1 / ridge.gains[k]))
                off += abs2(triangular_output(cell, 0, ridge.nulls[block], k))
            store(work.weights, block, at, off)
    _measure_bins(spectra, work.weights, bins, ridge, noise)
    for block in range(blocks):
        strongest = _write_distances(spectra[block], work.weights[block], noise, ridge.error, work.distances)
        clear(work.reaches)
        weigh((work.distances, work.reaches), bins, channels, echo, work.weights[block])
        for at in range(width if ridge.travel != 0 else 0):
            power = squared_norm(spectra[block, at]) * (channels / (_MOST_POWER * noise[at]))
            store(work.weights, block, at, load(work.weights, block, at) / maximum(power, 1.0))
        accumulate(spectra[block], work.weights[block], bins, work.covariance, block)
        # A row that a mover's range sidelobes fill would learn to null that mover. At 0 Hz they are the
        # leakage's, and should be learned.
        rows = load(LANE_NUMBERS, 0) + block * LANES
        strongest *= minimum(rows, blocks * LANES - rows) > 1.5
        sidelobes = minimum(strongest * (channels * sidelobe_share), _MOST_SIDELOBES)
        store(
            work.covariance.counts, block, load(work.covariance.counts, block) / (1.0 + sidelobes * sidelobes)
        )
    return series_sum(work.covariance.counts) > 0
