"""The filter's inner loops, over a region's strips (see dsp/doppler.py for their layout)."""

from typing import Any, NamedTuple

import numpy as np

from streamstap._native import simd
from streamstap._native.jit import brief_kernel, kernel, part
from streamstap._native.simd import LANES, cload, cstore, czero, multiply_add
from streamstap.model.arrays import BoolArray, ComplexArray, FloatArray, IntArray

# Two sums at a time keep the multipliers busy, and still fit the sixteen registers of AVX2.
MODE_BLOCK = 2
# Noise seldom reaches eight times its mean, so a sum clipped there follows the ground and not the movers.
CLIP = 8.0
# Ground this many range bins apart is unrelated, even when windowed and oversampled. An even lag undoes the
# alternating sign of a sinc.
COHERENCE_LAG = 4


@kernel
def notch(
    spectra: FloatArray,
    modes: ComplexArray,
    band: IntArray,
    temporal_basis: ComplexArray,
    depths: FloatArray,
    scratch: FloatArray,
    out: FloatArray,
) -> None:
    """Write x − Σᵢⱼ depthᵢⱼ (uᵢ ⊗ vⱼ)(uᵢ ⊗ vⱼ)ᴴ x to ``out``.

    ``modes`` (mode, channel) holds each uᵢᴴ, and ``temporal_basis`` (block, row, 2) each vⱼ at the rows of
    ``band``. Elsewhere they are zero.
    """
    strips, channels, rows = spectra.shape[:3]
    amplitudes = scratch.shape[1]  # from the scratch's second strip on
    for strip in range(strips):
        origin = strip * channels * rows
        for at in range(origin, origin + channels * rows):
            cstore(out, at, cload(spectra, at))
        for mode in range(len(modes)):
            for row in range(len(band)):
                y, at = czero(), origin + band[row]
                for channel in range(channels):
                    y = multiply_add(y, cload(spectra, at + channel * rows), modes[mode, channel])
                cstore(scratch, row, y)
            for block in range(len(temporal_basis)):
                a = b = czero()
                for row in range(len(band)):
                    y = cload(scratch, row)
                    a = simd.conjugate_multiply_add(a, y, temporal_basis[block, row, 0])
                    b = simd.conjugate_multiply_add(b, y, temporal_basis[block, row, 1])
                first = block * MODE_BLOCK
                cstore(scratch, amplitudes + first, simd.scale(a, -depths[mode, first]))
                cstore(scratch, amplitudes + first + 1, simd.scale(b, -depths[mode, first + 1]))
            for row in range(0, len(band), 2):
                a = b = czero()
                other = min(row + 1, len(band) - 1)
                for block in range(len(temporal_basis)):
                    for index in range(MODE_BLOCK):
                        y = cload(scratch, amplitudes + block * MODE_BLOCK + index)
                        a = multiply_add(a, y, temporal_basis[block, row, index])
                        b = multiply_add(b, y, temporal_basis[block, other, index])
                for channel in range(channels):
                    at, back = origin + channel * rows, modes[mode, channel].conjugate()
                    cstore(out, at + band[row], multiply_add(cload(out, at + band[row]), a, back))
                    if other > row:
                        cstore(out, at + band[other], multiply_add(cload(out, at + band[other]), b, back))


@part
def _put(power: FloatArray, row: int, column: int, left: int, cell: Any, spare: FloatArray) -> None:
    """Store the first ``left`` lanes in a map; the columns beyond belong to the next region."""
    if left >= LANES:
        simd.store(power, row * power.shape[1] + column, cell)
    else:
        simd.store(spare, 0, cell)
        for lane in range(left):
            power[row, column + lane] = spare[0, 0, 0, lane]


@kernel
def power_map(
    spectra: FloatArray,
    modes: ComplexArray,
    weights: FloatArray,
    inverse_level: FloatArray,
    column: int,
    bins: int,
    scratch: FloatArray,
    power: FloatArray,
    summary: FloatArray,
) -> None:
    """Write Σᵢ weightᵢ |uᵢᴴ x|² into ``bins`` columns of the (row, column) map ``power``.

    ``weights`` is (row, mode). ``summary`` (3, bin) receives each bin's largest power and its sum clipped at
    CLIP, both in units of the row's expected level, and the energy of its first channel.
    """
    strips, channels, rows = spectra.shape[:3]
    width = summary.shape[1]
    for strip in range(strips):
        origin = strip * channels * rows
        peak = whole = energy = simd.splat(0.0)
        for row in range(rows):
            simd.prefetch(simd.address(power, (row + 8) * power.shape[1] + column + strip * LANES))
            cell = simd.splat(0.0)
            for mode in range(len(modes)):
                y = czero()
                for channel in range(channels):
                    y = multiply_add(y, cload(spectra, origin + channel * rows + row), modes[mode, channel])
                cell = cell + simd.abs2(y) * simd.splat(weights[row, mode])
            energy = energy + simd.abs2(cload(spectra, origin + row))
            _put(power, row, column + strip * LANES, bins - strip * LANES, cell, scratch)
            relative = cell * simd.splat(inverse_level[row])
            peak, whole = simd.maximum(peak, relative), whole + simd.minimum(relative, simd.splat(CLIP))
        simd.store(summary, strip * LANES, peak)
        simd.store(summary, width + strip * LANES, whole)
        simd.store(summary, 2 * width + strip * LANES, energy)


