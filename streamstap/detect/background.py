"""The CFAR's background about a peak, local in range and in Doppler.

The filter leaves unit power on average over its region, but sea, shadows and a strong echo's sidelobes are
patchy. So the background is the greatest of a few windows' levels, each as far as it differs from 1 by more
than chance. On even ground that costs almost nothing.
"""

import math
from typing import NamedTuple

from streamstap._native.jit import kernel, part
from streamstap._native.memory import load, store
from streamstap._native.phasors import LANE_NUMBERS
from streamstap._native.simd import LANES, Lanes, splat, total
from streamstap.detect.beams import Beams
from streamstap.detect.power_map import beam_powers
from streamstap.detect.refine import Peak
from streamstap.model.arrays import FloatArray

# Standard scores of a window's level: under the first it is taken for chance, and over the second for real.
_SCORES = 1.5, 3.0
# Neighbouring rows share about half their noise under the taper.
_ROW_REDUNDANCY = 1.9
_MOST_GUARD_ROWS = 10
NEARBY_ROWS = 3 * LANES


class Windows(NamedTuple):
    """The CFAR's shape."""

    guard_bins: int
    training_bins: int
    guard_rows: int  # how far a mover may spread along Doppler
    vehicle_bins: int  # the guard in the peak's own row, which the rest of a long vehicle may fill
    ordered: bool
    redundancy: float  # range bins to an independent cell


class Background(NamedTuple):
    level: float  # the mean power about the peak
    factor: float  # what the threshold is multiplied by: the level, with the loss from measuring it


@part
def widened(windows: Windows, walk: float, sweep: float) -> Windows:
    """Return the windows with their guards clear of an echo's walk, in bins, and its sweep, in rows."""
    bins, rows = int(min(abs(walk), 1e6) / 2), int(min(abs(walk) + abs(sweep), 1e6) / 2)
    return Windows(
        windows.guard_bins + bins,
        windows.training_bins,
        windows.guard_rows + rows,
        windows.vehicle_bins + bins,
        windows.ordered,
        windows.redundancy,
    )


@kernel
def fill_nearby(spectra: FloatArray, beams: Beams, peak: Peak, line: FloatArray, nearby: FloatArray) -> int:
    """Write the power in the peak's beam as (bin, NEARBY_ROWS), and return the peak's column in it.

    Summed modes give their mean. ``line`` is (bin, 16) working space.
    """
    first, count = (0, beams.weights.shape[1]) if beams.summed else (peak.beam, 1)
    for step in range(3):
        block = (peak.row // LANES + step - 1) % len(spectra)
        beam_powers(spectra.shape[2], beams.weights[block][first : first + count], True, spectra[block], line)
        for at in range(len(nearby)):
            store(nearby, at, step * LANES, load(line, at) * (1 / count))
    return LANES + peak.row % LANES


@part
def _between(first: float, last: float) -> Lanes:
    return (load(LANE_NUMBERS, 0) > first - 0.5) * (load(LANE_NUMBERS, 0) < last + 0.5)


@part
def _count_between(cells: FloatArray, mask: Lanes, low: float, high: float) -> float:
    count = splat(0.0)
    for line in range(len(cells)):
        count += (load(cells, line, 0) > low) * (load(cells, line, 0) < high)
    return float(total(count * mask))


@kernel
def _level(
    cells: FloatArray, mask: Lanes, modes: int, most: float, ordered: bool, worth: float
) -> tuple[float, float]:
    """Return the mean power of the masked lanes of (line, 16) cells, and how many are not zero.

    The ``ordered`` estimate is from the upper quartile. Cells over ``most`` are other targets, and left out.
    If a cell's ``worth`` in independent ones is given, a level that differs from 1 only by chance is 1.
    """
    count = whole = splat(0.0)
    for line in range(len(cells)):
        values = load(cells, line, 0) * mask
        count, whole = count + (values > 0.0) * (values < (most if ordered else math.inf)), whole + values
    number = total(count)
    if number == 0 or not ordered:
        return total(whole) / max(number, 1), number
    # Wilson and Hilferty's form for the upper quartile of a mean of exponentials.
    quartile = (1 - 1 / (9 * modes) + 0.6745 / math.sqrt(9 * modes)) ** 3
    if worth:
        chance = math.exp(_SCORES[0] / math.sqrt(worth * number))
        over, under = quartile * chance, quartile / chance
        if _count_between(cells, mask, over, most) <= number // 4 < _count_between(cells, mask, under, most):
            return 1.0, number
    low, high = 1e-3, max(most, 1e-3)
    while high > 1.03 * low:
        middle = math.sqrt(low * high)
        low, high = (
            (middle, high) if _count_between(cells, mask, middle, most) > number // 4 else (low, middle)
        )
    return math.sqrt(low * high) / quartile, number


@kernel
def _judge(level: float, cells: float, threshold: float) -> Background:
    """Return as much of a window's level as its independent ``cells`` make sure."""
    score = abs(math.log(level + 1e-30)) * math.sqrt(cells)
    share = min(max((score - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), 0.0), 1.0)
    sure = math.exp(share * math.log(level + 1e-30))
    return Background(sure, sure * (1 + share * min(threshold / (2 * cells + 1e-9), 1.0)))


@part
def _side(at: int, side: int, guard: int, training: int) -> tuple[int, int]:
    """Return the half-open span of bins beyond the guard, on one side of a bin."""
    first = at - guard - training if side < 0 else at + guard + 1
    return max(first, 0), max(first + training, 0)


@kernel
def background(
    nearby: FloatArray, place: tuple[int, int], windows: Windows, modes: int, threshold: float
) -> Background:
    """Return the background at a (bin, column) of ``nearby``.

    On either side in range, one window is the peak's own row and another ten rows clear of it. The last is
    its own bin along Doppler.
    """
    (at, column), peak, ordered, level, factor = place, nearby[place], windows.ordered, 0.0, 0.0
    worth = modes * (0.62 if ordered else 1.0)  # of one cell, beside an exponential one in a mean
    in_row, in_bin = worth / windows.redundancy, worth / _ROW_REDUNDANCY
    for side in (-1, 1):
        first, stop = _side(at, side, windows.guard_bins, windows.training_bins)
        cells, clear_rows = nearby[first:stop, column - 7 :], _between(0, 4) + _between(10, 14)
        wide, count = _level(cells, clear_rows, modes, peak, ordered, in_row / _ROW_REDUNDANCY)
        if count:
            judged = _judge(wide, count * in_row / _ROW_REDUNDANCY, threshold)
            level, factor = max(level, judged.level), max(factor, judged.factor)
            first, stop = _side(at, side, windows.vehicle_bins, windows.training_bins)
            own, count = _level(
                nearby[first:stop, column - 7 :], _between(7, 7), modes, peak, ordered, in_row
            )
            factor = max(factor, _judge(own, count * in_row, threshold).factor * (own > 1))
    if not level:
        level = factor = 1.0
    if windows.guard_rows > _MOST_GUARD_ROWS:  # the mover itself would fill its bin
        return Background(level, factor)
    below, above = _between(0, 14 - windows.guard_rows), _between(windows.guard_rows + 1, 15)
    own, count = _level(nearby[at : at + 1, column - 15 :], below, modes, peak, ordered, 0.0)
    other, more = _level(nearby[at : at + 1, column:], above, modes, peak, ordered, 0.0)
    own = math.sqrt(own * other)
    return Background(level, max(factor, _judge(own, (count + more) * in_bin, threshold).factor * (own > 1)))
