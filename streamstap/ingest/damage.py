"""Telling damaged samples from the energy of each pulse."""

import numpy as np

from streamstap._native.jit import brief_kernel
from streamstap.model.arrays import FloatArray

# A report's ``reason`` for each verdict; None is sound.
REASONS = (None, "non_finite_samples", "huge_samples", "zero_samples", "dead_channel")
SOUND, NON_FINITE, HUGE, ZERO, DEAD_CHANNEL = range(len(REASONS))

# Powers are float32, which ends at 3e38 and loses precision below 1e-38; the FFT and the filter need
# headroom.
_MOST_ENERGY, _LEAST_ENERGY = 1e32, 1e-30
# No echo is 40 dB stronger in one pulse than in the rest, or varies by 80 dB within a CPI.
_SPIKE, _SWING = 1e4, 1e8
# Over a few range bins a pulse may fade, or round to zero, by chance.
_STEADY_BINS = 8


@brief_kernel
def verdict(energy: FloatArray, bins: int) -> int:
    """Judge a region of ``bins`` range bins by its (channel, pulse) energies."""
    channels, pulses = energy.shape
    silent, huge = 0, False
    for channel in range(channels):
        whole, most, least = 0.0, 0.0, np.inf
        for value in energy[channel]:
            whole, most, least = whole + value, max(most, value), min(least, value)
        if np.isnan(whole):
            return NON_FINITE
        if whole > _MOST_ENERGY:
            huge = True
        elif most < _LEAST_ENERGY or (bins >= _STEADY_BINS and least == 0):
            silent += 1
        elif bins >= _STEADY_BINS:
            huge |= most > _SPIKE * (whole - most) / (pulses - 1) or most > _SWING * least
    if huge:
        return HUGE
    if silent:
        return ZERO if silent == channels else DEAD_CHANNEL
    return SOUND
