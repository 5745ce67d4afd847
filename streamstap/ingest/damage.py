"""Telling damaged samples, and single pulses that were hit or lost, from the energy of each pulse."""

import math

import numpy as np

from streamstap._native.jit import kernel
from streamstap._native.memory import clear, scratch
from streamstap.model.arrays import BoolArray, FloatArray

# A report's ``reason`` for each verdict.
REASONS = (None, "non_finite_samples", "huge_samples", "zero_samples", "dead_channel")
VALID, NON_FINITE, HUGE, ZERO, DEAD_CHANNEL = range(len(REASONS))

# Powers are float32, which ends at 3e38 and loses precision below 1e-38; the FFT needs headroom.
_MOST_ENERGY, _LEAST_ENERGY = 1e32, 1e-30
# No receiver gives one pulse 80 dB more than the rest.
_SWING = 1e8
# Over a few range bins a pulse may fade, or round to zero, by chance.
_STEADY_BINS = 8
# Energies that vary by themselves, as under a narrowband transmitter, stay within so many quartile spreads.
_HIT_SPREADS = 14
# The neighbours cannot stand in for more than this share of the pulses.
MOST_REPAIRED = 0.2


@kernel
def _ranked(values: FloatArray, rank: int) -> float:
    """Return the value that would have this place if they were sorted, by Hoare's selection in place."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, up, down = values[rank], low, high
        while up <= down:
            while values[up] < pivot:
                up += 1
            while values[down] > pivot:
                down -= 1
            if up <= down:
                values[up], values[down], up, down = values[down], values[up], up + 1, down - 1
        low, high = up if down < rank else low, down if rank < up else high
    return float(values[rank])


@kernel
def assess(energy: FloatArray, bins: int, suspect: BoolArray) -> tuple[int, int, float]:
    """Judge ``bins`` range bins by their (channel, pulse) energies.

    ``suspect`` (pulse,) marks the pulses that are zero or stand out, if they are few enough to repair.
    Return the verdict, the number of those, and a sample's mean power.
    """
    channels, pulses = energy.shape
    silent, huge, power, hit_ratio = 0, False, 0.0, 1 + 9 / math.sqrt(bins)
    clear(suspect)
    ordered, count = scratch(np.float32, pulses), 0
    for energies in energy:
        whole, most, zeros = 0.0, np.float32(0), 0
        for value in energies:
            whole, most, zeros = whole + value, max(most, value), zeros + (value == 0)
        if np.isnan(whole):
            return NON_FINITE, 0, 0.0
        power += whole / (channels * pulses * bins)
        if whole > _MOST_ENERGY:
            huge = True
        elif most < _LEAST_ENERGY or (bins >= _STEADY_BINS and zeros > MOST_REPAIRED * pulses):
            silent += 1
        elif bins >= _STEADY_BINS and (zeros or most > 0.9 * hit_ratio * whole / pulses):
            for pulse in range(pulses):
                ordered[pulse] = energies[pulse]
            usual = _ranked(ordered, pulses // 2)
            spread = _ranked(ordered, 3 * pulses // 4) - usual
            limit = max(hit_ratio * usual, usual + _HIT_SPREADS * spread)
            huge |= bool(most > _SWING * usual)
            for pulse in range(pulses):
                if not suspect[pulse] and (energies[pulse] == 0 or energies[pulse] > limit):
                    suspect[pulse], count = True, count + 1
    if count > MOST_REPAIRED * pulses:  # a jammer that starts or stops, say
        count = 0
        for pulse in range(pulses):
            suspect[pulse] = False
            for channel in range(channels):
                suspect[pulse] |= energy[channel, pulse] == 0
            count += suspect[pulse]
    verdict = HUGE if huge else ZERO if silent == channels else DEAD_CHANNEL if silent else VALID
    return verdict, count, power
