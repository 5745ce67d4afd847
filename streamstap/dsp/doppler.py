"""Taper, Doppler FFT and alignment ramp in one pass over a CPI's samples.

*Spectra* are float32 (block, bin, channel, 2, 16). A block is 16 adjacent Doppler rows, one in each lane, and
rows are in FFT order. So every later step treats 16 rows at once, and a block stays in the nearest cache.
"""

from typing import NamedTuple

import numpy as np

from streamstap._native import memory, strips
from streamstap._native.jit import kernel, part
from streamstap._native.memory import clear, lane, load, store
from streamstap._native.shared import Shared
from streamstap._native.simd import LANES, abs2, splat, total
from streamstap._native.strips import STRIP_BINS
from streamstap.dsp.fft import FftPlan, fft
from streamstap.model.arrays import AnyArray, ComplexArray, FloatArray, IntArray
from streamstap.model.pulses import as_complex

# So many strips are read from each pulse at a time: whole DRAM bursts, and still within L2.
_TILE_STRIPS = 10
# Pulses lie too far apart for the processor's own prefetcher.
_PREFETCH_PULSES = 4


class PulseTable(NamedTuple):
    """Where a CPI's samples lie in memory."""

    addresses: IntArray  # (channel, pulse): of range bin 0
    sample_bytes: IntArray  # (pulse,): 8 for complex64, 4 for int16 pairs


class Samples(Shared):
    """Some channels of a CPI's range-compressed pieces, which the kernels read where they lie."""

    table: PulseTable

    def __init__(self, pieces: tuple[AnyArray, ...], channels: tuple[int, ...]) -> None:
        self._pieces, self._channels, addresses, sizes = list[AnyArray](), list(channels), [], []
        for piece in pieces:
            strides = (8,) if piece.ndim == 3 else (4, 2)
            if piece.strides[2:] != strides:
                piece = np.ascontiguousarray(piece)
            self._pieces.append(piece)
            starts = piece.ctypes.data + piece.strides[1] * np.array(channels)
            addresses.append(starts[:, None] + piece.strides[0] * np.arange(len(piece)))
            sizes.append(np.full(len(piece), strides[0]))
        self.table = PulseTable(np.concatenate(addresses, axis=1), np.concatenate(sizes))

    def copy(self, bins: slice) -> ComplexArray:
        """Return some bins as (pulse, channel, bin)."""
        parts = [piece[:, :, bins] for piece in self._pieces]
        if len(self._channels) < parts[0].shape[1]:
            parts = [each[:, self._channels] for each in parts]
        return np.ascontiguousarray(np.concatenate([as_complex(each) for each in parts]))


class Transform(NamedTuple):
    """y(f) = ramp(f) × FFT(taper × samples), for each channel."""

    tapers: FloatArray  # (block of 16 pulses, channel, 2, 16)
    ramps: FloatArray  # (block, channel, 2, 16)
    plan: FftPlan


def tile_scratch(rows: int) -> FloatArray:
    """Return one thread's working space. The odd length keeps the strips out of each other's cache sets."""
    return memory.aligned_zeros(_TILE_STRIPS, rows + 1, LANES)


@part
def _read_pulse(address: int, size: int, width: int, taper: complex, tile: FloatArray, pulse: int) -> float:
    """Put one tapered pulse in the strips, and return its energy. ``size`` is the bytes in a sample."""
    whole, left, power = width // STRIP_BINS, width % STRIP_BINS, splat(0.0)
    for strip in range(whole):
        x = strips.read_cf32(address) if size == 8 else strips.read_ci16(address)
        store(tile, strip, pulse, strips.times(x, taper))
        power, address = power + x * x, address + STRIP_BINS * size
    energy = total(power)
    if left:
        address = strips.padded_copy(tile[0, -1], address, left * size)
        x = strips.read_cf32(address) if size == 8 else strips.read_ci16(address)
        store(tile, whole, pulse, strips.times(x, taper))
        energy += total(x * x)
    return float(energy)


