"""The filter's inner loops, over a region's strips (see dsp/doppler.py for their layout)."""

import numpy as np

from streamstap import simd
from streamstap.arrays import ComplexArray, FloatArray, IntArray
from streamstap.jit import kernel
from streamstap.simd import LANES, cload, cstore, czero, multiply_add

# Temporal modes go four at a time: eight accumulators keep the multipliers busy.
MODE_BLOCK = 4


@kernel
def notch(
    spectra: FloatArray,
    modes: ComplexArray,
    temporal_basis: ComplexArray,
    depths: FloatArray,
    scratch: FloatArray,
    out: FloatArray,
) -> None:
    """Write x − Σᵢⱼ depthᵢⱼ (uᵢ ⊗ vⱼ)(uᵢ ⊗ vⱼ)ᴴ x to ``out``.

    ``modes`` (mode, channel) holds each uᵢᴴ, and ``temporal_basis`` (block, row, 4) each vⱼ.
    """
    strips, channels, rows = spectra.shape[:3]
    removed = scratch.shape[1]  # the second strip of the scratch
    for strip in range(strips):
        origin = strip * channels * rows
        for at in range(origin, origin + channels * rows):
            cstore(out, at, cload(spectra, at))
        for mode in range(len(modes)):
            for row in range(rows):
                y = czero()
                for channel in range(channels):
                    y = multiply_add(y, cload(spectra, origin + channel * rows + row), modes[mode, channel])
                cstore(scratch, row, y)
                cstore(scratch, removed + row, czero())
            for block in range(len(temporal_basis)):
                a = b = c = d = czero()
                for row in range(rows):
                    y = cload(scratch, row)
                    a = multiply_add(a, y, temporal_basis[block, row, 0].conjugate())
                    b = multiply_add(b, y, temporal_basis[block, row, 1].conjugate())
                    c = multiply_add(c, y, temporal_basis[block, row, 2].conjugate())
                    d = multiply_add(d, y, temporal_basis[block, row, 3].conjugate())
                first = block * MODE_BLOCK
                a, b = simd.scale(a, -depths[mode, first]), simd.scale(b, -depths[mode, first + 1])
                c, d = simd.scale(c, -depths[mode, first + 2]), simd.scale(d, -depths[mode, first + 3])
                for row in range(rows):
                    y = multiply_add(cload(scratch, removed + row), a, temporal_basis[block, row, 0])
                    y = multiply_add(y, b, temporal_basis[block, row, 1])
                    y = multiply_add(y, c, temporal_basis[block, row, 2])
                    cstore(scratch, removed + row, multiply_add(y, d, temporal_basis[block, row, 3]))
            for channel in range(channels):
                back = modes[mode, channel].conjugate()
                for row in range(rows):
                    at = origin + channel * rows + row
                    cstore(out, at, multiply_add(cload(out, at), cload(scratch, removed + row), back))


@kernel
def power_map(
    spectra: FloatArray,
    modes: ComplexArray,
    weights: FloatArray,
    inverse_level: FloatArray,
    column: int,
    bins: int,
    power: FloatArray,
    summary: FloatArray,
) -> None:
    """Write Σᵢ weightᵢ |uᵢᴴ x|² into ``bins`` columns of the (row, column) map ``power``.

    ``weights`` is (row, mode). ``summary`` (3, bin) receives each bin's largest and summed power, in units of
    the row's expected level, and its energy before the filter.
    """
    strips, channels, rows = spectra.shape[:3]
    pitch, width = power.shape[1], summary.shape[1]
    for strip in range(strips):
        origin, left = strip * channels * rows, bins - strip * LANES
        peak = whole = energy = simd.splat(0.0)
        for row in range(rows):
            cell = simd.splat(0.0)
            for mode in range(len(modes)):
                y = czero()
                for channel in range(channels):
                    y = multiply_add(y, cload(spectra, origin + channel * rows + row), modes[mode, channel])
                cell = cell + simd.abs2(y) * simd.splat(weights[row, mode])
            for channel in range(channels):
                energy = energy + simd.abs2(cload(spectra, origin + channel * rows + row))
            if left >= LANES:
                simd.store(power, row * pitch + column + strip * LANES, cell)
            else:  # the columns beyond belong to the next region
                simd.store(summary, strip * LANES, cell)
                for lane in range(left):
                    power[row, column + strip * LANES + lane] = summary[0, strip * LANES + lane]
            relative = cell * simd.splat(inverse_level[row])
            peak, whole = simd.maximum(peak, relative), whole + relative
        simd.store(summary, strip * LANES, peak)
        simd.store(summary, width + strip * LANES, whole)
        simd.store(summary, 2 * width + strip * LANES, energy)


@kernel
def _mode_power(spectra: FloatArray, modes: ComplexArray, out: FloatArray) -> None:
    strips, channels, rows = spectra.shape[:3]
    for strip in range(strips):
        for mode in range(len(modes)):
            for row in range(rows):
                y = czero()
                for channel in range(channels):
                    x = cload(spectra, (strip * channels + channel) * rows + row)
                    y = multiply_add(y, x, modes[mode, channel])
                simd.store(out, ((mode * rows + row) * strips + strip) * LANES, simd.abs2(y))


def mode_power(spectra: FloatArray, modes: ComplexArray, bins: IntArray) -> FloatArray:
    """Return |uᵢᴴ x|² as (mode, row, bin) for the given bins, which ascend."""
    strips, _, rows = spectra.shape[:3]
    out = np.empty((len(modes), rows, strips * LANES), np.float32)
    _mode_power(spectra, modes, out)
    return out[..., : len(bins)] if bins[-1] == len(bins) - 1 else out[..., bins]
