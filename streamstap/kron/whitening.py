"""From spatial modes to the filter: W(f), with W(f)ᴴ W(f) the inverse of the covariance in row f.

A Frobenius fit leaks under a strong source, since its error is small only beside that source. So only the
fit's modes are kept. Their levels are measured in S(f), and pooled over as many rows as agree.
"""

from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import aligned_zeros, load, scratch, store
from streamstap._native.simd import (
    LANES,
    Lanes,
    abs2,
    largest,
    maximum,
    minimum,
    positive_lanes,
    real,
    splat,
    sqrt,
    total,
)
from streamstap.kron.row_algebra import ROUNDING, TINY, bilinear, neighbours, ramp, squared_norm, trace
from streamstap.kron.row_covariance import RowCovariance
from streamstap.model.arrays import FloatArray

# Squared standard scores. Under the first of a pair, a departure is taken for chance; over the second, for
# real.
_CORRELATION_SCORES, _LEVEL_SCORES = (3.0, 7.0), (4.0, 10.0)
# Five neighbouring rows under a Hann taper hold about half as many independent cells.
_INDEPENDENT_ROWS = 0.55
# A threshold T over a level from n cells must rise by T / 2n. This is T / 2 at the usual false-alarm rates.
_CFAR_LOSS = 8.0


class Whitening(NamedTuple):
    """W(f) and its inverse. The last axes hold a block of rows, as in row_algebra.py."""

    matrices: FloatArray  # (block, mode, p, 2, 16): the rows of W
    inverses: FloatArray  # (block, mode, p, 2, 16): the columns of W⁻¹
    levels: FloatArray  # (mode, block, 16): each mode's mean power, for weights of unit norm
    floors: FloatArray  # (mode,): its level in the quiet rows


def empty_whitening(rows: int, channels: int) -> Whitening:
    matrices, inverses = (aligned_zeros(rows // LANES, channels, channels, 2, LANES) for _ in range(2))
    return Whitening(matrices, inverses, aligned_zeros(channels, rows // LANES, LANES), np.ones(channels))


@part
def _decorrelate(matrix: FloatArray, cells: Lanes, shrink: bool, block: int, out: Whitening) -> None:
    """Take from each mode what the earlier ones predict of it in S(f), where that is more than chance.

    With every coefficient taken, this would whiten by the row's own covariance; with none, by the model's.
    """
    weights, columns, least = out.matrices[block], out.inverses[block], trace(matrix) * ROUNDING + TINY
    for i in range(len(weights)):
        level, fitted = maximum(real(bilinear(weights[i], matrix, weights[i])), least), splat(0.0)
        for j in range(i * shrink):
            cross, other = bilinear(weights[i], matrix, weights[j]), load(out.levels, j, block)
            share = ramp(cells * abs2(cross) / (level * other), *_CORRELATION_SCORES)
            if positive_lanes(share):
                slope = cross * (share / other)
                for k in range(len(weights)):
                    store(weights, i, k, load(weights, i, k) - slope * load(weights, j, k))
                    store(columns, j, k, load(columns, j, k) + slope * load(columns, i, k))
                level = maximum(level - abs2(cross) * share * (2.0 - share) / other, least)
                fitted += share
        norm = sqrt(squared_norm(weights[i]))
        for k in range(len(weights)):
            store(weights, i, k, load(weights, i, k) * (1.0 / norm))
            store(columns, i, k, load(columns, i, k) * norm)
        # The cells that set a coefficient are cancelled better than any other will be.
        optimism = maximum(1.0 - fitted / (cells + TINY), 0.5)
        store(out.levels, i, block, maximum(level / (norm * norm), least) / (optimism * optimism))


@part
def _pool(
    levels: FloatArray, cells: FloatArray, powers: FloatArray, smooth: FloatArray, smooth_cells: FloatArray
) -> None:
    """Write each row's level over five rows, and the independent cells behind it. ``powers`` is scratch.

    Where those rows were all censored, rows further off stand in.
    """
    for block in range(len(levels)):
        store(powers, block, load(levels, block) * load(cells, block))
    for block in range(len(levels)):
        one, two, three, six = neighbours(cells, block)
        near = load(cells, block) + one + two
        far = maximum(1.0 - near * 0.25, 0.0)
        count = near + far * (three + six)
        one, two, three, six = neighbours(powers, block)
        power = load(powers, block) + one + two + far * (three + six)
        store(smooth, block, (power + load(levels, block) * 1e-9) / (count + 1e-9))
        store(smooth_cells, block, maximum(count * _INDEPENDENT_ROWS, 1.0))


@part
def _floor(
    levels: FloatArray, cells: FloatArray, smooth: FloatArray, smooth_cells: FloatArray
) -> tuple[float, float]:
    """Return the mean level of the rows that are as quiet as the quietest, and their independent cells."""
    lowest = splat(np.inf)
    for block in range(len(levels)):
        lowest = minimum(load(smooth, block) * (1.0 + 2.0 / sqrt(load(smooth_cells, block))), lowest)
    floor, mass = -largest(0.0 - lowest), 0.0
    for _ in range(3):
        power = count = splat(0.0)
        for block in range(len(levels)):
            quiet = load(smooth, block) < floor * (1.0 + 2.5 / sqrt(load(smooth_cells, block)))
            power += quiet * load(cells, block) * load(levels, block)
            count += quiet * load(cells, block)
        mass = total(count)
        floor = total(power) / mass if mass > 1e-3 else floor
    return floor, max(mass * _INDEPENDENT_ROWS, 1.0)


@part
def _prefer(level: Lanes, cells: Lanes, local: Lanes, local_cells: Lanes) -> tuple[Lanes, Lanes]:
    """Return a pooled level and its cells, or the local ones where they differ by more than chance.

    Too low a level gives false alarms, so a higher one needs only half the evidence.
    """
    ratio = local / level
    share = ramp(local_cells * (ratio + 1.0 / ratio - 2.0) * (1.0 + (ratio > 1.0)), *_LEVEL_SCORES)
    return level * (1.0 - share) + local * share, 1.0 / ((1.0 - share) / cells + share / (local_cells + TINY))


@kernel
def whiten(covariance: RowCovariance, redundancy: float, shrink: bool, out: Whitening) -> None:
    """Turn the modes in ``out`` into W(f): scale each by its level, after any shrinkage towards S(f).

    ``redundancy`` is the number of range bins to an independent cell.
    """
    blocks, channels = out.matrices.shape[:2]
    series = scratch(np.float32, 4, blocks, LANES)
    cells, powers, smooth, smooth_cells = series[0], series[1], series[2], series[3]
    for block in range(blocks):
        store(cells, block, load(covariance.counts, block) * (1 / redundancy))
        _decorrelate(covariance.matrices[block], load(cells, block), shrink, block, out)
    for i in range(channels):
        levels = out.levels[i]
        _pool(levels, cells, powers, smooth, smooth_cells)
        floor, floor_cells = _floor(levels, cells, smooth, smooth_cells)
        out.floors[i] = floor
        for block in range(blocks):
            level, count = _prefer(
                splat(floor), splat(floor_cells), load(smooth, block), load(smooth_cells, block)
            )
            level, count = _prefer(level, count, load(levels, block), load(cells, block))
            store(levels, block, level)
            deviation = sqrt(level * (1.0 + _CFAR_LOSS / maximum(count, 1.0)))
            for k in range(channels):
                store(out.matrices, block, i, k, load(out.matrices, block, i, k) * (1.0 / deviation))
                store(out.inverses, block, i, k, load(out.inverses, block, i, k) * deviation)
