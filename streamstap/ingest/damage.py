"""Telling damaged samples, and single pulses that were hit or lost, from the energy of each pulse."""

import math

import numpy as np

from streamstap._native.jit import brief_kernel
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


@brief_kernel
def assess(energy: FloatArray, bins: int, suspect: BoolArray) -> tuple[int, int, float]:
    """Judge ``bins`` range bins by their (channel, pulse) energies.

    ``suspect`` (pulse,) marks the pulses that are zero or stand out, if they are few enough to repair.
    Return the verdict, the number of those, and a sample's mean power.
    """
    channels, pulses = energy.shape
    silent, huge, power, hit_ratio = 0, False, 0.0, 1 + 9 / math.sqrt(bins)
    suspect[:] = False
    for energies in energy:
        whole, most, zeros = 0.0, 0.0, 0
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
            ordered = np.sort(energies)
            usual, spread = ordered[pulses // 2], ordered[3 * pulses // 4] - ordered[pulses // 2]
            limit = max(hit_ratio * usual, usual + _HIT_SPREADS * spread)
            huge |= most > _SWING * usual
            for pulse in range(pulses):
                suspect[pulse] |= energies[pulse] == 0 or energies[pulse] > limit
    if np.count_nonzero(suspect) > MOST_REPAIRED * pulses:  # a jammer that starts or stops, say
        for pulse in range(pulses):
            suspect[pulse] = not energy[:, pulse].all()
    verdict = HUGE if huge else ZERO if silent == channels else DEAD_CHANNEL if silent else VALID
    return verdict, int(np.count_nonzero(suspect)), power
