"""A vehicle's extent in range: the scatterers beside a peak that have its track, Doppler and direction."""

from streamstap._native.jit import part
from streamstap.detect.causes import whitened
from streamstap.detect.inputs import Inputs, Scratch
from streamstap.detect.refine import Peak, power
from streamstap.detect.refocus import LEAST_GAP_BINS, best_tone, patch_reach
from streamstap.detect.track_patch import STEPS_PER_ROW, focus_channels, follow, tone_power
from streamstap.model.arrays import AnyArray

# A scatterer needs this statistic, and more than a sinc's sidelobe.
_SCATTERER, _SIDELOBE_ENVELOPE = 12.0, 0.45
# A scatterer with less than this share of the strongest does not lengthen a vehicle.
LEAST_SHARE = 0.02
# A scatterer in the peak's direction leaves at most this much noise for each mode, and this share of itself.
_NOISE_LEFT, _SHARE_LEFT = 5.0, 0.02


@part
def _same_direction(inputs: Inputs, place: tuple[Peak, int], tone: tuple[int, int], scratch: Scratch) -> bool:
    """Say whether the last track followed has the channel phases of the patch's vector."""
    patch, matrices, row = scratch.patch, inputs.statics.whitening.matrices, place[0].row
    vector, own, other = patch.spare[0, : len(patch.vector)], patch.spare[1], patch.spare[2]
    focus_channels(inputs.spectra, inputs.doppler, inputs.moments, place, tone, scratch.track_patch, vector)
    own_power, whole = whitened(matrices, row, patch.vector, own), whitened(matrices, row, vector, other)
    overlap = 0j
    for i in range(len(vector)):
        overlap += own[i].conjugate() * other[i]
    return whole - power(overlap) / own_power < _NOISE_LEFT * len(vector) + _SHARE_LEFT * whole


@part
def range_extent(
    inputs: Inputs, peak: Peak, track: AnyArray, level: float, scratch: Scratch
) -> tuple[float, float]:
    """Return the bins, from a TRACK, of the first and last scatterers that move along with it."""
    moments, limits, work = inputs.moments, inputs.limits, scratch.track_patch
    reach, near, far = patch_reach(inputs.doppler, limits), 0.0, 0.0
    sweep, middle = int(track["sweep"]), round(float(track["rows"]) * STEPS_PER_ROW)
    # An echo that is strongest at the edge of this search has another Doppler.
    edge = min(round(limits.width * len(inputs.doppler.frequencies) * STEPS_PER_ROW) + 2, STEPS_PER_ROW)
    for side in (-1, 1):
        reached, last, scatterer = 0, float(track["statistic"]), False
        for bins in range(1, reach - 2 if limits.gap_bins > LEAST_GAP_BINS else 0):
            if bins - reached > limits.gap_bins:
                break
            follow(moments, (track["bins"] + side * bins, float(track["walk"])), reach, peak.aperture, work)
            steps = best_tone(moments, (sweep, sweep), middle, edge, work)[1]
            here = tone_power(moments, steps, work)
            reached = bins - 1 if scatterer and here <= last else reached
            sidelobe = track["statistic"] * max((_SIDELOBE_ENVELOPE / max(bins - 0.5, 0.1)) ** 2, LEAST_SHARE)
            scatterer = here > max(last, _SCATTERER * level + sidelobe) and abs(steps - middle) < edge
            scatterer, last = (
                scatterer and _same_direction(inputs, (peak, reach), (sweep, steps), scratch),
                here,
            )
        near, far = min(near, side * reached), max(far, side * reached)
    return near, far
