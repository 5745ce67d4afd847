"""The detector, from one region's map to its candidates. Every filter and baseline feeds it."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import load
from streamstap._native.simd import LANES, largest
from streamstap.clutter.filter import Filter
from streamstap.detect import causes, measure
from streamstap.detect.background import Windows, background, fill_nearby
from streamstap.detect.beams import Beams
from streamstap.detect.causes import MOVER, SIDELOBE, STATIC_POINT, Statics
from streamstap.detect.refine import (
    BINS,
    REACH_BINS,
    ROWS,
    Doppler,
    Patch,
    Peak,
    best_beam,
    combine,
    gather,
    power,
    refine,
)
from streamstap.detect.sidelobes import is_sidelobe
from streamstap.detect.thresholds import GATE
from streamstap.dsp.apertures import REACH_ROWS, Apertures
from streamstap.model.arrays import AnyArray, BoolArray, ComplexArray, FloatArray

# Places are in range bins and cycles a pulse. Only a MOVER is measured beyond its cell and its SNR.
CANDIDATE = np.dtype(
    [
        ("cause", np.int64),
        ("bin", np.float64),
        ("bin_std", np.float64),
        ("frequency", np.float64),  # the alias nearest to the ground's centroid
        ("snr", np.float64),
        ("shift", np.float64),  # g − f, see measure.py; NaN where unknown
        ("shift_std", np.float64),
    ]
)
# What interpolation cannot better on a real peak, in bins.
_LEAST_BIN_STD = 0.003
# With many channels, this share of a peak of noise lies in their unequal amplitudes, as measured.
_UNEQUAL_SHARE = 0.42


class Criteria(NamedTuple):
    """What a peak must pass."""

    bins: tuple[int, int]  # the half-open span of the window that is searched
    thresholds: FloatArray  # (aperture,): for one look
    windows: Windows
    edge_leaks: (
        FloatArray  # (bin,): the share of a row's power that the equalizer leaves at the window's ends
    )
    occupied: BoolArray  # (bin,): where a temporal filter has a strong echo to spread; empty if there is none
    turn_error: float  # the mean squared drift of the channels' phases over the CPI, in rad²
    still_rows: float  # a standing radar's ground lies within this many rows of 0 Hz
    guard_static: bool
    smear_rows: int
    signature_error: float  # the share of a mover's power by which the channels' calibration may miss


class Inputs(NamedTuple):
    """One region in one CPI."""

    spectra: FloatArray  # as they were before any temporal filter
    chosen: Filter
    beams: Beams
    statics: Statics
    doppler: Doppler
    array: measure.Array
    apertures: Apertures
    interpolators: ComplexArray


class Scratch(NamedTuple):
    patch: Patch
    nearby: FloatArray  # (bin, NEARBY_ROWS)
    steering: ComplexArray  # (p, p)
    grid: FloatArray  # (MOST_POINTS,)


@part
def _is_peak(statistic: FloatArray, at: int, row: int) -> bool:
    """Of equal neighbours, the later wins."""
    value, rows = statistic[at, row], statistic.shape[1]
    for along in range(max(at - 1, 0), min(at + 2, len(statistic))):
        for down in range(-1, 2):
            other = statistic[along, (row + down) % rows]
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
        for cell in patch.cells[REACH_ROWS, REACH_BINS - 1 : REACH_BINS + 2]:
            cell_power += power(cell[k])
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
def _judge(inputs: Inputs, criteria: Criteria, peak: Peak, scratch: Scratch) -> tuple[int, float]:
    """Return a refined peak's cause, or −1 if it is under the threshold; and the level of its background."""
    beams, patch, row, rows = inputs.beams, scratch.patch, peak.row, len(inputs.doppler.frequencies)
    modes = beams.weights.shape[1] if beams.summed else 1
    threshold = criteria.thresholds[peak.aperture] + math.log(beams.looks[row // LANES, row % LANES])
    edge = _edge_level(inputs, peak, patch, criteria.edge_leaks[peak.bin])
    statistic = _phase_only(inputs, peak, patch, threshold) if inputs.chosen.phase_only else peak.statistic
    if statistic < threshold * edge:
        return -1, 1.0
    if min(row, rows - row) < criteria.still_rows:
        return STATIC_POINT, 1.0

    guarded = criteria.guard_static
    if inputs.chosen.temporal:  # causes are sought in the cell as it was before that filter
        gather(inputs.spectra, inputs.doppler, row, peak.bin, patch)
        combine(patch, patch.in_doppler, inputs.interpolators[peak.bin_offset])
        before = causes.whitened(inputs.statics.whitening.matrices, row, patch.vector, patch.spare[0])
        if criteria.occupied[peak.bin] and before < 2 * GATE * threshold:
            return SIDELOBE, math.inf  # the filter has spread another echo into it
        guarded &= before > 2 * GATE * threshold or inputs.statics.ground[row] > inputs.statics.noise
    if guarded:
        bounds = _bounds(inputs, criteria, peak, (threshold, modes), edge)
        cause = causes.static_cause(inputs.statics, inputs.doppler, peak, patch, bounds)
        if cause != MOVER:
            return cause, 1.0

    place = peak.bin, fill_nearby(inputs.chosen.spectra, beams, peak, scratch.nearby)
    level, factor = background(scratch.nearby, place, criteria.windows, modes, threshold)
    if statistic < threshold * factor:
        return -1, 1.0
    if is_sidelobe(scratch.nearby, place, GATE * threshold / modes):
        return SIDELOBE, level
    return MOVER, level * edge


@part
def _measure(
    inputs: Inputs, criteria: Criteria, peak: Peak, level: float, scratch: Scratch, out: AnyArray
) -> None:
    """Fill a mover's record, from the patch that ``_judge`` has left."""
    patch, doppler, rows = scratch.patch, inputs.doppler, len(inputs.doppler.frequencies)
    in_doppler, line = patch.in_doppler, patch.spare[2]
    for at in range(BINS):
        line[at] = 0
        for row in range(ROWS):
            line[at] += in_doppler[row] * patch.outputs[row, at] / math.sqrt(level)
    along, deviation, sure = measure.peak_offset(
        line[REACH_BINS - 1], line[REACH_BINS], line[REACH_BINS + 1], inputs.doppler.band_step[0]
    )
    inputs.doppler.band_step[0] += sure - 0.1 * abs(sure) * inputs.doppler.band_step[0]
    column, step = patch.outputs[:, REACH_BINS], cmath.rect(1.0, -math.pi * (doppler.pulses - 1) / rows)
    down = measure.peak_offset(column[REACH_ROWS - 1], column[REACH_ROWS], column[REACH_ROWS + 1], step)[0]
    walk = abs(doppler.frequencies[peak.row]) * doppler.pulses * doppler.walk_bins
    deviation = math.sqrt(deviation**2 + _LEAST_BIN_STD**2 + (0.01 * min(walk, 50)) ** 2)
    if criteria.smear_rows > 2 or walk > 2:
        place, reach = (peak.bin, LANES + peak.row % LANES), (int(min(walk, 1e3)), criteria.smear_rows)
        along, down = measure.centre_of_power(scratch.nearby, place, reach)
        deviation = math.hypot(deviation, 0.1)
    record = out[0]
    record["bin"], record["bin_std"] = peak.bin + along, deviation
    record["frequency"], record["snr"] = doppler.frequencies[peak.row] + down / rows, peak.statistic / level
    record["shift"] = record["shift_std"] = math.nan
    # In the one mode that jammers may leave, neither the phases nor the beam can be measured.
    if len(inputs.array.baselines) > inputs.statics.jammer_rank + 1:
        record["shift"], record["shift_std"] = measure.ground_shift(
            inputs.statics,
            (doppler, inputs.array, peak.row),
            patch,
            (level, criteria.signature_error),
            (scratch.steering, scratch.grid),
        )


@kernel
def search(statistic: FloatArray, inputs: Inputs, criteria: Criteria, scratch: Scratch, out: AnyArray) -> int:
    """Write a CANDIDATE for each peak of a (bin, row) map that passes, and return how many."""
    beams, found = inputs.beams, 0
    floor = beams.weights.shape[1] - 1 if beams.summed else 0
    gate = floor + GATE * (criteria.thresholds[-1] + (0 if beams.summed else 1.5) - floor)
    tables = inputs.doppler, inputs.apertures, inputs.interpolators
    for block in range(len(beams.weights)):
        for at in range(*criteria.bins):
            if largest(load(statistic, at, block * LANES)) < gate:
                continue
            for row in range(block * LANES, (block + 1) * LANES):
                if statistic[at, row] < gate or not _is_peak(statistic, at, row):
                    continue
                levels = inputs.statics.noise, criteria.turn_error * inputs.statics.ground[row]
                peak = refine(inputs.chosen, beams, (row, at), levels, tables, scratch.patch)
                cause, level = _judge(inputs, criteria, peak, scratch)
                if cause >= 0:
                    out[found]["cause"], out[found]["bin"] = cause, at
                    out[found]["frequency"] = inputs.doppler.frequencies[row]
                    out[found]["snr"] = peak.statistic / level
                    if cause == MOVER:
                        _measure(inputs, criteria, peak, level, scratch, out[found:])
                    found += 1
    return found
