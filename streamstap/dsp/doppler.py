"""Taper, Doppler FFT and alignment ramp in one pass over a CPI's samples.

Spectra are stored in *strips* of 16 adjacent range bins, as float32 (strip, channel, Doppler row, 2, 16)
with real and imaginary parts apart, so that every later step is a run of whole vectors. Rows are in FFT
order.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamstap._native import simd
from streamstap._native.jit import brief_kernel, kernel, part
from streamstap._native.simd import LANES, cload, cstore, multiply, times_minus_j
from streamstap.model.arrays import AnyArray, ComplexArray, FloatArray, IntArray

# Reading 512 bytes of each pulse at a time uses whole DRAM bursts, and the tile still fits in L2.
TILE_STRIPS = 4
# Pulses lie too far apart for the processor's own prefetcher.
_PREFETCH_PULSES = 8


class FftPlan(NamedTuple):
    """An in-place decimation-in-frequency FFT, which leaves row f at ``position[f]``."""

    radices: IntArray
    twiddles: ComplexArray
    position: IntArray


def doppler_rows(pulses: int) -> int:
    """Return the FFT's size: the first 2^a 3^b that holds the pulses."""
    return min(odd << (-(-pulses // odd) - 1).bit_length() for odd in (1, 3, 9, 27, 81))


@lru_cache(maxsize=16)
def fft_plan(rows: int) -> FftPlan:
    radices, left = [], rows
    for radix in (3, 4, 2):
        while left % radix == 0:
            radices.append(radix)
            left //= radix
    position = np.arange(rows).reshape(radices).T.ravel()
    twiddles = np.exp(-2j * np.pi * np.arange(rows) / rows).astype(np.complex64)
    return FftPlan(np.array(radices), twiddles, position)


class PulseTable(NamedTuple):
    """Where a CPI's samples lie in memory. ``pieces`` keeps that memory alive."""

    addresses: IntArray  # (channel, pulse): of range bin 0
    sample_bytes: IntArray  # (pulse,): 8 for complex64, 4 for int16 pairs
    pieces: list[AnyArray]


def pulse_table(pieces: tuple[AnyArray, ...], channels: tuple[int, ...]) -> PulseTable:
    """Locate the given channels of range-compressed pieces, copying only one with gaps along range."""
    held, addresses, sizes = [], [], []
    for piece in pieces:
        strides = (8,) if piece.ndim == 3 else (4, 2)
        if piece.strides[2:] != strides:
            piece = np.ascontiguousarray(piece)
        held.append(piece)
        starts = piece.ctypes.data + piece.strides[1] * np.array(channels)
        addresses.append(starts[:, None] + piece.strides[0] * np.arange(len(piece)))
        sizes.append(np.full(len(piece), strides[0]))
    return PulseTable(np.concatenate(addresses, axis=1), np.concatenate(sizes), held)


def tile_scratch(rows: int) -> FloatArray:
    """Return one thread's working space. The odd row keeps the strips out of each other's cache sets."""
    return simd.aligned_zeros(TILE_STRIPS, max(rows, 64) + 1, 2, LANES)


@part
def _fft(x: FloatArray, origin: int, radices: IntArray, twiddles: ComplexArray) -> None:
    rows = span = len(twiddles)
    for radix in radices:
        step, turn = span // radix, rows // span
        for start in range(origin, origin + rows, span):
            if radix == 4:
                for k in range(step):
                    at = start + k
                    a, b = cload(x, at), cload(x, at + step)
                    c, d = cload(x, at + 2 * step), cload(x, at + 3 * step)
                    even, odd, real, imag = a + c, b + d, a - c, times_minus_j(b - d)
                    b, c, d = real + imag, even - odd, real - imag
                    if k:
                        b = multiply(b, twiddles[k * turn])
                        c = multiply(c, twiddles[2 * k * turn])
                        d = multiply(d, twiddles[3 * k * turn])
                    cstore(x, at, even + odd)
                    cstore(x, at + step, b)
                    cstore(x, at + 2 * step, c)
                    cstore(x, at + 3 * step, d)
            elif radix == 3:
                for k in range(step):
                    at = start + k
                    a, b, c = cload(x, at), cload(x, at + step), cload(x, at + 2 * step)
                    real = a - simd.scale(b + c, 0.5)
                    imag = simd.scale(times_minus_j(b - c), 0.75**0.5)
                    cstore(x, at, a + b + c)
                    cstore(x, at + step, multiply(real + imag, twiddles[k * turn]))
                    cstore(x, at + 2 * step, multiply(real - imag, twiddles[2 * k * turn]))
            else:  # a radix of 2 comes only last, where every twiddle is 1
                a, b = cload(x, start), cload(x, start + 1)
                cstore(x, start, a + b)
                cstore(x, start + 1, a - b)
        span = step


@kernel
def transform(
    addresses: IntArray,
    sample_bytes: IntArray,
    first_bin: int,
    bins: int,
    taper: ComplexArray,
    ramp: ComplexArray,
    radices: IntArray,
    twiddles: ComplexArray,
    position: IntArray,
    scratch: FloatArray,
    spectra: FloatArray,
    energy: FloatArray,
) -> None:
    """Fill a region's strips with ramp × FFT(taper × samples), zero beyond its last bin.

    ``taper`` is (channel, pulse) and ``ramp`` (channel, row). ``energy`` (channel, pulse) receives each
    pulse's energy within the region, from which damaged samples are told.
    """
    channels, pulses = addresses.shape
    rows, pitch = len(twiddles), scratch.shape[1]
    for channel in range(channels):
        for tile in range(0, bins, TILE_STRIPS * LANES):
            width = min(TILE_STRIPS * LANES, bins - tile)
            strips = (width + LANES - 1) // LANES
            for pulse in range(pulses):
                later, its_channel = pulse + _PREFETCH_PULSES, channel
                if later >= pulses:
                    later, its_channel = later % pulses, (channel + 1) % channels
                ahead = addresses[its_channel, later] + (first_bin + tile) * sample_bytes[later]
                for offset in range(0, width * sample_bytes[later] + 1, simd.CACHE_LINE_BYTES):
                    simd.prefetch(ahead + offset)

                size = sample_bytes[pulse]
                power = simd.splat(0.0)
                for strip in range(strips):
                    address = addresses[channel, pulse] + (first_bin + tile + strip * LANES) * size
                    left = width - strip * LANES
                    if left < LANES:
                        address = simd.padded_copy(scratch[0, rows], address, left * size)
                    x = simd.read_cf32(address) if size == 8 else simd.read_ci16(address)
                    power = power + simd.abs2(x)
                    cstore(scratch, strip * pitch + pulse, multiply(x, taper[channel, pulse]))
                energy[channel, pulse] = simd.total(power) + (energy[channel, pulse] if tile else 0)
            for strip in range(strips):
                origin = strip * pitch
                for row in range(pulses, rows):
                    cstore(scratch, origin + row, simd.czero())
                _fft(scratch, origin, radices, twiddles)
                out = ((tile // LANES + strip) * channels + channel) * rows
                for row in range(rows):
                    cstore(
                        spectra,
                        out + row,
                        multiply(cload(scratch, origin + position[row]), ramp[channel, row]),
                    )


@brief_kernel
def gather(spectra: FloatArray, bins: IntArray, out: ComplexArray) -> None:
    """Copy the given bins of a region's strips into complex64 snapshots (bin, channel, row)."""
    for index, at in enumerate(bins):
        strip, lane = at // LANES, at % LANES
        for channel in range(out.shape[1]):
            for row in range(out.shape[2]):
                cell = complex(spectra[strip, channel, row, 0, lane], spectra[strip, channel, row, 1, lane])
                out[index, channel, row] = cell


def snapshots(spectra: FloatArray, bins: IntArray) -> ComplexArray:
    """Return the given bins of a region's strips as (bin, channel, row)."""
    out = np.empty((len(bins), *spectra.shape[1:3]), np.complex64)
    gather(spectra, bins, out)
    return out
