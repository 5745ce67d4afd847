"""One CPI's sample covariance, with movers and bright points censored cell by cell."""

import math
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import aligned_zeros, load, store
from streamstap._native.simd import (
    LANES,
    Lanes,
    abs2,
    conj,
    largest,
    make_complex,
    maximum,
    minimum,
    splat,
    sqrt,
    total,
    window,
)
from streamstap.kron.row_algebra import TINY, inverse_root, ramp
from streamstap.kron.row_covariance import RowCovariance, accumulate, empty_covariance
from streamstap.model.arrays import BoolArray, FloatArray

# An unweighted echo's range sidelobes fall to the noise this many bins away for each unit of its amplitude.
# They reach further once a narrowband transmitter has been projected out.
_SINC_REACH, _NOTCHED_REACH = 0.4, 1.5
# The main lobe spills into the next bin. A reach beyond the second figure is no chance alarm.
_LEAST_REACH, _SURE_REACH = 1.2, 4.0
_LONGEST_VEHICLE_M = 30.0
# A mover takes more rows of its bin than this.
CHANCE_ROWS = 2
# A cell is censored only if it has this much over any longer stretch beside it.
_OVER_GROUND = 1.5


class Echoes(NamedTuple):
    """How one echo spreads along range."""

    sidelobe_reach: float
    longest_bins: int  # what goes on for longer on either side is ground, however bright
    unrelated_bins: int  # ground this far apart is unrelated. Being even, it undoes a sinc's alternating sign


class Censoring(NamedTuple):
    """The outcome, and the working space."""

    weights: FloatArray  # (block, bin, 16): 1 for a cell that trains, and next to 0 for one that does not
    covariance: RowCovariance
    uncensored: RowCovariance
    distances: FloatArray  # (bin, 2, 16): each cell's whole distance, and its part beyond the first channel
    reaches: FloatArray  # (bin, 16)

    def occupied_bins(self) -> BoolArray:
        """Say which bins have more censored rows than chance gives: those of a mover or a bright point."""
        return np.asarray(np.count_nonzero(self.weights < 0.5, axis=(0, 2)) > CHANCE_ROWS)


def echoes(spacing_m: float, redundancy: float, notched: bool) -> Echoes:
    """``redundancy`` is the bins to an independent cell. ``notched`` says that a transmitter was removed."""
    longest = math.ceil(min(_LONGEST_VEHICLE_M / spacing_m, 1e6) + redundancy)
    return Echoes(_NOTCHED_REACH if notched else _SINC_REACH, longest, 2 * max(round(redundancy), 2))


