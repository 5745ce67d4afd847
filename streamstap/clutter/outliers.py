"""From the Mahalanobis distances of one block's cells to their weights in training."""

import math
from typing import NamedTuple

from streamstap._native.jit import kernel, part
from streamstap._native.memory import load, store
from streamstap._native.simd import (
    Lanes,
    largest,
    maximum,
    minimum,
    positive_lanes,
    rough_fourth_root,
    splat,
    sqrt,
)
from streamstap.kron.row_algebra import TINY
from streamstap.model.arrays import FloatArray

# An unweighted echo's range sidelobes fall to the noise this many bins away for each unit of its amplitude.
# They reach further once a narrowband transmitter has been projected out.
_SINC_REACH, _NOTCHED_REACH = 0.4, 1.5
# The main lobe spills into the next bin. A reach beyond the second figure is no chance alarm.
_LEAST_REACH, SURE_REACH = 1.2, 4.0
_LONGEST_VEHICLE_M = 30.0
# A cell is censored only if it has this much over any longer stretch beside it.
_OVER_GROUND = 1.5


class Echoes(NamedTuple):
    """How one echo spreads along range."""

    sidelobe_reach: float
    longest_bins: int  # what goes on for longer on either side is ground, however bright
    unrelated_bins: int  # ground this far apart is unrelated. Being even, it undoes a sinc's alternating sign


@part
def echoes(spacing_m: float, redundancy: float, notched: bool) -> Echoes:
    """``redundancy`` is the bins to an independent cell. ``notched`` says that a transmitter was removed."""
    longest = math.ceil(min(_LONGEST_VEHICLE_M / spacing_m, 1e6) + redundancy)
    return Echoes(_NOTCHED_REACH if notched else _SINC_REACH, longest, 2 * max(round(redundancy), 2))


@part
def _typical(distances: FloatArray, bins: tuple[int, int], limit: float) -> Lanes:
    """Return each row's mean distance, with outliers clipped at ``limit`` times it. Zeros do not count."""
    roots = count = splat(TINY)
    for at in range(*bins):
        roots += rough_fourth_root(load(distances, at, 0))
        count += load(distances, at, 0) > 0.0
    mean = roots / maximum(count, 1.0)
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
            roots += rough_fourth_root(load(distances, other, 0))
        greater = maximum(greater, roots * (0.5 / longest))
    return greater * greater * greater * greater


@kernel
def _level_patches(distances: FloatArray, bound: Lanes, longest: int, spare: FloatArray) -> None:
    """Scale down the distances beside a bright stretch, so that one ``bound`` serves for all."""
    for at in range(len(distances)):
        store(spare, at, bound / maximum(_beside(distances, at, longest) * _OVER_GROUND, bound))
    for at in range(len(distances)):
        store(distances, at, load(distances, at) * load(spare, at))


@kernel
def weigh(
    work: tuple[FloatArray, FloatArray],
    bins: tuple[int, int],
    channels: int,
    echo: Echoes,
    weights: FloatArray,
) -> float:
    """Write (bin, 16) weights: none for an outlier, and little for the cells that its range sidelobes reach.

    ``work`` is the distances and the reaches that an earlier round found, as in ``Censoring``. A row that
    sidelobes fill keeps its least affected cells, at weights that add up to almost nothing. Return the
    longest reach, which is 0 if every cell trains.
    """
    distances, reaches = work
    limit = 1 + 3.5 / math.sqrt(channels) + 3.6 / channels  # Gaussian ground passes this in 3 cells of 10,000
    typical, longest, first, last = _typical(distances, bins, limit), 0.0, len(reaches), -1
    bound, scale = typical * limit, channels / typical
    if 6 * echo.longest_bins < len(reaches):  # the bins are so coarse that ground may come in patches
        _level_patches(distances, bound, echo.longest_bins, weights)
    for at in range(len(reaches)):
        store(weights, at, load(distances, at, 0) > 0.0)
        if positive_lanes(maximum(load(distances, at, 0) - bound, load(reaches, at))):
            first, last = min(first, at), at
    for at in range(first, last + 1):
        outlier, own = load(distances, at, 0) > bound, load(reaches, at)
        if positive_lanes(outlier + own):
            store(weights, at, load(weights, at) - outlier)
            reach = sqrt(load(distances, at, 1) * scale) * echo.sidelobe_reach
            own = maximum(outlier * maximum(reach, _LEAST_REACH), own * (own > SURE_REACH))
            store(reaches, at, own)
            longest = max(longest, largest(own))
    span = int(min(longest, len(reaches))) + 1
    first, stop, reach = max(first - span, 0), min(last + span, len(reaches)) if longest else 0, splat(0.0)
    for at in range(first, stop):
        reach = maximum(reach - 1.0, load(reaches, at))
        store(distances, at, 1, reach)
    for at in range(stop - 1, first - 1, -1):
        reach = maximum(reach - 1.0, load(distances, at, 1))
        if positive_lanes(reach):
            store(weights, at, load(weights, at) / (1.0 + 400.0 * reach * reach))
    return longest
