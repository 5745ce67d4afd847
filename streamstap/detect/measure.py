"""Where a peak lies between cells, and the ground Doppler of its direction, from its channel phases.

Frequencies are in cycles a pulse. A mover seen at f, in the direction where the ground has Doppler g, has the
phase 2π (g − f) τₖ in channel k after alignment, and moves at (g − f) λ PRF / 2 away from the radar.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import lane, load, pack, store
from streamstap._native.shared import Shared
from streamstap._native.simd import LANES, abs2, conj, splat
from streamstap.detect.causes import Statics, whitened
from streamstap.detect.refine import Doppler, Patch, power
from streamstap.detect.wraps import SURE_ODDS
from streamstap.model.array_kinds import shortest_baseline
from streamstap.model.arrays import ComplexArray, FloatArray

_POINTS_PER_LOBE, MOST_POINTS = 24, 4096
# g − f lies within this many cycles a pulse of zero.
_SPAN = 1.3
# Noise leaves this much more unexplained power than its mean about once in a thousand times.
_MISFIT = 5.0
# A static point in the same cell leaks this share of its power.
_POINT_LEAK = 1e-4
# Likelihoods within this share of each other are aliases, whatever the interpolation's error says.
_ALIAS_TIE = 0.003


class Array(Shared):
    """An along-track array, with its channel phases at even steps of g − f."""

    baselines: FloatArray  # (p,): each channel's lead τ in pulses; empty where unknown
    phases: FloatArray  # (block, p, 2, 16): exp(j2π (g − f) τ), 16 steps to a block
    first: float
    step: float
    alias: float  # the distance between values of g − f that give the same phases
    usual_shift: float  # that of road traffic, which settles a choice that the beam cannot

    def __init__(self, baselines: FloatArray | None, usual_shift: float) -> None:
        self.usual_shift = usual_shift
        if baselines is None:
            self.baselines, self.phases, self.step, self.alias = (
                np.zeros(0),
                pack(np.zeros((LANES, 1))),
                1.0,
                math.nan,
            )
            return
        self.baselines, self.alias = baselines, 1 / shortest_baseline(baselines)
        span = max(_SPAN, 0.55 + 0.6 * self.alias)
        points = min(LANES * math.ceil(2 * span * np.ptp(baselines) * _POINTS_PER_LOBE / LANES), MOST_POINTS)
        shifts, step = np.linspace(-span, span, points, retstep=True)
        self.phases, self.first, self.step = (
            pack(np.exp(2j * np.pi * np.outer(shifts, baselines))),
            -span,
            float(step),
        )


class Shift(NamedTuple):
    """g − f, its deviation, and the next likeliest alias if that is nearly as likely, or else the same."""

    value: float
    deviation: float
    other: float


@kernel
def peak_offset(
    before: complex, peak: complex, after: complex, step: complex
) -> tuple[float, float, complex]:
    """Interpolate a peak of unit noise. Return its offset, its deviation, and the phase step if that is sure.

    With ρ± the neighbours' signed amplitudes over the peak's, (ρ₊ − ρ₋) / 2(1 − ρ₊ρ₋) is exact both for a
    sinc and under a Hann window, and close for any smooth peak. Near a sinc's top the two are almost equal
    and opposite, and which is positive depends on the phase ``step`` from cell to cell.
    """
    snr, sure = power(peak) + 1e-30, 0j
    before, after = before * peak.conjugate(), after * peak.conjugate()
    later = abs(after) > abs(before)  # the neighbour in the main lobe
    if abs(abs(after) - abs(before)) > 4 * math.sqrt(snr) + 0.3 * min(abs(after), abs(before)):
        sure = after / abs(after) if later else before.conjugate() / abs(before)
    elif (before * after).real < 0:
        later = ((after - before.conjugate()) * step.conjugate()).real > 0
    large = min(abs(after if later else before) / snr, 1.0)
    small = max(min((before * after).real / (snr * snr * large + 1e-300), 0.95), -0.5)
    spread = 1 - large * small
    offset = min((large - small) / (2 * spread), 0.6)
    by_large, by_small = (1 - small**2) / (2 * spread**2), (large**2 - 1) / (2 * spread**2)
    variance = (by_large**2 + by_small**2 + (by_large * large + by_small * small) ** 2) / (2 * snr)
    return offset if later else -offset, min(math.sqrt(variance), 0.5), sure


@kernel
def _likelihood(
    steering: ComplexArray, z: ComplexArray, baselines: FloatArray, shift: float, phases: ComplexArray
) -> float:
    """Return |tᴴ z|² / tᴴ t, where t is the whitened steering vector for g − f = ``shift``."""
    for k in range(len(baselines)):
        phases[k] = cmath.rect(1.0, 2 * math.pi * shift * baselines[k])
    output, norm = 0j, 1e-300
    for i in range(len(baselines)):
        t = 0j
        for k in range(len(baselines)):
            t += complex(steering[i, k]) * phases[k]
        output, norm = output + t.conjugate() * z[i], norm + power(t)
    return power(output) / norm


@kernel
def _likelihoods(
    steering: ComplexArray, z: ComplexArray, array: Array, points: tuple[int, int], grid: FloatArray
) -> float:
    """Write the same for a half-open span of the array's steps, and return the highest peak."""
    for block in range(points[0] // LANES, (points[1] + LANES - 1) // LANES):
        output, norm = splat(0j), splat(1e-36)
        for i in range(len(steering)):
            t = splat(0j)
            for k in range(len(steering)):
                t += load(array.phases, block, k) * steering[i, k]
            output, norm = output + conj(t) * z[i], norm + abs2(t)
        store(grid, block * LANES, abs2(output) / norm)
    top = 0.0
    for point in range(points[0] + 1, points[1] - 1):
        top = max(top, _height(grid, point))
    return top


@part
def _height(grid: FloatArray, point: int) -> float:
    """Return a point's value, or the interpolated top if it is a peak."""
    before, here, after = float(grid[point - 1]), float(grid[point]), float(grid[point + 1])
    if here <= before or here < after:
        return here
    return here + (after - before) ** 2 / (8 * (2 * here - before - after))


@kernel
def _whiten(
    statics: Statics, row: int, patch: Patch, errors: tuple[float, float, float], steering: ComplexArray
) -> float:
    """Write the whitened vector and the matrix that takes channel phases to it. Return its power.

    ``errors`` is the background's level; a variance to add to each channel; and one for the strongest mode.
    """
    matrices, z, whole = statics.whitening.matrices, patch.spare[0], 0.0
    whitened(matrices, row, patch.vector, z)
    for i in range(len(steering)):
        gain = 0.0
        for k in range(len(steering)):
            steering[i, k] = lane(matrices, row // LANES, i, k, row % LANES)
            gain += power(steering[i, k])
        scale = 1 / math.sqrt(errors[0] + errors[1] * gain + (errors[2] if i == 0 else 0.0))
        z[i] *= scale
        whole += power(z[i])
        for k in range(len(steering)):
            steering[i, k] *= statics.signatures[0, k] * scale
    return whole


@part
def _prior(doppler: Doppler, array: Array, seen: float, shift: float) -> float:
    """Return the log-density of a shift g − f: the mover lies in the beam, at a speed of road traffic."""
    in_beam = (shift + seen - doppler.centroid) / doppler.width
    return -0.5 * (in_beam**2 + (((shift + 0.5) % 1 - 0.5) / array.usual_shift) ** 2)


@kernel
def _likeliest(
    grid: FloatArray, points: tuple[int, int], top: float, where: tuple[Doppler, Array, float], taken: int
) -> tuple[int, float]:
    """Return the point with the best log-odds, and those.

    It lies in another alias than any point ``taken``.
    """
    (doppler, array, seen), best, chosen = where, -math.inf, -1
    for point in range(points[0] + 1, points[1] - 1):
        height = _height(grid, point)
        if (height > grid[point] or top * _ALIAS_TIE < 0.1) and (
            taken < 0 or abs(point - taken) * array.step > 0.7 * array.alias
        ):
            odds = min(height - (1 - _ALIAS_TIE) * top, 0.0)
            odds += _prior(doppler, array, seen, array.first + point * array.step)
            best, chosen = (odds, point) if odds > best else (best, chosen)
    return chosen, best


@part
def ground_shift(
    statics: Statics,
    where: tuple[Doppler, Array, int],
    patch: Patch,
    errors: tuple[float, float],
    work: tuple[ComplexArray, FloatArray],
) -> Shift:
    """Return g − f for the patch's vector in a row, or NaN where the phases tell nothing.

    ``errors`` is the background's level and the share of power by which the signature may miss. A sharp
    likelihood gives its own peak and curvature. Under a jammer it may be flat, and the beam then decides.
    """
    (doppler, array, row), (steering, grid), z = where, work, patch.spare[0]
    seen, reach = doppler.frequencies[row], max(min(4 * doppler.width, 0.75), 0.6 * array.alias)
    middle = (doppler.centroid - seen - array.first) / array.step
    first, stop = (
        max(int(middle - reach / array.step), 0),
        min(int(middle + reach / array.step) + 2, len(array.phases) * LANES),
    )
    raw = 0.0
    for value in patch.vector:
        raw += power(value)
    whole = _whiten(statics, row, patch, (errors[0], errors[1] * raw, 0.0), steering)
    top = _likelihoods(steering, z, array, (first, stop), grid)
    if (1 - _ALIAS_TIE) * whole - top > _MISFIT + 1.5 * len(steering):
        # No one mover explains the cell, so it shares it with a static point.
        _whiten(statics, row, patch, (errors[0], (errors[1] + _POINT_LEAK) * raw, whole), steering)
        top = _likelihoods(steering, z, array, (first, stop), grid)

    chosen, best = _likeliest(grid, (first, stop), top, (doppler, array, seen), -1)
    if chosen < 0:
        return Shift(math.nan, math.nan, math.nan)
    second, odds = _likeliest(grid, (first, stop), top, (doppler, array, seen), chosen)
    other = (second - chosen) * array.step if odds > best - SURE_ODDS else 0.0
    shift, half = array.first + chosen * array.step, int(0.5 * array.alias / array.step)
    mass = mean = square = 0.0
    for point in range(max(chosen - half, first), min(chosen + half + 1, stop)):
        distance = (point - chosen) * array.step
        odds = (
            grid[point]
            - grid[chosen]
            + _prior(doppler, array, seen, shift + distance)
            - _prior(doppler, array, seen, shift)
        )
        weight = math.exp(min(odds, 3.0)) if odds > -20 else 0.0
        mass, mean, square = mass + weight, mean + weight * distance, square + weight * distance**2
    deviation = math.sqrt(max(square / mass - (mean / mass) ** 2, 0.0))
    if deviation > array.step:
        # A spread near that of a uniform guess says that nothing is known.
        shift = shift + mean / mass if deviation < 0.25 * array.alias else math.nan
        return Shift(shift, deviation, shift + other)
    fine, bend = array.step, 0.0
    for _ in range(3):
        before = _likelihood(steering, z, array.baselines, shift - fine, patch.spare[1])
        after = _likelihood(steering, z, array.baselines, shift + fine, patch.spare[1])
        bend = (
            2 * _likelihood(steering, z, array.baselines, shift, patch.spare[1]) - before - after
        ) / fine**2
        if bend > 0:
            shift += max(min((after - before) / (2 * fine * bend), fine), -fine)
        fine /= 2
    return Shift(shift, min(1 / math.sqrt(bend), array.step) if bend > 0 else array.step, shift + other)
