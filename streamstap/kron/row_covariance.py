"""A sample covariance kept as its Doppler-diagonal blocks: S(f), p × p, for each row f.

After alignment and a tapered FFT the rows are nearly uncorrelated, so little else is left of S.
"""

from typing import NamedTuple

from streamstap._native.jit import kernel, part
from streamstap._native.memory import aligned_zeros, load, store
from streamstap._native.simd import LANES, Lanes, abs2, conj, splat
from streamstap.kron.row_algebra import TINY
from streamstap.model.arrays import FloatArray


class RowCovariance(NamedTuple):
    """S(f) = Σ w y yᴴ / Σ w over a region's cells y in row f."""

    matrices: FloatArray  # (block, p, p, 2, 16)
    counts: FloatArray  # (block, 16): Σ w


def empty_covariance(rows: int, channels: int) -> RowCovariance:
    blocks = rows // LANES
    return RowCovariance(aligned_zeros(blocks, channels, channels, 2, LANES), aligned_zeros(blocks, LANES))


@part
def _write_means(
    cells: FloatArray,
    weights: FloatArray,
    weighted: bool,
    bins: tuple[int, int],
    count: Lanes,
    matrix: FloatArray,
) -> None:
    inverse = 1.0 / (count + TINY)
    for k in range(cells.shape[1]):
        power = splat(0.0)
        for at in range(*bins):
            power += abs2(load(cells, at, k)) * (load(weights, at) if weighted else splat(1.0))
        store(matrix, k, k, power * inverse)
        for m in range(k):
            total = splat(0j)
            for at in range(*bins):
                product = load(cells, at, k) * conj(load(cells, at, m))
                total += product * load(weights, at) if weighted else product
            store(matrix, m, k, conj(total * inverse))
            store(matrix, k, m, total * inverse)


@kernel
def accumulate(
    cells: FloatArray, weights: FloatArray, bins: tuple[int, int], out: RowCovariance, block: int
) -> None:
    """Write one block of ``out`` from a span of its (bin, channel, 2, 16) cells and (bin, 16) weights."""
    count = splat(0.0)
    for at in range(*bins):
        count += load(weights, at)
    store(out.counts, block, count)
    _write_means(cells, weights, True, bins, count, out.matrices[block])


@kernel
def accumulate_all(cells: FloatArray, bins: tuple[int, int], out: RowCovariance, block: int) -> None:
    """The same, with a weight of 1 for each cell whose first and last channels are not both zero."""
    count, last = splat(0.0), cells.shape[1] - 1
    for at in range(*bins):
        count += abs2(load(cells, at, 0)) + abs2(load(cells, at, last)) > 0.0
    store(out.counts, block, count)
    _write_means(cells, out.counts, False, bins, count, out.matrices[block])


@kernel
def weighted_covariance(
    spectra: FloatArray, weights: FloatArray, bins: tuple[int, int], out: RowCovariance
) -> None:
    """Write the covariance of a span of spectra, under (block, bin, 16) weights."""
    for block in range(len(spectra)):
        accumulate(spectra[block], weights[block], bins, out, block)
