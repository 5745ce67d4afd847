"""One CPI's sample covariance, with movers and bright points censored cell by cell."""

from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel, part, unrolled
from streamstap._native.memory import aligned_zeros, clear, load, scratch, store
from streamstap._native.simd import (
    LANES,
    Lanes,
    abs2,
    conj,
    make_complex,
    maximum,
    minimum,
    positive_lanes,
    real,
    rough_inverse_root,
    splat,
    total,
    window,
)
from streamstap.clutter.outliers import SURE_REACH, Echoes, weigh
from streamstap.kron.row_algebra import TINY, inverse_root, ramp, series_sum, triangular_output
from streamstap.kron.row_covariance import RowCovariance, accumulate, accumulate_all, empty_covariance
from streamstap.model.arrays import BoolArray, FloatArray

# A mover takes more rows of its bin than this.
CHANCE_ROWS = 2
# A row is like those four away if no whitened channel's level differs by more than this factor.
_ALIKE = 1.7
# A few censored cells leave most of a row of so many bins.
_LEAST_BINS = 32


class Censoring(NamedTuple):
    """The outcome, and the working space."""

    weights: FloatArray  # (block, bin, 16): 1 for a cell that trains, and next to 0 for one that does not
    covariance: RowCovariance
    uncensored: RowCovariance
    distances: FloatArray  # (bin, 2, 16): each cell's whole distance, and its part beyond the first channel
    reaches: FloatArray  # (bin, 16)