@kernel
def beam_map(
    spectra: FloatArray,
    modes: ComplexArray,
    weights: FloatArray,
    beams: ComplexArray,
    beam_scales: FloatArray,
    gates: FloatArray,
    column: int,
    bins: int,
    scratch: FloatArray,
    norm: FloatArray,
    power: FloatArray,
) -> None:
    """Write the largest scale_b |Σᵢ beam_bᵢ weightᵢ uᵢᴴ x|² into ``bins`` columns of the map ``power``.

    ``beams`` is (beam, mode), with an even number of beams, and ``beam_scales`` is (row, beam). No beam holds
    more than all the modes do, so where the map ``norm`` is under its row's gate, it is copied instead.
    """
    strips, channels, rows = spectra.shape[:3]
    for strip in range(strips):
        origin = strip * channels * rows
        for row in range(rows):
            at = row * power.shape[1] + column + strip * LANES
            simd.prefetch(simd.address(power, at + 8 * power.shape[1]))
            # Beyond a region's last bin, the lanes are another region's, which may be changing.
            if bins - strip * LANES >= LANES and simd.largest(simd.load(norm, at)) < gates[row]:
                simd.store(power, at, simd.load(norm, at))
                continue
            for mode in range(len(modes)):
                y = czero()
                for channel in range(channels):
                    y = multiply_add(y, cload(spectra, origin + channel * rows + row), modes[mode, channel])
                cstore(scratch, mode, simd.scale(y, weights[row, mode]))
            cell = simd.splat(0.0)
            for beam in range(0, len(beams), 2):
                a = b = czero()
                for mode in range(len(modes)):
                    y = cload(scratch, mode)
                    a, b = multiply_add(a, y, beams[beam, mode]), multiply_add(b, y, beams[beam + 1, mode])
                cell = simd.maximum(cell, simd.abs2(a) * simd.splat(beam_scales[row, beam]))
                cell = simd.maximum(cell, simd.abs2(b) * simd.splat(beam_scales[row, beam + 1]))
            _put(power, row, column + strip * LANES, bins - strip * LANES, cell, scratch)


@brief_kernel
def typical_power(summary: FloatArray, bins: int) -> tuple[float, float]:
    """Return the median, over the bins that hold anything, of the clipped sum and of the energy."""
    sums, energies = summary[1], summary[2]
    typical_sum = typical_energy = 0.0
    step = (bins + 31) // 32
    for at in range(0, bins, step):
        held = under_sum = under_energy = 0
        for other in range(0, bins, step):
            held += energies[other] > 0
            under_sum += 0 < sums[other] < sums[at]
            under_energy += 0 < energies[other] < energies[at]
        if 2 * under_sum < held:
            typical_sum = max(typical_sum, sums[at])
        if 2 * under_energy < held:
            typical_energy = max(typical_energy, energies[at])
    return typical_sum, typical_energy


@brief_kernel
def quiet_bins(summary: FloatArray, bins: int, start: int, loudest: float, out: IntArray) -> int:
    """Fill ``out`` with the next bins from ``start`` whose peak is at most ``loudest``, and say how many.

    Where there are none, take the quietest bin: a region with no training could never learn.
    """
    found, quietest = 0, -1
    for step in range(bins):
        at = (start + step) % bins
        if summary[2, at] > 0:
            if quietest < 0 or summary[0, at] < summary[0, quietest]:
                quietest = at
            if summary[0, at] <= loudest:
                out[found] = at
                found += 1
                if found == len(out):
                    break
    if found == 0 and quietest >= 0:
        out[0], found = quietest, 1
    return found


@kernel
def _mode_power(
    spectra: FloatArray, modes: ComplexArray, line: FloatArray, out: FloatArray, votes: IntArray
) -> None:
    strips, channels, rows = spectra.shape[:3]
    imag = line.shape[1]
    for row in range(rows):
        for mode in range(len(modes)):
            for strip in range(strips):
                y = czero()
                for channel in range(channels):
                    x = cload(spectra, (strip * channels + channel) * rows + row)
                    y = multiply_add(y, x, modes[mode, channel])
                simd.store(out, ((mode * rows + row) * strips + strip) * LANES, simd.abs2(y))
                simd.store(line, strip * LANES, simd.real(y))
                simd.store(line, imag + strip * LANES, simd.imag(y))
            alike = unlike = 0
            for at in range(0, strips * LANES, LANES):
                product = simd.load(line, at) * simd.load(line, at + COHERENCE_LAG)
                product = product + simd.load(line, imag + at) * simd.load(line, imag + at + COHERENCE_LAG)
                alike += simd.count_above(product, 0.0)
                unlike += simd.count_above(product * simd.splat(-1.0), 0.0)
            votes[0, mode, row], votes[1, mode, row] = alike, unlike


class ModePowers(NamedTuple):
    powers: FloatArray  # (mode, row, bin): |uᵢᴴ x|²
    coherent: (
        BoolArray  # (mode, row): the phase holds along range, as in a point's sidelobes and never in ground
    )


def mode_power(spectra: FloatArray, modes: ComplexArray, bins: IntArray) -> ModePowers:
    """Return each mode's power in the given bins, which ascend."""
    strips, _, rows = spectra.shape[:3]
    out = np.empty((len(modes), rows, strips * LANES), np.float32)
    alike, unlike = votes = np.empty((2, len(modes), rows), np.int64)
    _mode_power(spectra, modes, np.zeros((2, (strips + 1) * LANES), np.float32), out, votes)
    powers = out[..., : len(bins)] if bins[-1] == len(bins) - 1 else out[..., bins]
    return ModePowers(powers, alike - unlike > 2.5 * np.sqrt(alike + unlike))
