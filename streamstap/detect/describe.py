"""A peak's record: its place, and for a mover its direction and its true velocity."""

import cmath
import math

from streamstap._native.jit import kernel, part
from streamstap._native.memory import lane, load
from streamstap._native.simd import total
from streamstap.clutter.ridge import Ridge
from streamstap.detect import measure
from streamstap.detect.causes import MOVER, STATIC_POINT
from streamstap.detect.extent import range_extent
from streamstap.detect.inputs import Criteria, Inputs, Scratch, cell_of
from streamstap.detect.refine import REACH_BINS, Peak
from streamstap.detect.refocus import FOCUS_GAIN, MOST_WRAPS
from streamstap.detect.wraps import choose_wraps
from streamstap.dsp.apertures import MIDDLE
from streamstap.model.arrays import AnyArray

# What interpolation cannot better on a real peak, and on a refocused one, in bins.
_LEAST_BIN_STD, _LEAST_REFOCUSED_STD = 0.003, 0.01
# The parts of a body that is close by can pass for a walk in range, by about this share of its statistic.
_BODY_SHARE = 0.1
# Multipath is no plane wave, so what a cell's movers leave counts as its background. An array with wrong
# phase
# centres leaves as much, and so that raises the threshold by no more than the first factor.
_MOST_DIFFUSE, _DIFFUSE_MARGIN = 4.0, 1.2
# A board knows its own velocity to this share.
_TRAVEL_ERROR = 0.005
# A mover's own power is measured less well than its cell's, and need have only this share of the threshold.
_LEAST_OWN = 0.75
# What lies within so many Doppler cells of the ridge is in the main lobe of something static.
_STATIC_CELLS = 1.5
# A peak is searched for several movers only if it has so many times the threshold.
_SHARED_PEAK = 2.0
_MOST_SINE = 0.9999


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
def _follow(inputs: Inputs, peak: Peak, place: tuple[float, int], scratch: Scratch, out: AnyArray) -> float:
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


@part
def _by_velocity(
    inputs: Inputs, criteria: Criteria, peak: Peak, level: float, scratch: Scratch, out: AnyArray
) -> None:
    """Describe a mover whose channel phases give its velocity, if they give anything."""
    record, doppler, shift = out[0], inputs.doppler, _shift(inputs, criteria, peak, level, scratch)
    seen, speed = record["frequency"], shift.value
    speed = -seen if inputs.standing else speed if math.isfinite(speed) else doppler.centroid - seen
    scratch.aliases[0, 0], scratch.aliases[0, 1] = speed, 0.0
    index, other = choose_wraps(scratch.tracks, level, scratch.aliases[:1], inputs.limits)
    seen += _follow(inputs, peak, (level, index), scratch, out) / len(doppler.frequencies)
    if inputs.standing:
        shift = measure.Shift(-seen, 0.0, -seen)
    record["shift"], record["shift_std"] = shift.value - (index - MOST_WRAPS), shift.deviation
    record["other_shift"] = (shift.other if other == index else shift.value) - (other - MOST_WRAPS)


@part
def _choose_alias(inputs: Inputs, peak: Peak, level: float, scratch: Scratch) -> tuple[int, int]:
    """Return what ``choose_wraps`` does, with the evidence of the directions just fitted."""
    fit, aliases, top = scratch.directions, scratch.aliases[: len(inputs.manifold.wraps)], peak.statistic
    for alias in range(len(aliases)):
        ground = inputs.ridge.ground_doppler(fit.sources[alias, 0]["sine"])
        aliases[alias, 0], aliases[alias, 1] = ground - inputs.doppler.frequencies[peak.row], fit.odds[alias]
    for track in scratch.tracks:
        top = max(top, track["statistic"])
    return choose_wraps(scratch.tracks, level + _BODY_SHARE * top, aliases, inputs.limits)