def empty_censoring(rows: int, bins: int, channels: int) -> Censoring:
    return Censoring(
        aligned_zeros(rows // LANES, bins, LANES),
        empty_covariance(rows, channels),
        empty_covariance(rows, channels),
        aligned_zeros(bins, 2, LANES),
        aligned_zeros(bins, LANES),
    )


@kernel
def mark_occupied(weights: FloatArray, out: BoolArray) -> None:
    """Say which bins have more censored rows than chance gives: those of a mover or a bright point."""
    for at in range(len(out)):
        censored = splat(0.0)
        for block in range(len(weights)):
            censored += load(weights, block, at) < 0.5
        out[at] = total(censored) > CHANCE_ROWS


@unrolled
def _measure(channels: int, cells: FloatArray, root: FloatArray, out: FloatArray) -> None:
    """Write each cell's Mahalanobis distance ‖L⁻¹ y‖², and its part beyond the first channel."""
    for at in range(len(cells)):
        rest = splat(0.0)
        for i in range(1, channels):
            rest += abs2(triangular_output(cells, at, root, i))
        store(out, at, make_complex(rest + abs2(triangular_output(cells, at, root, 0)), rest))


@kernel
def _speckle_share(
    cells: FloatArray,
    whitening: tuple[FloatArray, int],
    weights: FloatArray,
    span: tuple[int, int, int],
    spare: FloatArray,
) -> Lanes:
    """Return 1 for a row of speckle, and next to 0 for one of sidelobes, which keep their phase along range.

    ``whitening`` is L⁻¹ and the entry to judge, and ``span`` the first bin, the stop and the lag.
    """
    (first, stop, lag), cross, count, square = span, splat(0j), splat(TINY), splat(TINY)
    for at in range(first, stop):
        entry = triangular_output(cells, at, *whitening)
        store(spare, at, entry * rough_inverse_root(abs2(entry) + TINY))
    for at in range(first, stop - lag):
        weight = minimum(load(weights, at), load(weights, at + lag))
        cross += conj(load(spare, at)) * load(spare, at + lag) * weight
        count, square = count + weight, square + weight * weight
    return 1.0 - ramp((abs2(cross) - 2.0 * lag * square) / (count * count), 0.05, 0.2) + 1e-8


@part
def _neighbours_root(others: FloatArray, block: int, reference: FloatArray, root: FloatArray) -> bool:
    """Write L⁻¹ for the mean covariance of the rows four away.

    Say whether every row of the block is alike.
    """
    before, here, after = others[block - 1], others[block], others[block + 1 - len(others)]
    for k in range(len(root)):
        for m in range(len(root)):
            entry = load(here, k, m)
            pair = window(load(before, k, m), entry, 12) + window(entry, load(after, k, m), 4)
            store(reference, k, m, pair * 0.5)
    inverse_root(reference, root)
    for i in range(len(root)):
        level = splat(0.0)
        for m in range(i + 1):
            column = splat(0j)
            for k in range(i + 1):
                column += load(root, i, k) * load(here, k, m)
            level += real(column * conj(load(root, i, m)))
        if positive_lanes(maximum(level - _ALIKE, 1 / _ALIKE - level)):
            return False
    return True


@kernel
def _reweigh(cells: FloatArray, block: int, bins: tuple[int, int], echo: Echoes, work: Censoring) -> float:
    """Write a block's weights from its distances, and its covariance from those. Return the longest reach."""
    weights, matrix, channels = work.weights[block], work.covariance.matrices[block], cells.shape[1]
    longest = weigh((work.distances, work.reaches), bins, channels, echo, weights)
    if longest > SURE_REACH or bins[1] - bins[0] < _LEAST_BINS:
        accumulate(cells, weights, bins, work.covariance, block)
        return longest
    # Few cells are censored, and those are faint, so they can be taken out of the whole with no loss of
    # digits.
    count, whole = load(work.uncensored.counts, block), work.uncensored.matrices[block]
    for k in range(channels):
        for m in range(k + 1):
            store(matrix, k, m, load(whole, k, m) * count)
    for at in range(bins[0], bins[1] if longest else 0):
        lost = (load(work.distances, at, 0) > 0.0) - load(weights, at)
        if positive_lanes(lost):
            count -= lost
            for k in range(channels):
                for m in range(k + 1):
                    product = load(cells, at, k) * conj(load(cells, at, m))
                    store(matrix, k, m, load(matrix, k, m) - product * lost)
    store(work.covariance.counts, block, count)
    for k in range(channels):
        for m in range(k + 1):
            entry = load(matrix, k, m) * (1.0 / (count + TINY))
            store(matrix, m, k, conj(entry))
            store(matrix, k, m, entry)
    return longest


@kernel
def _censor_block(
    cells: FloatArray, block: int, bins: tuple[int, int], echo: Echoes, work: Censoring, suspect: bool
) -> Lanes:
    """Write one block's weights and covariance, and return its rows' shares of speckle.

    Rows like their neighbours need no second look, unless they are ``suspect``.
    """
    channels, weights, span = cells.shape[1], work.weights[block], (bins[0], bins[1], echo.unrelated_bins)
    matrices = scratch(np.float32, 2, channels, channels, 2, LANES)
    root = matrices[1]
    alike = _neighbours_root(work.uncensored.matrices, block, matrices[0], root)
    clear(work.reaches)
    _measure(channels, cells, root, work.distances)
    if _reweigh(cells, block, bins, echo, work) < SURE_REACH and alike and not suspect:
        return splat(1.0)
    share = _speckle_share(cells, (root, channels - 1), weights, span, work.distances)
    share = minimum(share, _speckle_share(cells, (root, 0), weights, span, work.distances))
    if bins[1] - bins[0] < 4 * channels:  # too few for a covariance of the row's own
        return share

    inverse_root(work.covariance.matrices[block], root)
    _measure(channels, cells, root, work.distances)
    inverse = 1.0 / (load(work.covariance.counts, block) + TINY)
    for at in range(*bins):  # as if the cell had been left out
        gain = 1.0 / maximum(1.0 - load(work.distances, at, 0) * load(weights, at) * inverse, 0.05)
        store(work.distances, at, load(work.distances, at) * gain)
    # A strong mover that shows only now was hidden by one like it in those other rows, and so were its
    # sidelobes.
    if _reweigh(cells, block, bins, echo, work) > 2 * SURE_REACH:
        inverse_root(work.covariance.matrices[block], root)
        for i in range(min(channels, 3)):
            share = minimum(share, _speckle_share(cells, (root, i), weights, span, work.distances))
    return share


@kernel
def censor(spectra: FloatArray, bins: tuple[int, int], robust: bool, echo: Echoes, work: Censoring) -> bool:
    """Write the weights of a region's cells, and the covariance of those in the half-open span ``bins``.

    A cell is judged first by the covariance of the rows four away, which a mover does not reach, and then by
    what is left of its own row. A row that a strong echo's sidelobes fill counts for next to nothing.
    Say whether the span holds anything but zeros.
    """
    (blocks, width, channels), counts = spectra.shape[:3], work.covariance.counts
    shares, suspect = scratch(np.float32, blocks, LANES), True
    if not robust:
        for block in range(blocks):
            for at in range(width):
                power = abs2(load(spectra, block, at, 0)) + abs2(load(spectra, block, at, channels - 1))
                store(work.weights, block, at, power > 0.0)
            accumulate_all(spectra[block], bins, work.covariance, block)
        return series_sum(counts) > 0
    for block in range(-2, blocks):  # each block's cells are still in the cache when their turn comes
        if block + 1 < blocks - 1:
            accumulate_all(spectra[block + 1], bins, work.uncensored, (block + 1) % blocks)
        if block >= 0:
            share = _censor_block(spectra[block], block, bins, echo, work, suspect)
            store(shares, block, share)
            suspect = total(share) < LANES - 0.5
    if series_sum(shares) > blocks * LANES / 2:  # or else the whole band is that narrow
        for block in range(blocks):
            store(counts, block, load(counts, block) * load(shares, block))
    return series_sum(counts) > 0