def empty_censoring(rows: int, bins: int, channels: int) -> Censoring:
    return Censoring(
        aligned_zeros(rows // LANES, bins, LANES),
        empty_covariance(rows, channels),
        empty_covariance(rows, channels),
        aligned_zeros(bins, 2, LANES),
        aligned_zeros(bins, LANES),
    )


@part
def _whitened(cells: FloatArray, at: int, root: FloatArray, i: int) -> Lanes:
    """Return entry i of L⁻¹ y: what the earlier channels do not predict of channel i, at unit power."""
    entry = splat(0j)
    for k in range(i + 1):
        entry += load(root, i, k) * load(cells, at, k)
    return entry


@part
def _measure(cells: FloatArray, root: FloatArray, out: FloatArray) -> None:
    """Write each cell's Mahalanobis distance ‖L⁻¹ y‖², and its part beyond the first channel."""
    for at in range(len(cells)):
        rest = splat(0.0)
        for i in range(1, len(root)):
            rest += abs2(_whitened(cells, at, root, i))
        store(out, at, make_complex(rest + abs2(load(root, 0, 0)) * abs2(load(cells, at, 0)), rest))


@part
def _typical(distances: FloatArray, bins: tuple[int, int], limit: float) -> Lanes:
    """Return each row's mean distance, with outliers clipped at ``limit`` times it. Zeros do not count."""
    roots = count = splat(TINY)
    for at in range(*bins):
        roots += sqrt(sqrt(load(distances, at, 0)))
        count += load(distances, at, 0) > 0.0
    mean = roots / count
    mean = mean * mean * mean * mean  # a low power mean, which outliers hardly move
    for _ in range(2):
        clip, mean = mean * limit, splat(0.0)
        for at in range(*bins):
            mean += minimum(load(distances, at, 0), clip)
        mean /= count
    return mean + TINY


@part
def _beside(distances: FloatArray, at: int, longest: int) -> Lanes:
    """Return the typical distance on whichever side of a cell it is greater, beyond one vehicle's length."""
    greater = splat(0.0)
    for first in (at - 3 * longest, at + longest + 1):
        roots = splat(0.0)
        for other in range(max(first, 0), min(first + 2 * longest, len(distances))):
            roots += sqrt(sqrt(load(distances, other, 0)))
        greater = maximum(greater, roots * (0.5 / longest))
    return greater * greater * greater * greater


@part
def _weigh(work: Censoring, block: int, bins: tuple[int, int], channels: int, echo: Echoes) -> float:
    """Write the weights: none for an outlier, and little for the cells that its range sidelobes reach.

    A row that they fill keeps its least affected cells, at weights that add up to almost nothing. Return the
    longest reach.
    """
    distances, reaches, weights = work.distances, work.reaches, work.weights[block]
    limit = 1 + 3.5 / math.sqrt(channels) + 3.6 / channels  # Gaussian ground passes this in 3 cells of 10,000
    typical, reach, longest = _typical(distances, bins, limit), splat(0.0), 0.0
    bound, scale = typical * limit, channels / typical
    for at in range(len(reaches)):
        if 6 * echo.longest_bins < len(reaches):  # the bins are so coarse that ground may come in patches
            bound = maximum(_beside(distances, at, echo.longest_bins) * _OVER_GROUND, typical * limit)
            scale = channels * limit / bound
        distance, own = load(distances, at, 0), load(reaches, at)
        own, outlier = own * (own > _SURE_REACH), distance > bound
        if largest(outlier):
            own = maximum(
                outlier * maximum(sqrt(load(distances, at, 1) * scale) * echo.sidelobe_reach, _LEAST_REACH),
                own,
            )
            longest = max(longest, largest(own))
        store(reaches, at, own)
        store(weights, at, (distance > 0.0) - outlier)
        reach = maximum(reach - 1.0, own)
        store(distances, at, 1, reach)
    for at in range(len(reaches) - 1, -1, -1):
        reach = maximum(reach - 1.0, load(distances, at, 1))
        store(weights, at, load(weights, at) / (1.0 + 400.0 * reach * reach))
    return longest


@part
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
        entry = _whitened(cells, at, *whitening)
        store(spare, at, entry * (1.0 / sqrt(abs2(entry) + TINY)))
    for at in range(first, stop - lag):
        weight = minimum(load(weights, at), load(weights, at + lag))
        cross += conj(load(spare, at)) * load(spare, at + lag) * weight
        count, square = count + weight, square + weight * weight
    return 1.0 - ramp((abs2(cross) - 2.0 * lag * square) / (count * count), 0.05, 0.2) + 1e-8


@part
def _censor_block(
    cells: FloatArray, block: int, bins: tuple[int, int], echo: Echoes, work: Censoring, matrices: FloatArray
) -> Lanes:
    """Write one block's weights and covariance, and return its rows' shares of speckle."""
    reference, root, channels, weights = matrices[0], matrices[1], cells.shape[1], work.weights[block]
    others, span = work.uncensored.matrices, (bins[0], bins[1], echo.unrelated_bins)
    before, here, after = others[block - 1], others[block], others[(block + 1) % len(others)]
    for k in range(channels):
        for m in range(channels):
            entry = load(here, k, m)
            store(
                reference, k, m, window(load(before, k, m), entry, 12) + window(entry, load(after, k, m), 4)
            )
    work.reaches.fill(0)
    inverse_root(reference, root)
    _measure(cells, root, work.distances)
    _weigh(work, block, bins, channels, echo)
    accumulate(cells, weights, bins, work.covariance, block)
    share = _speckle_share(cells, (root, channels - 1), weights, span, work.distances)
    share = minimum(share, _speckle_share(cells, (root, 0), weights, span, work.distances))
    if bins[1] - bins[0] < 4 * channels:  # too few for a covariance of the row's own
        return share

    inverse_root(work.covariance.matrices[block], root)
    _measure(cells, root, work.distances)
    inverse = 1.0 / (load(work.covariance.counts, block) + TINY)
    for at in range(*bins):  # as if the cell had been left out
        gain = 1.0 / maximum(1.0 - load(work.distances, at, 0) * load(weights, at) * inverse, 0.05)
        store(work.distances, at, load(work.distances, at) * gain)
    # A strong mover that shows only now was hidden by one like it in those other rows, and so were its
    # sidelobes.
    hidden = _weigh(work, block, bins, channels, echo) > 2 * _SURE_REACH
    accumulate(cells, weights, bins, work.covariance, block)
    if hidden:
        inverse_root(work.covariance.matrices[block], root)
    for i in range(min(channels, 3) * hidden):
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
    for block in range(blocks):
        cells = spectra[block]
        for at in range(width):
            power = splat(0.0)
            for k in range(channels):
                power += abs2(load(cells, at, k))
            store(work.weights, block, at, power > 0.0)
        accumulate(cells, work.weights[block], bins, work.uncensored if robust else work.covariance, block)
    matrices, shares = (
        np.empty((2, channels, channels, 2, LANES), np.float32),
        np.empty((blocks, LANES), np.float32),
    )
    speckle = 0.0
    for block in range(blocks * robust):
        store(shares, block, _censor_block(spectra[block], block, bins, echo, work, matrices))
        speckle += total(load(shares, block))
    if speckle > blocks * LANES / 2:  # or else the whole band is that narrow
        for block in range(blocks):
            store(counts, block, load(counts, block) * load(shares, block))
    return bool(counts.any())
