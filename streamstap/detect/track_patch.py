"""The cells that a mover may cross in one CPI, turned back into time.

The R Doppler rows about a peak, in its beam, are the spectrum of R *moments* spread evenly over the CPI. So a
mover's whole track is at hand for the cost of a small DFT. Moments lie in the lanes: a *series* is
(block, 2, 16), and a time u runs from −½ to ½ over the FFT's length.
"""

import cmath
import math
from functools import lru_cache

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import aligned_zeros, clear, lane, load, load_rows, pack, scratch, store
from streamstap._native.phasors import LANE_NUMBERS, phasor, sin_pi
from streamstap._native.shared import Shared
from streamstap._native.simd import LANES, abs2, conj, maximum, splat, total
from streamstap._native.strips import STRIP_BINS
from streamstap.clutter.filter import Filter
from streamstap.detect.refine import Doppler, Patch, Peak, passed_levels, seam_turn
from streamstap.dsp import alignment
from streamstap.dsp.apertures import MIDDLE
from streamstap.dsp.fft import FftPlan, doppler_rows, fft_plan
from streamstap.model.arrays import ComplexArray, FloatArray, IntArray

MOST_MOMENTS, MOST_BINS, STEPS_PER_ROW = 128, 96, 4
MOST_SWEEP_ROWS = 3 * MOST_MOMENTS // 4
# The taper h is undone by h / (h² + ε). These ε give back about as much as apertures 0 to 4 do.
_LOADINGS = 1.0, 0.6, 0.2, 0.1, 0.05
# A sinc is cut off this many bins from its centre.
_SINC_BINS = 5


class Moments(Shared):
    """The tables for one size of patch."""

    times: FloatArray  # (block, 16): u
    tones: FloatArray  # (step, block, 2, 16): exp(−j2π u × offset), for offsets of −R/2 to R/2 rows
    chirps: FloatArray  # (sweep, block, 2, 16): exp(−jπ u² × sweep), for sweeps of −S to S rows
    chirp_strips: FloatArray  # (group, moment, 16): the even sweeps' chirps, a strip of them at a time
    plan: FftPlan  # for twice the moments, or a little more
    tapers: FloatArray  # (aperture, block, 16): each leaves unit noise in a sum over the moments


class TrackPatch(Shared):
    """Working space."""

    moments: FloatArray  # (bin, block, 2, 16): at baseband in range
    row_gains: FloatArray  # (block, 2, 16): what each row was multiplied by
    sincs: FloatArray  # (bin, block, 16): the last track's interpolator
    spans: IntArray  # (block, 2): the first and the last bin of that
    series: FloatArray  # (2, block, 2, 16): the last track's moments, and those times a chirp

    def __init__(self) -> None:
        blocks = MOST_MOMENTS // LANES
        self.spans = np.zeros((blocks, 2), np.int64)
        self.moments, self.row_gains = (
            aligned_zeros(MOST_BINS + 1, blocks + 1, 2, LANES),
            aligned_zeros(blocks, 2, LANES),
        )
        self.sincs, self.series = (
            aligned_zeros(MOST_BINS + 1, blocks + 1, LANES),
            aligned_zeros(2, blocks, 2, LANES),
        )


