"""What one phase centre sees of one scatterer: the exact distance, the pattern's gain and the phase."""

import numpy as np

from streamstap._native.jit import part
from streamstap.model.arrays import ComplexArray, FloatArray

# A phase looked up in so many steps errs by −67 dB.
_PHASE_STEPS = 4096
PHASORS = np.exp(2j * np.pi * (np.arange(_PHASE_STEPS) + 0.5) / _PHASE_STEPS).astype(np.complex64)


def phasor(cycles: FloatArray) -> ComplexArray:
    """Return exp(j2π cycles) as complex64. Whole cycles go first, in double precision."""
    angle = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


@part
def echo_gain(pattern: ComplexArray, u: float, cycles: float, phasors: ComplexArray) -> np.complex64:
    """Return the pattern at ``u``, interpolated in its table, times exp(j2π cycles)."""
    place = (min(max(u, -1.0), 1 - 1e-12) + 1) * 0.5 * (len(pattern) - 1)
    step, turn = np.uint64(place), np.uint64(np.int64(np.floor(cycles * _PHASE_STEPS)) & (_PHASE_STEPS - 1))
    share = np.float32(place - step)
    low, high = pattern[step], pattern[step + np.uint64(1)]
    gain = complex(low.real + (high.real - low.real) * share, low.imag + (high.imag - low.imag) * share)
    return np.complex64(np.complex64(gain) * phasors[turn])
