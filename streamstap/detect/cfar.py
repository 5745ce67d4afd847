"""CFAR along range, at the peaks of a map.

Maps are (Doppler row, column), with ``margin`` zero columns on either side. A zero cell was not searched, and
trains nothing. The background is taken along range alone, because after a filter it differs from row to row.
"""

import math

from streamstap._native import simd
from streamstap._native.jit import kernel, part
from streamstap._native.simd import LANES
from streamstap.detect.thresholds import QUANTILE
from streamstap.model.arrays import FloatArray, IntArray

# The processor fetches ahead along a row by itself, but not from one short row to the next.
_PREFETCH_BINS = 512


def margin(guard: int, training: int) -> int:
    """Return how many zero columns a map needs on either side."""
    return -(-(guard + training + 2 * LANES) // LANES) * LANES


@part
def _is_peak(statistic: FloatArray, row: int, column: int) -> bool:
    """Of equal neighbours, the later wins."""
    value, rows = statistic[row, column], len(statistic)
    before, after = (row - 1) % rows, (row + 1) % rows
    if statistic[row, column - 1] > value or statistic[row, column + 1] >= value:
        return False
    for at in range(column - 1, column + 2):
        if statistic[before, at] > value or statistic[after, at] >= value:
            return False
    return True


@part
def _order_statistic(values: FloatArray, count: int, rank: int) -> float:
    for at in range(1, count):
        value = values[at]
        while at > 0 and values[at - 1] > value:
            values[at] = values[at - 1]
            at -= 1
        values[at] = value
    return float(values[rank - 1])


@kernel
def find_peaks(
    statistic: FloatArray,
    power: FloatArray,
    first_column: int,
    bins: int,
    guard: int,
    training: int,
    ordered: bool,
    factors: FloatArray,
    to_mean: FloatArray,
    gates: FloatArray,
    ceiling: FloatArray,
    window: FloatArray,
    places: IntArray,
    values: FloatArray,
) -> int:
    """List the peaks of ``statistic`` that pass the threshold set by ``power``, and return how many.

    No peak under its row's gate is listed, and no mean background is taken as higher than its row's
    ``ceiling``. ``places`` receives (row, column), and ``values`` (statistic, threshold, mean background).
    Sixteen cells at a time are dismissed by a bound that can lose no detection; only the rest get the exact
    test.
    """
    rows, pitch = power.shape
    reach, found, least = guard + training, 0, math.inf
    for factor in factors:
        least = min(least, factor)
    lowest = math.inf
    for factor in to_mean:
        lowest = min(lowest, 1 / factor)
    span = (2 * reach + 2 * LANES - 1) // LANES
    most_above = span * LANES - math.ceil(QUANTILE * 2 * training)
    for row in range(rows):
        if bins < _PREFETCH_BINS:
            near = 0 if gates[row] > 0 else reach
            for column in range(first_column - near, first_column + bins + near + LANES, LANES):
                simd.prefetch(simd.address(statistic, (row + 8) * pitch + column))
        for block in range(first_column, first_column + bins, LANES):
            at = row * pitch + block
            largest = simd.largest(simd.load(statistic, at))
            if largest < gates[row]:
                continue
            level = largest / least
            floor = 0.0
            if level > lowest * ceiling[row]:
                pass
            elif ordered:
                above = 0
                for vector in range(span):
                    above += simd.count_above(simd.load(power, at - reach + vector * LANES), level)
                if above > most_above:
                    continue
            else:
                shared = simd.splat(0.0)  # the cells that train all sixteen
                for vector in range(1, (training + 1) // LANES):
                    shared = shared + simd.load(power, at - guard - vector * LANES)
                    shared = shared + simd.load(power, at + guard + vector * LANES)
                floor = 0.999 * simd.total(shared) / (2 * training)
                if level <= floor:
                    continue
            for column in range(block, min(block + LANES, first_column + bins)):
                value = statistic[row, column]
                if value < gates[row] or value <= least * floor or not _is_peak(statistic, row, column):
                    continue
                count, whole = 0, 0.0
                for offset in range(guard + 1, reach + 1):
                    for cell in (power[row, column - offset], power[row, column + offset]):
                        window[count] = cell
                        count += cell > 0
                        whole += cell
                if count == 0:
                    continue
                estimate, most = whole / count, ceiling[row] / to_mean[count]
                if ordered:
                    rank, below, limit = math.ceil(QUANTILE * count), 0, value / factors[count]
                    for index in range(count):
                        below += window[index] < limit
                    if below < rank and limit <= most:
                        continue
                    estimate = _order_statistic(window, count, rank)
                estimate = min(estimate, most)
                if value > factors[count] * estimate:
                    places[found, 0], places[found, 1] = row, column
                    values[found, 0], values[found, 1] = value, factors[count] * estimate
                    values[found, 2] = to_mean[count] * estimate
                    found += 1
    return found
