"""A peak's statistic under a given range walk, which tells how often its Doppler has wrapped."""

import cmath
import math

from streamstap._native.jit import part
from streamstap.detect.refine import BINS, REACH_BINS, ROWS, Doppler, Patch, Peak, power
from streamstap.dsp.apertures import OFFSETS, REACH_ROWS


@part
def walked_statistic(patch: Patch, peak: Peak, doppler: Doppler, cycles: float) -> float:
    """Return the peak's power if it walks as an echo with a true Doppler of ``cycles`` a pulse does.

    The patch's rows are turned into as many moments of the CPI, and each is read at its own range.
    """
    rows, whole, line = len(doppler.frequencies), 0j, patch.spare[4]
    for moment in range(-REACH_ROWS, REACH_ROWS + 1):
        pulses = moment * rows / ROWS
        step = cmath.rect(1.0, 2 * math.pi * (pulses + (doppler.pulses - 1) / 2) / rows)
        phasor, weight = 1 + 0j, 0j
        line[:BINS] = 0
        for down in range(ROWS):
            weight += patch.in_doppler[down] * phasor.conjugate()
            for along in range(BINS):
                line[along] += phasor * patch.outputs[down, along]
            phasor *= step
        place = OFFSETS[peak.bin_offset] - cycles * doppler.walk_bins * pulses + 1e-6
        # sinc(x − n) = (−1)ⁿ sin(πx) / π(x − n)
        height, turn = (
            math.sin(math.pi * (place + REACH_BINS)) / math.pi + 0j,
            -doppler.band_step[0].conjugate() / abs(doppler.band_step[0]),
        )
        for along in range(BINS):
            whole += weight * line[along] * height / (place + REACH_BINS - along)
            height *= turn
    return power(whole) / ROWS**2
