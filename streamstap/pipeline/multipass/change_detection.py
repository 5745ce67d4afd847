"""From the maps of one CPI of every pass to movers and static changes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from streamstap.model.arrays import FloatArray
from streamstap.model.config import Config
from streamstap.pipeline.multipass import cfar, peaks, thresholds
from streamstap.pipeline.multipass.findings import Kind

# Channel errors of 0.07 rad leak this share of a static point's power into each other mode.
_POINT_LEAK = 0.005
# A cell at six times the ground's mean, 8.7 times its median, holds a point.
_POINT = 8.7
# An object that is there in both passes may change its phase, but not its power by 3 dB.
_LEAST_RATIO = 2.0
# The chance that noise alone makes a static change pass for a mover.
_MISLABEL = 1e-3
# The rows that show how bright the ground is about a peak, clear of its own main lobe.
_BESIDE_ROWS = np.outer([-1, 1], np.arange(3, 13))
# A median of so few cells is often this much too high on even ground.
_SCATTER = 1.3


class Maps(NamedTuple):
    """Powers as (pass, Doppler row, bin), zero where not searched. The last two have a pass fewer."""

    ground: FloatArray
    residual: FloatArray
    difference: FloatArray  # of each pass's ground and the one before, coherently
    later: FloatArray  # the later pass's ground, at the earlier one's gain


class Resolution(NamedTuple):
    """How cells depend on their neighbours, and how many rows a mover's acceleration may smear it over."""

    padding: float
    redundancy: float
    smear_rows: int
    walk_bins: FloatArray  # (row,): how far an echo of that Doppler moves in range during the CPI


class Peak(NamedTuple):
    """``ratio`` is the power over the mean background. The offsets lead to the centre of power."""

    row: int
    column: int
    row_offset: float
    column_offset: float
    ratio: float


def find_peaks(
    power: FloatArray, ground: FloatArray, modes: float, config: Config, resolution: Resolution
) -> list[Peak]:
    """Return the peaks of a (row, bin) map that pass the CFAR, with smears merged and sidelobes dropped.

    Each cell of background is the mean of ``modes`` exponential variables. The CFAR looks along range
    only, so each peak is tested again against the brightness of the ``ground`` power in its own bin.
    """
    detector, (padding, redundancy, smear_rows, walk_bins) = config.detector, resolution
    rows, training, ordered = len(power), detector.training_bins, detector.cfar == "os"
    power = np.ascontiguousarray(power, np.float32)
    pfa = thresholds.cell_pfa(detector.pfa, config.cpi.taper == "hann", padding, redundancy)
    table = thresholds.thresholds(pfa, ordered, 2 * training, modes, modes, redundancy)
    places, values = cfar.find_peaks(power, detector.guard_bins, training, ordered, table)
    keep, order = np.ones(len(places), np.int64), np.argsort(-values[:, 0])
    walks = np.minimum(walk_bins[places[:, 0]], peaks.SIDELOBE_BINS).astype(np.int64)
    peaks.thin(power, places, values, order, smear_rows, walks, keep, np.zeros_like(keep))

    # Ground that leaks past the null fills one mode, and so has a longer tail than the noise.
    lone = thresholds.thresholds(pfa, ordered, 2 * training, 1.0, 1.0, redundancy)
    tail = max(lone.factors[-1] / lone.to_mean[-1] / (table.factors[-1] / table.to_mean[-1]), 1.0)
    searched = ground.any(axis=0)
    level, ground_level = (np.median(each[:, searched], axis=1) + 1e-30 for each in (power, ground))
    # The share of each row's background that is ground.
    share = np.clip(1 - _SCATTER * np.quantile(level, 0.1) / level, 0, 1)
    found = []
    for at in order[keep[order] > 0]:
        row, column = int(places[at, 0]), int(places[at, 1])
        value, threshold, background = map(float, values[at])
        beside = (row + _BESIDE_ROWS) % rows
        # The brighter side counts, for a peak at a field's edge; the map itself shows a restless patch.
        sides = np.median(ground[beside, column] / ground_level[beside], axis=1)
        own = np.median(power[beside, column] / level[beside], axis=1)
        brightness = max(sides.max() / _SCATTER, own.max() / _SCATTER, 1.0)
        if value > threshold * (1 + share[row] * (tail * brightness - 1)):
            offsets = peaks.centre(power, row, column, smear_rows, int(walks[at]))
            found.append(Peak(row, column, *offsets, value / background))
    return found


def classify(
    maps: Maps, channels: int, config: Config, resolution: Resolution
) -> Iterator[tuple[Kind, int, Peak]]:
    """Yield each finding's kind, the index of its pass, and its peak."""
    searched, modes, rows = maps.ground[0].any(axis=0), channels - 1.0, maps.ground.shape[1]
    ground_level = np.median(maps.ground[:, :, searched], axis=2)
    residual_level = np.median(maps.residual[:, :, searched], axis=2)
    unlikely = special.gammainccinv(modes, _MISLABEL) / special.gammainccinv(modes, 0.5)
    leak = _POINT_LEAK * config.detector.static_guard

    def beats_leak(index: int, peak: Peak) -> bool:
        point = maps.ground[index, peak.row, peak.column] - _POINT * ground_level[index, peak.row]
        return bool(maps.residual[index, peak.row, peak.column] > leak * point)

    def near(one: Peak, other: Peak) -> bool:
        down = abs((one.row - other.row + rows // 2) % rows - rows // 2)
        return down <= resolution.smear_rows + 2 and abs(one.column - other.column) <= 1 + float(
            resolution.walk_bins[one.row]
        )

    movers = [
        [peak for peak in find_peaks(residual, ground, modes, config, resolution) if beats_leak(index, peak)]
        for index, (residual, ground) in enumerate(zip(maps.residual, maps.ground, strict=True))
    ]
    for before, difference in enumerate(maps.difference):
        for peak in find_peaks(difference, maps.ground[before] + maps.later[before], 1.0, config, resolution):
            cell = peak.row, peak.column
            if any(near(peak, mover) for mover in movers[before] + movers[before + 1]):
                continue
            was, now = maps.ground[before][cell], maps.later[before][cell]
            if max(was, now) < _LEAST_RATIO * min(was, now):
                continue
            holder = before + int(now > was)
            moving = maps.residual[holder][cell] > unlikely * residual_level[holder, peak.row]
            if moving and beats_leak(holder, peak):
                movers[holder].append(peak)  # too slow to be found after the null alone
            else:
                yield "arrived" if now > was else "left", before + 1, peak
    for index, found in enumerate(movers):
        for peak in found:
            yield "mover", index, peak
