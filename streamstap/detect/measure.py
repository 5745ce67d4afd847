"""Where a peak lies between cells, and the ground Doppler of its direction, from its channel phases.

Frequencies are in cycles a pulse. A mover seen at f, in the direction where the ground has Doppler g, has the
phase 2π (g − f) τₖ in channel k after alignment, and moves at (g − f) λ PRF / 2 away from the radar.
"""

import cmath
import math

import numpy as np

from streamstap._native.jit import brief_kernel, part
from streamstap.model.arrays import ComplexArray, FloatArray, IntArray

# The columns of a measurement.
BIN_OFFSET, BIN_STD, ROW_OFFSET, GROUND_DOPPLER, GROUND_DOPPLER_STD = range(5)
MEASUREMENTS = 5

GRID_POINTS = 1024
_POINTS_PER_LOBE = 24
# A mode this much noisier than the quietest is full of ground, and the next cell may hold a static point.
_GROUND_FILLED = 100.0
_POINT_LEAK = 1e-4
# Noise leaves this much more unexplained power than its mean about once in a thousand times.
_MISFIT = 5.0


@part
def _offset(
    cells: ComplexArray, lower: int, variances: FloatArray, band: ComplexArray
) -> tuple[float, float]:
    """Interpolate from the neighbours ``lower`` and ``lower + 1``, returning the offset and its deviation.

    With ρ± their signed amplitudes over the peak's, (ρ₊ − ρ₋) / 2(1 − ρ₊ρ₋) is exact both for a sinc and
    under a Hann window, and close for any smooth peak, so the producer's window need not be known. Near a
    sinc's top the two are almost equal and opposite, and which is positive depends on the phase step from bin
    to bin. ``band[0]`` keeps that step, from the peaks where there was no doubt.
    """
    snr, before, after, least = 1e-300, 0j, 0j, variances[0]
    for variance in variances:
        least = min(least, variance)
    for mode in range(len(variances)):
        if variances[mode] > _GROUND_FILLED * least:
            continue
        matched = cells[0, mode].conjugate() / variances[mode]
        snr += (matched * cells[0, mode]).real
        before += matched * cells[lower, mode]
        after += matched * cells[lower + 1, mode]
    later = abs(after) > abs(before)  # the neighbour in the main lobe
    # A static point next door leaks into that neighbour alone.
    doubt = 1 + _POINT_LEAK * max(abs(cells[lower, 0]), abs(cells[lower + 1, 0])) ** 2 / least
    if abs(abs(after) - abs(before)) > 4 * math.sqrt(snr * doubt) + 0.3 * min(abs(after), abs(before)):
        step = after if later else before.conjugate()
        band[0] = 0.9 * band[0] + step * (1 / abs(step))
    elif (before * after).real < 0:
        later = ((after - before.conjugate()) * band[0].conjugate()).real > 0
    large = min(abs(after if later else before) / snr, 1.0)
    small = max(min((before * after).real / (snr * snr * large + 1e-300), 0.95), -0.5)
    spread = 1 - large * small
    offset = min((large - small) / (2 * spread), 0.6)
    by_large, by_small = (1 - small**2) / (2 * spread**2), (large**2 - 1) / (2 * spread**2)
    variance = (by_large**2 + by_small**2 + (by_large * large + by_small * small) ** 2) * doubt / (2 * snr)
    return offset if later else -offset, min(math.sqrt(variance), 0.5)


@part
def _likelihoods(
    y: ComplexArray,
    variances: FloatArray,
    steering: ComplexArray,
    baselines: FloatArray,
    start: float,
    step: float,
    work: ComplexArray,
    out: FloatArray,
) -> None:
    """Write |sᴴ R⁻¹ y|² / sᴴ R⁻¹ s for g − f = start, start + step, and so on."""
    phases, turns = work[0], work[1]
    for channel in range(len(baselines)):
        phases[channel] = cmath.rect(1.0, 2 * math.pi * start * baselines[channel])
        turns[channel] = cmath.rect(1.0, 2 * math.pi * step * baselines[channel])
    for point in range(len(out)):
        total, norm = 0j, 1e-300
        for mode in range(len(y)):
            s = 0j
            for channel in range(len(baselines)):
                s += steering[mode, channel] * phases[channel]
            weighted = s.conjugate() * (1 / variances[mode])
            total, norm = total + weighted * y[mode], norm + (weighted * s).real
        out[point] = (total.real**2 + total.imag**2) / norm
        for channel in range(len(baselines)):
            phases[channel] *= turns[channel]


