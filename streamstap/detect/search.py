"""The detector, from one region's map to its candidates. Every filter and baseline feeds it."""

import cmath
import math

from streamstap._native.jit import kernel, part
from streamstap._native.memory import lane, load
from streamstap._native.simd import LANES, lowest_bit, positive_lanes
from streamstap.detect import causes
from streamstap.detect.background import background, fill_nearby, widened
from streamstap.detect.board_peaks import cell_of, is_beam_peak
from streamstap.detect.causes import AMBIGUOUS_POINT, MOVER, SIDELOBE, STATIC_POINT
from streamstap.detect.describe import describe
from streamstap.detect.inputs import Criteria, Inputs, Scratch
from streamstap.detect.power_map import power_map
from streamstap.detect.refine import (
    REACH_BINS,
    Patch,
    Peak,
    best_beam,
    combine,
    gather,
    power,
    refine,
    rough_statistic,
)
from streamstap.detect.refocus import FOCUS_GAIN, refocus, sum_along
from streamstap.detect.sidelobes import is_sidelobe
from streamstap.detect.thresholds import GATE
from streamstap.dsp.apertures import MIDDLE
from streamstap.model.arrays import AnyArray, FloatArray

# With many channels, this share of a peak of noise lies in their unequal amplitudes, as measured.
_UNEQUAL_SHARE = 0.42
# A smear's mean power over that of noise, in 5 × 5 cells and in 9 rows. A peak of noise brings half as much.
_SMEAR_EXCESS = 2.2, 4.0
# The search over tracks gives noise more chances, so a refocused peak's threshold is this much higher.
_REFOCUSED_THRESHOLD = 1.35
# A peak is refined only if a rough look finds this share of the threshold. Most peaks are noise, and have
# less.
_ROUGH_SHARE = 0.6
# A board's leakage, whose noise has every Doppler, fills so many bins from zero range.
_LEAKAGE_BINS = 2.5
# Less taper raises far Doppler sidelobes by about this much for each CPI² of mean squared duration.
_UNTAPERED_SIDELOBES = 1e3


@part
def _value(statistic: FloatArray, at: int, row: int) -> float:
    """The row may lie up to one turn outside the map."""
    block = row >> 4
    return float(statistic[block - len(statistic) if block >= len(statistic) else block, at, row & 15])


@part
def _is_peak(statistic: FloatArray, at: int, row: int) -> bool:
    """Of equal neighbours, the later wins."""
    value = _value(statistic, at, row)
    for along in range(max(at - 1, 0), min(at + 2, statistic.shape[1])):
        for down in range(-1, 2):
            other = _value(statistic, along, row + down)
            if other > value or (other == value and (along, down) > (at, 0)):
                return False
    return True


@part
def _phase_only(inputs: Inputs, peak: Peak, patch: Patch, threshold: float) -> float:
    """Return ATI's statistic: the peak's, once its calibrated channels have been given one amplitude.

    That hides what the ground's own phasor hides, so the threshold is passed 1 / √(1 + G ∥ πT) as often.
    """
    vector, gains, level, amplitude = (
        patch.spare[0, : len(patch.vector)],
        inputs.statics.signatures[0],
        0.0,
        0.0,
    )
    for k in range(len(vector)):
        amplitude += abs(patch.vector[k]) / abs(gains[k]) / len(vector)
    for k in range(len(vector)):
        vector[k] = cmath.rect(amplitude * abs(gains[k]), cmath.phase(patch.vector[k]))
    level = peak.statistic / best_beam(inputs.beams, peak.row, patch.vector, patch.weights)[1]
    ground = 1 + inputs.statics.ground[peak.row] / inputs.statics.noise
    allowance = 0.5 * math.log(1 + ground * math.pi * threshold / (ground + math.pi * threshold))
    allowance += _UNEQUAL_SHARE * threshold * (1 - 2 / len(vector)) / ground
    flattened = best_beam(inputs.beams, peak.row, vector, patch.spare[1, : len(vector)])[1]
    return float(level * flattened + allowance)


