"""Refocusing a peak for its range walk and its Doppler sweep, once for each count of Doppler wraps.

An echo whose true Doppler is f cycles a pulse closes by f λ / 2 in each pulse. Its samples are otherwise the
same for f + 1, in every channel, so the walk is what tells the wraps apart.
"""

import math
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap.clutter.filter import Filter
from streamstap.detect.refine import Doppler, Patch, Peak
from streamstap.detect.sweep_search import PEAK_SHARE, best_sweep
from streamstap.detect.track_patch import (
    MOST_BINS,
    STEPS_PER_ROW,
    Moments,
    TrackPatch,
    dechirp,
    fill_moments,
    focus_channels,
    follow,
    tone_power,
)
from streamstap.dsp.apertures import OFFSETS
from streamstap.model.arrays import AnyArray, ComplexArray, FloatArray

MOST_WRAPS = 4  # on either side
# A point's best track for one count of wraps: its statistic, and where it is in the middle of the CPI, in
# bins and rows from the peak.
TRACK = np.dtype(
    [(name, np.float64) for name in ("statistic", "walk", "bins", "rows")] + [("sweep", np.int64)]
)
# A peak that refocusing raises by less than this is measured as it stands.
FOCUS_GAIN = 1.15
# A vehicle's other scatterers are sought only where its gaps may span more than so many bins.
LEAST_GAP_BINS = 8
_RANGE_STEP = 0.3  # in bins: wide enough for a parabola, and well inside any main lobe


class Limits(NamedTuple):
    """What movers may do. Speeds are in cycles a pulse."""

    most_speed: float
    usual_speed: float  # the deviation of road traffic's, which settles what the evidence cannot
    gap_bins: float  # the most between a vehicle's scatterers
    width: float  # the Doppler that a vehicle spans by lying along the track


@part
def patch_reach(doppler: Doppler, limits: Limits) -> int:
    """Return how many bins on either side of a peak its track, or the rest of its vehicle, may touch."""
    walk = (abs(doppler.centroid) + limits.most_speed) * doppler.walk_bins * doppler.pulses
    reach = (0.5 + PEAK_SHARE) * walk + 4
    return int(
        min(max(reach, limits.gap_bins + 4) if limits.gap_bins > LEAST_GAP_BINS else reach, MOST_BINS // 2)
    )


@part
def _vertex(before: float, here: float, after: float) -> tuple[float, float]:
    """Return the place, within ±1, and the height of the top of a peak through three powers."""
    before, here, after = math.sqrt(before), math.sqrt(here), math.sqrt(after)
    bend = 2 * here - before - after
    if bend <= 0.5 * abs(after - before):
        return (math.copysign(1.0, after - before) if after != before else 0.0), max(before, here, after) ** 2
    return (after - before) / (2 * bend), (here + (after - before) ** 2 / (8 * bend)) ** 2


@kernel
def best_tone(
    tables: Moments, sweeps: tuple[int, int], middle: int, reach: int, work: TrackPatch
) -> tuple[int, int]:
    """Return the series' best sweep from one to another, and its best tone within ``reach`` steps of one."""
    best, most, limit = (0, middle), -1.0, len(tables.chirps) // 2
    for sweep in range(max(sweeps[0], -limit), min(sweeps[1], limit) + 1):
        dechirp(tables, sweep, work)
        for steps in range(middle - reach, middle + reach + 1):
            value = tone_power(tables, steps, work)
            if value > most:
                best, most = (sweep, steps), value
    return best


@kernel
def _fit_track(tables: Moments, peak: Peak, reach: int, work: TrackPatch, out: AnyArray) -> None:
    """Fill a TRACK whose walk is given, starting from the peak."""
    track, offset, limit = out[0], OFFSETS[peak.bin_offset], len(tables.chirps) // 2
    walk = track["walk"]
    if abs(walk) > 3:  # the energy along a track needs neither its Doppler nor its sweep
        most = -1.0
        for half in range(-int(2 * PEAK_SHARE * abs(walk)), int(2 * PEAK_SHARE * abs(walk)) + 1):
            energy = follow(tables, (half / 2, walk), reach, 0, work)
            if energy > most:
                offset, most = half / 2, energy
    follow(tables, (offset, walk), reach, peak.aperture, work)
    if limit > 0 or abs(walk) > 3:
        sweep, steps = best_sweep(tables, 1.25 + 0.25 * abs(walk), work)
    else:
        sweep, steps = best_tone(tables, (0, 0), 0, STEPS_PER_ROW - 1, work)
    for _ in range(2):
        dechirp(tables, sweep, work)
        here = tone_power(tables, steps, work)
        follow(tables, (offset - _RANGE_STEP, walk), reach, peak.aperture, work)
        dechirp(tables, sweep, work)
        before = tone_power(tables, steps, work)
        follow(tables, (offset + _RANGE_STEP, walk), reach, peak.aperture, work)
        dechirp(tables, sweep, work)
        move = _vertex(before, here, tone_power(tables, steps, work))[0]
        offset += move * _RANGE_STEP
        follow(tables, (offset, walk), reach, peak.aperture, work)
        sweep, steps = best_tone(tables, (sweep - 1, sweep + 1), steps, STEPS_PER_ROW // 2, work)
        if abs(move) < 1:
            break
    dechirp(tables, sweep, work)
    move, track["statistic"] = _vertex(
        tone_power(tables, steps - 1, work),
        tone_power(tables, steps, work),
        tone_power(tables, steps + 1, work),
    )
    track["bins"], track["rows"], track["sweep"] = offset, (steps + move) / STEPS_PER_ROW, sweep


@kernel
def refocus(
    chosen: Filter,
    tables: tuple[Doppler, Moments, Limits],
    peak: Peak,
    patch: Patch,
    work: TrackPatch,
    out: AnyArray,
) -> int:
    """Fill a TRACK for each count of wraps from −MOST_WRAPS, and a last one that does not walk at all.

    A count that neither a mover in the beam nor ambiguous ground could have gets a statistic of −1. Return
    the best one's index.
    """
    doppler, moments, limits = tables
    reach, seen, best = patch_reach(doppler, limits), doppler.frequencies[peak.row], MOST_WRAPS
    fill_moments(chosen, doppler, moments, (peak, reach), patch, work)
    for index in range(len(out)):
        cycles = seen + index - MOST_WRAPS if index < len(out) - 1 else 0.0
        walk = -cycles * doppler.walk_bins * len(doppler.frequencies)
        out[index]["walk"], out[index]["statistic"] = min(max(walk, -MOST_BINS), MOST_BINS), -1.0
        possible = abs(cycles - doppler.centroid) < max(limits.most_speed + min(3 * doppler.width, 0.5), 1.45)
        if possible or index in (MOST_WRAPS, len(out) - 1):
            _fit_track(moments, peak, reach, work, out[index:])
    for index in range(len(out)):
        best = index if out[index]["statistic"] > out[best]["statistic"] else best
    return best


@part
def sum_along(
    spectra: FloatArray,
    tables: tuple[Doppler, Moments, Limits],
    peak: Peak,
    track: AnyArray,
    work: TrackPatch,
    out: ComplexArray,
) -> None:
    """Write the (p,) sum of each channel along one of the TRACKs just fitted."""
    doppler, moments, limits = tables
    reach, tone = (
        patch_reach(doppler, limits),
        (int(track["sweep"]), round(float(track["rows"]) * STEPS_PER_ROW)),
    )
    follow(moments, (float(track["bins"]), float(track["walk"])), reach, peak.aperture, work)
    focus_channels(spectra, doppler, moments, (peak, reach), tone, work, out)