@part
def _height(grid: FloatArray, point: int) -> float:
    """Return the interpolated top of a peak at ``point``, or 0 if there is none."""
    before, here, after = grid[point - 1], grid[point], grid[point + 1]
    if here <= before or here < after:
        return 0.0
    return float(here + (after - before) ** 2 / (8 * (2 * here - before - after)))


@brief_kernel
def measure(
    passed: IntArray,
    cells: ComplexArray,
    variances: FloatArray,
    frequencies: FloatArray,
    steering: ComplexArray,
    baselines: FloatArray,
    lobe: float,
    alias: float,
    centroid: float,
    width: float,
    usual_speed: float,
    model_error: float,
    work: ComplexArray,
    grid: FloatArray,
    bands: ComplexArray,
    out: FloatArray,
) -> None:
    """Fill ``out`` (peak, MEASUREMENTS) for the peaks that passed ``vet``, adding ``model_error``.

    ``steering`` (mode, channel) takes ideal channel phases to the modes. ``lobe`` and ``alias`` are the
    inverses of the longest and shortest baselines; with no baselines the ground Doppler is NaN. The beam and
    ``usual_speed`` only choose among the likelihood's peaks, and never move one.
    """
    for peak in range(len(cells)):
        if not passed[peak]:
            continue
        y, noise, seen = cells[peak, 0], variances[peak], frequencies[peak]
        out[peak, BIN_OFFSET], out[peak, BIN_STD] = _offset(cells[peak], 1, noise, bands[:1])
        out[peak, ROW_OFFSET] = _offset(cells[peak], 3, noise, bands[1:])[0]
        out[peak, GROUND_DOPPLER] = out[peak, GROUND_DOPPLER_STD] = np.nan
        if len(baselines) == 0:
            continue
        power = 0.0
        for mode in range(len(y)):
            power += y[mode].real ** 2 + y[mode].imag ** 2
        for mode in range(len(y)):
            noise[mode] += model_error * power

        reach = max(min(4 * width, 0.75), 0.6 * alias)
        points = min(int(2 * reach / lobe * _POINTS_PER_LOBE) + 3, GRID_POINTS)
        step = 2 * reach / (points - 1)
        start = centroid - reach - seen
        top = 0.0
        for attempt in range(2):
            _likelihoods(y, noise, steering, baselines, start, step, work, grid[:points])
            top = whole = 0.0
            for point in range(1, points - 1):
                top = max(top, _height(grid, point))
            for mode in range(len(y)):
                whole += abs(y[mode]) ** 2 / noise[mode]
            if attempt or 0.997 * whole - top < _MISFIT + 1.5 * len(y):
                break
            # No one mover explains the cell, so it shares it with a static point.
            for mode in range(len(y)):
                noise[mode] += abs(y[0]) ** 2 * (_POINT_LEAK if mode else 1.0)
        best, chosen = -np.inf, -1
        for point in range(1, points - 1):
            height = _height(grid, point)
            if height > 0:
                shift = start + point * step
                # Heights within 0.3% are aliases of one another, whatever the interpolation's error says.
                score = min(height - 0.997 * top, 0.0) - 0.5 * ((shift + seen - centroid) / width) ** 2
                score -= 0.5 * (((shift + 0.5) % 1 - 0.5) / usual_speed) ** 2
                if score > best:
                    best, chosen = score, point
        if chosen < 0:
            continue

        shift, mass, moment = start + chosen * step, 0.0, 0.0
        half = int(0.5 * alias / step)
        for point in range(max(chosen - half, 0), min(chosen + half + 1, points)):
            weight = math.exp(min(grid[point] - grid[chosen], 0.0))
            mass, moment = mass + weight, moment + weight * ((point - chosen) * step) ** 2
        std, fine, bend = math.sqrt(moment / mass), step, 0.0
        for _ in range(3):
            _likelihoods(y, noise, steering, baselines, shift - fine, fine, work, grid[:3])
            bend = (2 * grid[1] - grid[0] - grid[2]) / fine**2
            if bend > 0:
                shift += max(min((grid[2] - grid[0]) / (2 * fine * bend), fine), -fine)
            fine /= 3
        if bend > 0 and std < step:
            std = 1 / math.sqrt(bend)
        # A spread near that of a uniform guess says that the phases tell nothing.
        if 0 < std < 0.25 * alias:
            out[peak, GROUND_DOPPLER], out[peak, GROUND_DOPPLER_STD] = shift + seen, std
