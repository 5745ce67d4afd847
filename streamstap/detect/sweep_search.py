"""The coarse search over a track's Doppler and its sweep, by FFTs of eight sweeps at once."""

import numpy as np

from streamstap._native import strips
from streamstap._native.jit import kernel
from streamstap._native.memory import lane, load, scratch, store
from streamstap._native.phasors import LANE_NUMBERS
from streamstap._native.simd import LANES, largest, lowest_bit, maximum, positive_lanes, splat, window
from streamstap._native.strips import STRIP_BINS
from streamstap.detect.track_patch import STEPS_PER_ROW, Moments, TrackPatch
from streamstap.dsp.fft import fft

# Under the taper, a smeared echo peaks within this share of its smear from the middle.
PEAK_SHARE = 0.35


@kernel
def best_sweep(tables: Moments, reach: float, work: TrackPatch) -> tuple[int, int]:
    """Return the series' best even sweep, and its tone in steps.

    Tones are tried about half a row apart, within ``reach`` rows of the peak's and more for a longer sweep.
    """
    plan, count, limit = tables.plan, tables.times.size, len(tables.chirps) // 2
    size, series, best, most = len(plan.position), work.series[0], (0, 0), 0.0
    strip, rows_apart = scratch(np.float32, size, LANES), count / size
    for group in range(len(tables.chirp_strips)):
        for moment in range(size):
            store(strip, moment, 0.0)
        for moment in range(count):
            store(
                strip,
                moment,
                strips.times(
                    load(tables.chirp_strips, group, moment), lane(series, moment >> 4, moment & 15)
                ),
            )
        fft(strip, plan)
        sweeps = load(LANE_NUMBERS, 0) * 2.0 + (2 * STRIP_BINS * group - limit)
        tried = (load(LANE_NUMBERS, 0) < STRIP_BINS) * (sweeps < limit + 1)
        reaches, tones, powers = (
            (maximum(sweeps, 0.0 - sweeps) * PEAK_SHARE + reach) * tried,
            splat(0.0),
            splat(0.0),
        )
        far = min(int(largest(reaches) / rows_apart), size // 2)
        for tone in range(-far, far + 1):
            parts = load(strip, plan.position[tone])
            parts *= parts
            power = (parts + window(parts, parts, STRIP_BINS)) * (reaches > abs(tone) * rows_apart)
            tones, powers = tones + (tone - tones) * (power > powers), maximum(power, powers)
        if largest(powers) > most:
            most = largest(powers)
            at = lowest_bit(positive_lanes(powers - most * (1 - 1e-6)) | 1 << STRIP_BINS - 1)
            store(strip, 0, tones)
            best = 2 * (STRIP_BINS * group + at) - limit, round(strip[0, at] * rows_apart * STEPS_PER_ROW)
    return best