@part
def _edge_level(inputs: Inputs, peak: Peak, patch: Patch, leak: float) -> float:
    """Return the background at a window's end, where the equalizer leaves a share of the echoes."""
    gain = row_power = cell_power = 0.0
    for k in range(len(patch.weights) if leak else 0):
        gain += power(patch.weights[k])
        row_power += inputs.statics.whitening.levels[k, peak.row // LANES, peak.row % LANES]
        for along in range(REACH_BINS - 1, REACH_BINS + 2):
            cell_power += power(lane(patch.cells, along, k, MIDDLE))
    return 1 + leak * gain * (row_power + cell_power)


@part
def _bounds(
    inputs: Inputs, criteria: Criteria, peak: Peak, test: tuple[float, int], edge: float
) -> causes.Bounds:
    """``test`` is the peak's threshold and how many modes its statistic sums."""
    (threshold, modes), (first, stop), durations = test, criteria.bins, inputs.apertures.durations
    spare_modes = max(len(inputs.statics.baselines) - 2, 0)
    margin = GATE * (threshold - modes + 1) + spare_modes + math.sqrt(spare_modes)
    # A signature that changes along range leaks three times its mean at the region's ends.
    off_centre = (2 * peak.bin + 1 - first - stop) / (stop - first)
    return causes.Bounds(
        threshold, margin * edge, durations[peak.aperture] / durations[0], max(3 * off_centre**2, 1.0)
    )


@part
def _travels_along(inputs: Inputs, criteria: Criteria, peak: Peak, patch: Patch, threshold: float) -> bool:
    """Say whether a peak is a board's own leakage, or a standing radar's ground or its Doppler sidelobe."""
    (zero, again), rows = criteria.leakage_bins, len(criteria.still_leaks)
    if min(abs(peak.bin - zero), abs(peak.bin - again)) < _LEAKAGE_BINS:
        return True
    if not criteria.still_rows or inputs.chosen.temporal:
        return min(peak.row, rows - peak.row) < criteria.still_rows
    own = line = 0j
    for k in range(len(patch.weights)):
        own += patch.weights[k] * lane(patch.cells, REACH_BINS, k, MIDDLE)
        line += patch.weights[k] * lane(inputs.spectra, 0, peak.bin, k, 0)
    leak = abs(line) * criteria.still_leaks[peak.row]
    leaked = leak > 1 and abs(own) < leak + math.sqrt(GATE * threshold)
    return bool(leaked or min(peak.row, rows - peak.row) < criteria.still_rows)


@part
def _other_cause(
    inputs: Inputs, criteria: Criteria, peak: Peak, scratch: Scratch, bounds: causes.Bounds, tracks: AnyArray
) -> int:
    """Return what explains the patch's vector, short of another peak's sidelobes; or else MOVER.

    ``tracks`` is empty until the peak has been refocused.
    """
    row, patch, guarded = peak.row, scratch.patch, criteria.guard_static
    if _travels_along(inputs, criteria, peak, patch, bounds.threshold):
        return STATIC_POINT
    if inputs.chosen.temporal:
        before = causes.whitened(inputs.statics.whitening.matrices, row, patch.vector, patch.spare[0])
        if criteria.occupied[peak.bin] and before < 2 * GATE * bounds.threshold:
            return SIDELOBE  # the temporal filter has spread another echo into an empty cell
        guarded &= before > 2 * GATE * bounds.threshold or inputs.statics.ground[row] > inputs.statics.noise
    if not guarded:
        return MOVER
    if inputs.manifold.known:
        moves = scratch.directions.judge(
            cell_of(inputs, peak, scratch), inputs.ridge, inputs.manifold, bounds.threshold
        )
        return MOVER if moves else STATIC_POINT
    statics, doppler = inputs.statics, inputs.doppler
    cause = causes.static_cause(statics, doppler, peak, patch, bounds)
    if (
        cause == MOVER
        and len(tracks)
        and causes.is_ambiguous_point(statics, doppler, peak, patch, bounds.margin, tracks)
    ):
        return AMBIGUOUS_POINT
    return cause


@part
def _may_smear(inputs: Inputs) -> bool:
    """Say whether a mover may be too smeared for its own peak to pass, so that weak cells matter too."""
    return inputs.moments.times.size > LANES and not (inputs.beams.summed or inputs.chosen.phase_only)


@part
def _is_smeared(statistic: FloatArray, inputs: Inputs, cell: tuple[int, int]) -> bool:
    """Say whether the cells about a peak, or along its bin, hold more than a peak of noise would bring."""
    if not _may_smear(inputs):
        return False
    (row, own_bin), box, line = cell, 0.0, 0.0
    for down in range(-4, 5):
        line += _value(statistic, own_bin, row + down) / 9
        for at in range(max(own_bin - 2, 0), min(own_bin + 3, statistic.shape[1]) if abs(down) < 3 else 0):
            box += _value(statistic, at, row + down) / 25
    noise = 1 + 0.6 * math.log(inputs.beams.looks[row // LANES, row % LANES])  # the best beam's mean
    return bool(box > noise + _SMEAR_EXCESS[0] or line > noise + _SMEAR_EXCESS[1])


@part
def _judge(
    statistic: FloatArray, inputs: Inputs, criteria: Criteria, peak: Peak, scratch: Scratch
) -> tuple[int, float]:
    """Return a refined peak's cause, or −1 if it is under the threshold; and the level of its background.

    A peak that is too weak as it stands may still pass once it is refocused.
    """
    beams, patch, row = inputs.beams, scratch.patch, peak.row
    modes = beams.weights.shape[1] if beams.summed else 1
    threshold = criteria.thresholds[peak.aperture] + math.log(beams.looks[row // LANES, row % LANES])
    edge = _edge_level(inputs, peak, patch, criteria.edge_leaks[peak.bin])
    height = _phase_only(inputs, peak, patch, threshold) if inputs.chosen.phase_only else peak.statistic
    weak = height < threshold * edge
    if weak and not _is_smeared(statistic, inputs, (row, peak.bin)):
        return -1, 1.0
    if inputs.chosen.temporal:  # causes and phases are read from the cells as they were before that filter
        gather(inputs.spectra, inputs.doppler, row, peak.bin, patch.cells)
        combine(patch, inputs.interpolators[peak.bin_offset])
    bounds = _bounds(inputs, criteria, peak, (threshold, modes), edge)
    cause = MOVER if weak else _other_cause(inputs, criteria, peak, scratch, bounds, scratch.tracks[:0])
    if cause != MOVER:
        return cause, math.inf

    tables = inputs.doppler, inputs.moments, inputs.limits
    track = scratch.tracks[refocus(inputs.chosen, tables, peak, patch, scratch.track_patch, scratch.tracks)]
    height = max(height, track["statistic"] / _REFOCUSED_THRESHOLD)
    if height < threshold * edge:
        return -1, 1.0
    # What a moving board passes turns along its track, so only the peak itself has one direction.
    passing = inputs.manifold.known and not inputs.standing
    if track["statistic"] > FOCUS_GAIN * peak.statistic and not passing:
        sum_along(inputs.spectra, tables, peak, track, scratch.track_patch, patch.vector)
    if weak or not passing:
        cause = _other_cause(inputs, criteria, peak, scratch, bounds, scratch.tracks)
    if cause != MOVER:
        return cause, math.inf

    nearby = scratch.nearby[: statistic.shape[1]]
    place = peak.bin, fill_nearby(inputs.chosen.spectra, beams, peak, scratch.line, nearby)
    if passing:  # any window would hold the ridge, which crosses the peak's beam a few rows away
        level = factor = inputs.ridge.bin_levels[peak.bin]
    else:
        windows = widened(criteria.windows, track["walk"], track["sweep"])
        level, factor = background(nearby, place, windows, modes, threshold)
    if height < threshold * factor:
        return -1, 1.0
    if is_sidelobe(nearby, place, GATE * threshold / modes):
        return SIDELOBE, level
    return MOVER, level * edge


@kernel
def _next_peak(
    statistic: FloatArray, bins: tuple[int, int], gates: tuple[float, float], after: tuple[int, int]
) -> tuple[int, int]:
    """Return the (row, bin) of the next peak over the gate, by block, bin and row; or a row of −1.

    A cell over the second of the ``gates`` is returned even if it is no peak.
    """
    gate, first, unseen = gates[0], after[1], -2 << (after[0] & 15) if after[0] >= 0 else -1
    for block in range(max(after[0], 0) >> 4, len(statistic)):
        for at in range(first, bins[1]):
            rows, unseen = positive_lanes(load(statistic, block, at) - gate) & unseen, -1
            while rows:
                row, rows = block * LANES + lowest_bit(rows), rows & rows - 1
                if _is_peak(statistic, at, row) or _value(statistic, at, row) > gates[1]:
                    return row, at
        first = bins[0]
    return -1, 0


@kernel
def search(statistic: FloatArray, inputs: Inputs, criteria: Criteria, scratch: Scratch, out: AnyArray) -> int:
    """Make the (block, bin, 16) map, write a CANDIDATE for each peak that passes, and count them."""
    chosen, beams, found = inputs.chosen, inputs.beams, 0
    floor = beams.weights.shape[1] - 1 if beams.summed else 0
    gate = floor + GATE * (criteria.thresholds[-1] + (0 if beams.summed else 1.5) - floor)
    tables, screened = (
        (inputs.doppler, inputs.apertures, inputs.interpolators),
        not (beams.summed or chosen.phase_only),
    )
    power_map(chosen, beams, 0.0 if _may_smear(inputs) else 0.99 * gate, statistic)
    row, at = -1, criteria.bins[0]
    by_beam = criteria.thresholds[-1] if inputs.manifold.known and not beams.summed else math.inf
    while True:
        row, at = _next_peak(statistic, criteria.bins, (gate, by_beam), (row, at))
        if row < 0:
            return found
        if _value(statistic, at, row) > by_beam and not (
            _is_peak(statistic, at, row) or is_beam_peak(inputs, row, at, scratch)
        ):
            continue
        least = _ROUGH_SHARE * (criteria.thresholds[-1] + math.log(beams.looks[row >> 4, row & 15]))
        if (
            screened
            and _value(statistic, at, row) < least
            and rough_statistic(chosen.spectra, beams, (row, at), tables) < least
            and not _is_smeared(statistic, inputs, (row, at))
        ):
            continue
        leak = _UNTAPERED_SIDELOBES * inputs.ridge.far_levels[at] * inputs.statics.noise
        levels = inputs.statics.noise, leak + criteria.turn_error * inputs.statics.ground[row]
        peak = refine(chosen, beams, (row, at), levels, tables, scratch.patch)
        cause, level = _judge(statistic, inputs, criteria, peak, scratch)
        if cause >= 0:
            found += describe(inputs, criteria, peak, (cause, level), scratch, out[found:])
