"""A peak's record: its place, and for a mover its direction and its true velocity."""

import cmath
import math

from streamstap._native.jit import kernel, part
from streamstap._native.memory import lane, load
from streamstap._native.simd import total
from streamstap.detect import measure
from streamstap.detect.causes import MOVER
from streamstap.detect.extent import range_extent
from streamstap.detect.inputs import Criteria, Inputs, Scratch
from streamstap.detect.refine import REACH_BINS, Peak
from streamstap.detect.refocus import FOCUS_GAIN, MOST_WRAPS
from streamstap.detect.wraps import choose_wraps
from streamstap.dsp.apertures import MIDDLE
from streamstap.model.arrays import AnyArray

# What interpolation cannot better on a real peak, and on a refocused one, in bins.
_LEAST_BIN_STD, _LEAST_REFOCUSED_STD = 0.003, 0.01


@part
def _interpolate(inputs: Inputs, level: float, scratch: Scratch) -> tuple[float, float, float]:
    """Return a focused peak's offset in bins, the deviation of that, and its offset in rows."""
    outputs, doppler, weights = (
        scratch.patch.outputs,
        inputs.doppler,
        load(scratch.patch.in_doppler) * (1 / math.sqrt(level)),
    )
    along, deviation, sure = measure.peak_offset(
        complex(total(weights * load(outputs, REACH_BINS - 1))),
        complex(total(weights * load(outputs, REACH_BINS))),
        complex(total(weights * load(outputs, REACH_BINS + 1))),
        doppler.band_step[0],
    )
    doppler.band_step[0] += sure - 0.1 * abs(sure) * doppler.band_step[0]
    step = cmath.rect(1.0, -math.pi * (doppler.pulses - 1) / len(doppler.frequencies))
    below, above = (
        complex(lane(outputs, REACH_BINS, MIDDLE - 1)),
        complex(lane(outputs, REACH_BINS, MIDDLE + 1)),
    )
    down = measure.peak_offset(below, complex(lane(outputs, REACH_BINS, MIDDLE)), above, step)[0]
    return along, math.hypot(deviation, _LEAST_BIN_STD), down


@part
def _shift(inputs: Inputs, criteria: Criteria, peak: Peak, level: float, scratch: Scratch) -> measure.Shift:
    """Return g − f for the peak's row."""
    # In the one mode that jammers may leave, neither the phases nor the beam can be measured.
    if len(inputs.array.baselines) <= inputs.statics.jammer_rank + 1:
        return measure.Shift(math.nan, math.nan, math.nan)
    return measure.ground_shift(
        inputs.statics,
        (inputs.doppler, inputs.array, peak.row),
        scratch.patch,
        (level, criteria.signature_error),
        (scratch.steering, scratch.grid),
    )


@kernel
def describe(
    inputs: Inputs,
    criteria: Criteria,
    peak: Peak,
    verdict: tuple[int, float],
    scratch: Scratch,
    out: AnyArray,
) -> None:
    """Fill a CANDIDATE from the patches that the search has left. ``verdict`` is its cause and background."""
    (cause, level), record, doppler = verdict, out[0], inputs.doppler
    seen, rows = doppler.frequencies[peak.row], len(doppler.frequencies)
    record["cause"], record["bin"], record["frequency"] = cause, peak.bin, seen
    record["snr"], record["alias"] = peak.statistic / level, inputs.array.alias
    record["walk"] = record["sweep"] = record["near"] = record["far"] = 0.0
    record["shift"] = record["other_shift"] = record["shift_std"] = math.nan
    if cause != MOVER:
        return
    along, record["bin_std"], down = _interpolate(inputs, level, scratch)
    shift = _shift(inputs, criteria, peak, level, scratch)
    speed = shift.value if math.isfinite(shift.value) else doppler.centroid - seen
    index, other = choose_wraps(scratch.tracks, level, -seen if inputs.standing else speed, inputs.limits)
    track, wraps = scratch.tracks[index], index - MOST_WRAPS
    if track["statistic"] > FOCUS_GAIN * peak.statistic:
        along, down, record["snr"] = track["bins"], track["rows"], track["statistic"] / level
        record["bin_std"] = math.hypot(0.6 / math.sqrt(record["snr"]), _LEAST_REFOCUSED_STD)
    else:
        record["bin_std"] = math.hypot(record["bin_std"], 0.005 * abs(track["walk"]))
    record["bin"], record["frequency"] = peak.bin + along, seen + wraps + down / rows
    record["walk"], record["sweep"] = track["walk"], track["sweep"] / rows
    record["near"], record["far"] = range_extent(inputs, peak, track, level, scratch)
    if inputs.standing:
        shift = measure.Shift(-seen - down / rows, 0.0, -seen - down / rows)
    record["shift"], record["shift_std"] = shift.value - wraps, shift.deviation
    record["other_shift"] = shift.other - wraps if other == index else shift.value - (other - MOST_WRAPS)