@part
def _read_tile(
    table: PulseTable,
    channel: int,
    bins: tuple[int, int],
    tapers: FloatArray,
    tile: FloatArray,
    energy: FloatArray,
) -> None:
    """Put one channel's tapered pulses in the strips, and add to each (pulse,) energy."""
    (first, width), addresses, sizes = bins, table.addresses[channel], table.sample_bytes
    for pulse in range(len(energy)):
        later = min(pulse + _PREFETCH_PULSES, len(energy) - 1)
        ahead = addresses[later] + first * sizes[later]
        for line in range(width * sizes[later] // memory.CACHE_LINE_BYTES + 1):
            memory.prefetch(ahead + line * memory.CACHE_LINE_BYTES)
        address, taper = (
            addresses[pulse] + first * sizes[pulse],
            lane(tapers, pulse >> 4, channel, pulse & 15),
        )
        if sizes[pulse] == 8:
            energy[pulse] += _read_pulse(address, 8, width, taper, tile, pulse)
        else:
            energy[pulse] += _read_pulse(address, 4, width, taper, tile, pulse)


@part
def _write_strip(strip: FloatArray, how: Transform, first: int, channel: int, spectra: FloatArray) -> None:
    """Move a transformed strip's rows into the lanes of its bins."""
    for block in range(len(spectra)):
        ramp, positions = load(how.ramps, block, channel), how.plan.position[block * LANES :]
        for half in range(2):
            at, (a, b, c, d) = first + 2 * half, strips.columns(strip, positions, half)
            if at < spectra.shape[1]:
                store(spectra, block, at, channel, a * ramp)
            if at + 1 < spectra.shape[1]:
                store(spectra, block, at + 1, channel, b * ramp)
            if at + 4 < spectra.shape[1]:
                store(spectra, block, at + 4, channel, c * ramp)
            if at + 5 < spectra.shape[1]:
                store(spectra, block, at + 5, channel, d * ramp)


@kernel
def transform(
    table: PulseTable,
    first_bin: int,
    how: Transform,
    tile: FloatArray,
    spectra: FloatArray,
    energy: FloatArray,
) -> None:
    """Fill ``spectra`` from the bins that start at ``first_bin``.

    ``energy`` (channel, pulse) receives each pulse's energy in those bins, which shows damage and hits.
    """
    (channels, pulses), bins, most = table.addresses.shape, spectra.shape[1], len(tile) * STRIP_BINS
    clear(energy)
    for start in range(0, bins, most):
        width = min(most, bins - start)
        for channel in range(channels):
            _read_tile(table, channel, (first_bin + start, width), how.tapers, tile, energy[channel])
            for at in range((width + STRIP_BINS - 1) // STRIP_BINS):
                strip = tile[at]
                for row in range(pulses, len(spectra) * LANES):
                    store(strip, row, 0.0)
                fft(strip, how.plan)
                _write_strip(strip, how, start + at * STRIP_BINS, channel, spectra)


@kernel
def block_powers(spectra: FloatArray, out: FloatArray) -> None:
    """Write each block's power, in a sample of its cells."""
    for block in range(len(spectra)):
        power, channel = splat(0.0), 0
        for at in range(0, spectra.shape[1], 4):
            power += abs2(load(spectra, block, at, channel))
            channel = channel + 1 if channel + 1 < spectra.shape[2] else 0
        out[block] = total(power)


def snapshots(spectra: FloatArray) -> ComplexArray:
    """Return spectra as complex64 (bin, channel, row)."""
    pairs = np.ascontiguousarray(spectra.transpose(1, 2, 0, 4, 3))
    return pairs.view(np.complex64).reshape(*spectra.shape[1:3], -1)


def spectra_of(cells: ComplexArray) -> FloatArray:
    """Return complex (bin, channel, row) snapshots as spectra."""
    return memory.pack(cells.transpose(2, 0, 1))