@lru_cache(maxsize=16)
def moment_tables(
    count: int, most_sweep: int, shape: tuple[int, int], lost_pulses: float, hann: bool
) -> Moments:
    """``shape`` is the CPI's pulses and rows, and ``lost_pulses`` what alignment has taken from its taper."""
    (pulses, rows), times = shape, (np.arange(count) + 0.5) / count - 0.5
    whole = np.abs(alignment.tapers(pulses, np.array([-0.5, 0, 0.5]) * lost_pulses, 0.0, hann)[1])
    taper = np.interp(times * rows + (pulses - 1) / 2, np.arange(pulses), whole, 0, 0) * math.sqrt(rows)
    tapers = np.array([taper / (taper**2 + loading) for loading in _LOADINGS])
    tapers[0] = 1  # the taper as it is
    tapers /= np.linalg.norm(tapers * taper, axis=1, keepdims=True) * math.sqrt(count)
    offsets = np.arange(count * STEPS_PER_ROW + 1) / STEPS_PER_ROW - count / 2
    phases = 2 * np.outer(times, offsets), np.outer(times**2, np.arange(-most_sweep, most_sweep + 1))
    table = Moments()
    table.tones, table.chirps = (
        np.ascontiguousarray(pack(np.exp(-1j * np.pi * it)).swapaxes(0, 1)) for it in phases
    )
    sweeps = (2 * np.arange(STRIP_BINS * (most_sweep // STRIP_BINS + 1)) - most_sweep).reshape(
        -1, 1, STRIP_BINS
    )
    chirps, table.plan = np.exp(-1j * np.pi * sweeps * times[:, None] ** 2), fft_plan(doppler_rows(2 * count))
    table.chirp_strips = np.concatenate([chirps.real, chirps.imag], axis=2).astype(np.float32)
    table.times = times.astype(np.float32).reshape(-1, LANES)
    table.tapers = tapers.astype(np.float32).reshape(len(tapers), -1, LANES)
    return table


@kernel
def fill_moments(
    chosen: Filter, doppler: Doppler, tables: Moments, place: tuple[Peak, int], patch: Patch, out: TrackPatch
) -> None:
    """Write the moments of the bins within a reach of a peak; ``place`` is those two.

    A row in which the peak's beam would pass more than the noise is weighted down by that much.
    """
    (peak, reach), blocks, tones, moments = place, len(tables.times), tables.tones, out.moments
    spectra, step, channels = (
        chosen.spectra,
        doppler.band_step[0] / abs(doppler.band_step[0]),
        len(patch.weights),
    )
    weights, outputs = scratch(np.float32, blocks, channels, 2, LANES), scratch(np.float32, blocks, 2, LANES)
    for block in range(blocks):
        down, middle = (2 * block - blocks) * MIDDLE, (doppler.pulses - 1) / (2 * len(doppler.frequencies))
        levels = maximum(passed_levels(chosen.colouring, peak.row + down, patch.weights), 1.0)
        gains = phasor(load(LANE_NUMBERS, 0) * middle + down * middle % 1) / levels
        store(out.row_gains, block, gains)
        for k in range(channels):
            store(weights, block, k, gains * seam_turn(doppler, peak.row, down, k) * patch.weights[k])
    turn = _unit_power(step, reach)
    for along in range(2 * reach + 1):
        at = peak.bin + along - reach
        inside = 0 <= at < spectra.shape[1]
        for block in range(blocks * inside):
            output, first = splat(0j), peak.row + (2 * block - blocks) * MIDDLE
            for k in range(channels):
                output += load(weights, block, k) * load_rows(spectra, first, at, k)
            store(outputs, block, output * turn)
        for block in range(blocks):
            moment = splat(0j)
            for row in range(blocks * LANES * inside):
                moment += conj(load(tones, row * STEPS_PER_ROW, block)) * lane(outputs, row >> 4, row & 15)
            store(moments, along, block, moment)
        turn *= step.conjugate()


@part
def _unit_power(step: complex, exponent: int) -> complex:
    return cmath.rect(1.0, cmath.phase(step) * exponent)


@kernel
def follow(tables: Moments, track: tuple[float, float], reach: int, aperture: int, work: TrackPatch) -> float:
    """Write the series of a point at bin = ``track`` (offset, walk) · (1, u). Return its tapered energy."""
    (offset, walk), energy, times, sincs, moments = track, splat(0.0), tables.times, work.sincs, work.moments
    for block in range(len(times)):
        # sinc(x − n) = (−1)ⁿ sin(πx) / π(x − n).
        places = load(times, block) * walk + (offset + reach)
        ends = times[block, 0] * walk + offset + reach, times[block, -1] * walk + offset + reach
        first, last = max(int(min(ends)) - _SINC_BINS + 1, 0), min(int(max(ends)) + _SINC_BINS, 2 * reach)
        value, sines = splat(0j), sin_pi(places) * ((1 - 2 * (first & 1)) / math.pi)
        for along in range(first, last + 1):
            sinc = (sines + 1e-12) / (places - np.float32(along) + 1e-12)
            store(sincs, along, block, sinc)
            value, sines = value + load(moments, along, block) * sinc, 0.0 - sines
        work.spans[block, 0], work.spans[block, 1] = first, last
        store(work.series, 0, block, value * load(tables.tapers, aperture, block))
        energy += abs2(value)
    return float(total(energy))


@part
def dechirp(tables: Moments, sweep: int, work: TrackPatch) -> None:
    """Take a sweep of so many rows out of the series."""
    for block in range(len(tables.times)):
        chirp = load(tables.chirps, sweep + len(tables.chirps) // 2, block)
        store(work.series, 1, block, load(work.series, 0, block) * chirp)


@part
def tone_power(tables: Moments, steps: int, work: TrackPatch) -> float:
    """Return the dechirped series' statistic at so many steps from the peak's row."""
    amplitude, index = splat(0j), min(max(steps + len(tables.tones) // 2, 0), len(tables.tones) - 1)
    for block in range(len(tables.times)):
        amplitude += load(work.series, 1, block) * load(tables.tones, index, block)
    summed = total(amplitude)
    return float(summed.real**2 + summed.imag**2)


@kernel
def focus_channels(
    spectra: FloatArray,
    doppler: Doppler,
    tables: Moments,
    place: tuple[Peak, int],
    tone: tuple[int, int],
    work: TrackPatch,
    out: ComplexArray,
) -> None:
    """Write the (p,) sum of each channel's cells along the last track, at a ``tone`` of (sweep, steps)."""
    (peak, reach), blocks, step = place, len(tables.times), doppler.band_step[0] / abs(doppler.band_step[0])
    chirp, tones, series = tone[0] + len(tables.chirps) // 2, tables.tones, work.series[1]
    index, gains = min(max(tone[1] + len(tones) // 2, 0), len(tones) - 1), scratch(np.float32, 2, LANES)
    clear(out)
    for along in range(max(reach - peak.bin, 0), min(2 * reach + 1, spectra.shape[1] + reach - peak.bin)):
        crossed = False
        for block in range(blocks):
            weight = splat(0j)
            if work.spans[block, 0] <= along <= work.spans[block, 1]:
                weight, crossed = load(tables.chirps, chirp, block) * load(tones, index, block), True
                weight *= load(tables.tapers, peak.aperture, block) * load(work.sincs, along, block)
            store(series, block, weight)
        for rows in range(blocks * crossed):
            for row in range(LANES):
                weights = splat(0j)
                for block in range(blocks):
                    weights += load(series, block) * conj(
                        load(tones, (rows * LANES + row) * STEPS_PER_ROW, block)
                    )
                gains[0, row], gains[1, row] = total(weights).real, total(weights).imag
            down, weights = (
                (2 * rows - blocks) * MIDDLE,
                load(gains) * load(work.row_gains, rows) * _unit_power(step, reach - along),
            )
            for k in range(len(out)):
                cells = load_rows(spectra, peak.row + down, peak.bin + along - reach, k)
                out[k] += total(weights * cells * seam_turn(doppler, peak.row, down, k))
