"""The cells that a mover may cross in one CPI, turned back into time.

The R Doppler rows about a peak, in its beam, are the spectrum of R *moments* spread evenly over the CPI. So a
mover's whole track is at hand for the cost of a small DFT. Moments lie in the lanes: a *series* is
(block, 2, 16), and a time u runs from −½ to ½ over the FFT's length.
"""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import part
from streamstap._native.memory import aligned_zeros, lane, load, pack, store
from streamstap._native.simd import LANES, abs2, conj, splat, total
from streamstap.clutter.filter import Filter
from streamstap.detect.refine import Doppler, Patch, Peak, passed_level
from streamstap.dsp import alignment
from streamstap.model.arrays import ComplexArray, FloatArray

MOST_MOMENTS, MOST_BINS, STEPS_PER_ROW = 128, 96, 4
MOST_SWEEP_ROWS = 3 * MOST_MOMENTS // 4
# The taper h is undone by h / (h² + ε). These ε give back about as much as apertures 0 to 4 do.
_LOADINGS = 1.0, 0.6, 0.2, 0.1, 0.05
# A sinc is cut off this many bins from its centre.
_SINC_BINS = 5


class Moments(NamedTuple):
    """The tables for one size of patch."""

    times: FloatArray  # (block, 16): u
    tones: FloatArray  # (step, block, 2, 16): exp(−j2π u × offset), for offsets of −R/2 to R/2 rows
    chirps: FloatArray  # (sweep, block, 2, 16): exp(−jπ u² × sweep), for sweeps of −S to S rows
    tapers: FloatArray  # (aperture, block, 16): each leaves unit noise in a sum over the moments


class TrackPatch(NamedTuple):
    """Working space."""

    moments: FloatArray  # (bin, block, 2, 16): at baseband in range
    row_gains: ComplexArray  # (row,): what each row was multiplied by
    sincs: FloatArray  # (bin, block, 16): the last track's interpolator
    series: FloatArray  # (2, block, 2, 16): the last track's moments, and those times a chirp
    spare: FloatArray  # (16,)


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
    tones, chirps = (np.ascontiguousarray(pack(np.exp(-1j * np.pi * it)).swapaxes(0, 1)) for it in phases)
    return Moments(
        times.astype(np.float32).reshape(-1, LANES),
        tones,
        chirps,
        tapers.astype(np.float32).reshape(len(tapers), -1, LANES),
    )


def empty_track_patch() -> TrackPatch:
    blocks = MOST_MOMENTS // LANES
    return TrackPatch(
        aligned_zeros(MOST_BINS + 1, blocks, 2, LANES),
        np.zeros(MOST_MOMENTS, np.complex64),
        aligned_zeros(MOST_BINS + 1, blocks, LANES),
        aligned_zeros(2, blocks, 2, LANES),
        aligned_zeros(LANES),
    )