@part
def _place(ridge: Ridge, source: AnyArray, record: AnyArray) -> None:
    """Write a SOURCE's direction, and the velocity of its own that this leaves."""
    sine = min(max(float(source["sine"]), -_MOST_SINE), _MOST_SINE)
    turning = ridge.travel.imag - ridge.travel.real * sine / math.sqrt(1 - sine * sine)
    record["sine"], record["sine_std"] = sine, source["sine_std"]
    record["shift"] = ridge.ground_doppler(sine) - record["frequency"]
    record["shift_std"] = math.hypot(turning * source["sine_std"], _TRAVEL_ERROR * abs(ridge.travel))


@part
def _by_direction(inputs: Inputs, criteria: Criteria, peak: Peak, scratch: Scratch, out: AnyArray) -> int:
    """Describe each mover of a cell whose channel phases give directions, and return how many they are.

    A body that is close by fills the CFAR's windows itself, so these are measured against their bin's noise.
    """
    fit, ridge, aliases = scratch.directions, inputs.ridge, len(inputs.manifold.wraps)
    threshold, level, count = criteria.thresholds[peak.aperture], ridge.bin_levels[peak.bin], 0
    if inputs.standing or not criteria.guard_static:  # or else the search has just judged it
        fit.take(cell_of(inputs, peak, scratch.patch), ridge)
    fit.fit(inputs.manifold, threshold if peak.statistic > _SHARED_PEAK * threshold else math.inf, level)
    index, other = _choose_alias(inputs, peak, level, scratch)
    out[0]["snr"] = peak.statistic / level
    _follow(inputs, peak, (level, index), scratch, out)
    alias, other_alias = (index - MOST_WRAPS) % aliases, (other - MOST_WRAPS) % aliases
    sources, snr = fit.sources[alias, : fit.counts[alias]], out[0]["snr"]
    diffuse = min(fit.diffuse[alias], _MOST_DIFFUSE) if inputs.manifold.most_sources > 1 else 1.0
    to_other = scratch.aliases[other_alias, 0] - scratch.aliases[alias, 0] + (index - other)
    least_shift = _STATIC_CELLS / inputs.doppler.pulses * criteria.guard_static
    for source in sources:
        record, alone = out[count], source["power"] * len(ridge.gains) / inputs.statics.noise
        out[count] = out[0]
        _place(ridge, source, record)
        record["snr"], record["other_shift"] = (
            snr * min(alone / peak.statistic, 1.0),
            record["shift"] + to_other,
        )
        record["cause"] = MOVER if abs(record["shift"]) >= least_shift else STATIC_POINT
        record["alias"], record["sources"] = aliases, len(sources)
        count += record["snr"] > threshold * (
            _DIFFUSE_MARGIN * diffuse if max(diffuse, len(sources)) > 1 else _LEAST_OWN
        )
    return count


@kernel
def describe(
    inputs: Inputs,
    criteria: Criteria,
    peak: Peak,
    verdict: tuple[int, float],
    scratch: Scratch,
    out: AnyArray,
) -> int:
    """Fill a peak's CANDIDATE records from the patches that the search has left, and return how many.

    ``verdict`` is its cause and background.
    """
    (cause, level), record = verdict, out[0]
    record["cause"], record["bin"], record["frequency"] = (
        cause,
        peak.bin,
        inputs.doppler.frequencies[peak.row],
    )
    record["snr"], record["alias"] = peak.statistic / level, inputs.array.alias
    record["walk"] = record["sweep"] = record["near"] = record["far"] = 0.0
    record["shift"] = record["other_shift"] = record["shift_std"] = math.nan
    record["sine"], record["sine_std"], record["sources"] = math.nan, math.nan, 1
    if cause == MOVER and inputs.manifold.known:
        return _by_direction(inputs, criteria, peak, scratch, out)
    if cause == MOVER:
        _by_velocity(inputs, criteria, peak, level, scratch, out)
    return 1
