"""A peak's record: its place, and for a mover its direction and its true velocity."""

import math

from streamstap._native.jit import kernel, part
from streamstap.detect import measure
from streamstap.detect.board_peaks import describe_directions
from streamstap.detect.causes import MOVER
from streamstap.detect.inputs import Criteria, Inputs, Scratch
from streamstap.detect.place import place_peak
from streamstap.detect.refine import Peak
from streamstap.detect.refocus import MOST_WRAPS
from streamstap.detect.wraps import choose_wraps
from streamstap.model.arrays import AnyArray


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
    seen += place_peak(inputs, peak, (level, index), scratch, out) / len(doppler.frequencies)
    if inputs.standing:
        shift = measure.Shift(-seen, 0.0, -seen)
    record["shift"], record["shift_std"] = shift.value - (index - MOST_WRAPS), shift.deviation
    record["other_shift"] = (shift.other if other == index else shift.value) - (other - MOST_WRAPS)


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
        return describe_directions(inputs, criteria, peak, scratch, out)
    if cause == MOVER:
        _by_velocity(inputs, criteria, peak, level, scratch, out)
    return 1