@part
def _aligned_cell(spectra: FloatArray, doppler: Doppler, row: int, down: int, at: int, k: int) -> complex:
    """Return channel k of the cell ``down`` rows from a row, aligned as if no seam lay between them."""
    rows = len(doppler.frequencies)
    source = (row + down) % rows
    jump = doppler.frequencies[row] + down / rows - doppler.frequencies[source]
    cell = lane(spectra, source // LANES, at, k, source % LANES)
    return complex(
        cell if abs(jump) < 0.5 else cell * (doppler.wrap[k] if jump > 0 else doppler.wrap[k].conjugate())
    )


@part
def fill_moments(
    chosen: Filter, doppler: Doppler, tables: Moments, place: tuple[Peak, int], patch: Patch, out: TrackPatch
) -> None:
    """Write the moments of the bins within a reach of a peak; ``place`` is those two.

    A row in which the peak's beam would pass more than the noise is weighted down by that much.
    """
    (peak, reach), count, rows = place, tables.times.size, len(doppler.frequencies)
    spectra, step = chosen.spectra, doppler.band_step[0] / abs(doppler.band_step[0])
    for index in range(count):
        down = index - count // 2
        level = max(passed_level(chosen.colouring, peak.row + down, patch.weights), 1.0)
        out.row_gains[index] = cmath.rect(1 / level, math.pi * down * (doppler.pulses - 1) / rows)
    turn = step**reach
    for along in range(2 * reach + 1):
        at = peak.bin + along - reach
        for block in range(len(tables.times)):
            store(out.moments, along, block, 0.0)
        for index in range(count if 0 <= at < spectra.shape[1] else 0):
            output = 0j
            for k in range(len(patch.weights)):
                output += patch.weights[k] * _aligned_cell(
                    spectra, doppler, peak.row, index - count // 2, at, k
                )
            output *= out.row_gains[index] * turn
            for block in range(len(tables.times)):
                tone = conj(load(tables.tones, index * STEPS_PER_ROW, block))
                store(out.moments, along, block, load(out.moments, along, block) + tone * output)
        turn *= step.conjugate()


@part
def follow(tables: Moments, track: tuple[float, float], reach: int, aperture: int, work: TrackPatch) -> float:
    """Write the series of a point at bin = ``track`` (offset, walk) · (1, u). Return its tapered energy."""
    (offset, walk), energy, count = track, splat(0.0), tables.times.size
    step = cmath.rect(1.0, math.pi * walk / count)
    for block in range(len(tables.times)):
        # sinc(x − n) = (−1)ⁿ sin(πx) / π(x − n).
        places = load(tables.times, block) * walk + (offset + reach)
        store(work.spare, 0, places)
        low, high = min(work.spare[0], work.spare[-1]), max(work.spare[0], work.spare[-1])
        value, phasor = splat(0j), cmath.rect(1.0, math.pi * work.spare[0])
        for moment in range(LANES):
            whole = math.floor(work.spare[moment] + 0.5)
            near = work.spare[moment] - whole  # where the phasor's rounding would matter
            exact = near * math.pi * (1 - 2 * (whole % 2))
            work.spare[moment], phasor = (exact if abs(near) < 0.01 else phasor.imag) / math.pi, phasor * step
        sines = load(work.spare, 0)
        for along in range(2 * reach + 1):
            store(work.sincs, along, block, 0.0)
        for along in range(max(int(low) - _SINC_BINS + 1, 0), min(int(high) + _SINC_BINS, 2 * reach) + 1):
            sinc = (sines * float(1 - 2 * (along % 2)) + 1e-12) / (places - float(along) + 1e-12)
            store(work.sincs, along, block, sinc)
            value += load(work.moments, along, block) * sinc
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


@part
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
    (peak, reach), count, step = place, tables.times.size, doppler.band_step[0] / abs(doppler.band_step[0])
    chirp, index = (
        tone[0] + len(tables.chirps) // 2,
        min(max(tone[1] + len(tables.tones) // 2, 0), len(tables.tones) - 1),
    )
    out.fill(0)
    for along in range(max(reach - peak.bin, 0), min(2 * reach + 1, spectra.shape[1] + reach - peak.bin)):
        turn = step ** (reach - along)
        for block in range(len(tables.times)):
            weight = load(tables.chirps, chirp, block) * load(tables.tones, index, block)
            weight *= load(tables.tapers, peak.aperture, block) * load(work.sincs, along, block)
            store(work.series, 1, block, weight)
        for row in range(count):
            weights = splat(0j)
            for block in range(len(tables.times)):
                weights += load(work.series, 1, block) * conj(load(tables.tones, row * STEPS_PER_ROW, block))
            gain = total(weights) * work.row_gains[row] * turn
            for k in range(len(out)):
                out[k] += gain * _aligned_cell(
                    spectra, doppler, peak.row, row - count // 2, peak.bin + along - reach, k
                )
