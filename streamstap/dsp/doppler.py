"""Taper, Doppler FFT and alignment ramp in one pass over a CPI's samples.

*Spectra* are float32 (block, bin, channel, 2, 16). A block is 16 adjacent Doppler rows, one in each lane, and
rows are in FFT order. So every later step treats 16 rows at once, and a block stays in the nearest cache.
"""

from typing import NamedTuple

import numpy as np

from streamstap._native import memory
from streamstap._native.jit import kernel, part
from streamstap._native.memory import load, store
from streamstap._native.simd import LANES, abs2, splat, total
from streamstap.dsp.fft import FftPlan, fft
from streamstap.model.arrays import AnyArray, ComplexArray, FloatArray, IntArray
from streamstap.model.pulses import as_complex

# So many strips of 16 bins are read from each pulse at a time: whole DRAM bursts, and still within L2.
_TILE_STRIPS = 5
# Pulses lie too far apart for the processor's own prefetcher.
_PREFETCH_PULSES = 8


class PulseTable(NamedTuple):
    """Where a CPI's samples lie in memory."""

    addresses: IntArray  # (channel, pulse): of range bin 0
    sample_bytes: IntArray  # (pulse,): 8 for complex64, 4 for int16 pairs


class Samples:
    """Some channels of a CPI's range-compressed pieces, which the kernels read where they lie."""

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
        parts = [as_complex(piece[:, :, bins][:, self._channels]) for piece in self._pieces]
        return np.ascontiguousarray(np.concatenate(parts))


class Transform(NamedTuple):
    """y(f) = ramp(f) × FFT(taper × samples), for each channel."""

    tapers: ComplexArray  # (channel, pulse)
    ramps: FloatArray  # (block, channel, 2, 16)
    plan: FftPlan


def tile_scratch(rows: int) -> FloatArray:
    """Return one thread's working space. The odd length keeps the strips out of each other's cache sets."""
    return memory.aligned_zeros(_TILE_STRIPS, rows + LANES + 1, 2, LANES)


@part
def _read_tile(
    table: PulseTable,
    channel: int,
    bins: tuple[int, int],
    taper: ComplexArray,
    tile: FloatArray,
    energy: FloatArray,
) -> None:
    """Put one channel's tapered pulses in (strip, pulse, 2, 16), and add to each (pulse,) energy."""
    (first, width), (channels, pulses), spare = bins, table.addresses.shape, tile[0, -1]
    for pulse in range(pulses):
        later, its_channel = pulse + _PREFETCH_PULSES, channel
        if later >= pulses:
            later, its_channel = later % pulses, (channel + 1) % channels
        ahead = table.addresses[its_channel, later] + first * table.sample_bytes[later]
        for offset in range(0, width * table.sample_bytes[later] + 1, memory.CACHE_LINE_BYTES):
            memory.prefetch(ahead + offset)

        size, power = table.sample_bytes[pulse], splat(0.0)
        for strip in range((width + LANES - 1) // LANES):
            address, left = (
                table.addresses[channel, pulse] + (first + strip * LANES) * size,
                width - strip * LANES,
            )
            if left < LANES:
                address = memory.padded_copy(spare, address, left * size)
            x = memory.read_cf32(address) if size == 8 else memory.read_ci16(address)
            power += abs2(x)
            store(tile, strip, pulse, x * taper[pulse])
        energy[pulse] += total(power)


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
    (channels, pulses), bins, rows = table.addresses.shape, spectra.shape[1], len(how.plan.twiddles)
    square, position, ramps = tile[0, rows:], how.plan.position, how.ramps
    energy.fill(0)
    for channel in range(channels):
        for start in range(0, bins, _TILE_STRIPS * LANES):
            width = min(_TILE_STRIPS * LANES, bins - start)
            _read_tile(table, channel, (first_bin + start, width), how.tapers[channel], tile, energy[channel])
            for strip in range((width + LANES - 1) // LANES):
                for row in range(pulses, rows):
                    store(tile, strip, row, 0.0)
                fft(tile[strip], how.plan)
                first = start + strip * LANES
                for block in range(rows // LANES):
                    for row in range(LANES):
                        store(square, row, load(tile, strip, position[block * LANES + row]))
                    memory.transpose(square)
                    ramp = load(ramps, block, channel)
                    for at in range(min(LANES, bins - first)):
                        store(spectra, block, first + at, channel, load(square, at) * ramp)


@kernel
def block_powers(spectra: FloatArray) -> FloatArray:
    """Return each block's power, in a sample of its cells."""
    powers = np.empty(len(spectra))
    for block in range(len(spectra)):
        power = splat(0.0)
        for at in range(0, spectra.shape[1], 4):
            power += abs2(load(spectra, block, at, at % spectra.shape[2]))
        powers[block] = total(power)
    return powers


def snapshots(spectra: FloatArray) -> ComplexArray:
    """Return spectra as complex64 (bin, channel, row)."""
    pairs = np.ascontiguousarray(spectra.transpose(1, 2, 0, 4, 3))
    return pairs.view(np.complex64).reshape(*spectra.shape[1:3], -1)


def spectra_of(cells: ComplexArray) -> FloatArray:
    """Return complex (bin, channel, row) snapshots as spectra."""
    return memory.pack(cells.transpose(2, 0, 1))
