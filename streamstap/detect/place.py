"""Where a mover's peak lies between cells, or where its track does, and how far its body reaches."""

import cmath
import math

from streamstap._native.jit import kernel, part
from streamstap._native.memory import lane, load
from streamstap._native.simd import total
from streamstap.detect import measure
from streamstap.detect.extent import range_extent
from streamstap.detect.inputs import Inputs, Scratch
from streamstap.detect.refine import REACH_BINS, Peak
from streamstap.detect.refocus import FOCUS_GAIN, MOST_WRAPS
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


@kernel
def place_peak(
    inputs: Inputs, peak: Peak, place: tuple[float, int], scratch: Scratch, out: AnyArray
) -> float:
    """Write where a mover is, for a background's level and the TRACK chosen. Return its offset in rows."""
    (level, index), record, rows = place, out[0], len(inputs.doppler.frequencies)
    along, record["bin_std"], down = _interpolate(inputs, level, scratch)
    track = scratch.tracks[index]
    if track["statistic"] > FOCUS_GAIN * peak.statistic:
        along, down, record["snr"] = track["bins"], track["rows"], track["statistic"] / level
        record["bin_std"] = math.hypot(0.6 / math.sqrt(record["snr"]), _LEAST_REFOCUSED_STD)
    else:
        record["bin_std"] = math.hypot(record["bin_std"], 0.005 * abs(track["walk"]))
    record["bin"], record["frequency"] = (
        peak.bin + along,
        record["frequency"] + index - MOST_WRAPS + down / rows,
    )
    record["walk"], record["sweep"] = track["walk"], track["sweep"] / rows
    record["near"], record["far"] = range_extent(inputs, peak, track, level, scratch)
    return float(down)
