"""Sines and phasors of 16 lanes: to the rounding of single precision, unless they are called rough."""

import math

import numpy as np

from streamstap._native.jit import part
from streamstap._native.simd import LANES, Lanes, make_complex, nearest_whole, splat

# load(LANE_NUMBERS, 0) is 0 to 15.
LANE_NUMBERS = np.arange(LANES, dtype=np.float32)
# Taylor's series for sin(πx) / x and cos(πx) in x², highest power first.
_SINE = tuple((-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(5, -1, -1))
_COSINE = tuple((-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in range(6, -1, -1))
# The same, interpolated at three Chebyshev points of x² from 0 to 1/4.
_ROUGH_SINE, _ROUGH_COSINE = (2.333909, -5.147662, 3.141315), (3.582128, -4.890758, 0.999390)


@part
def _series(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    value, square = splat(coefficients[0]), x * x
    for coefficient in coefficients[1:]:
        value = value * square + coefficient
    return value


@part
def sin_pi(x: Lanes) -> Lanes:
    """Return sin(πx), with a small relative error even beside its zeros."""
    whole = nearest_whole(x)
    odd = whole - 2.0 * nearest_whole(whole * 0.5)
    return _series(x - whole, _SINE) * (x - whole) * (1.0 - 2.0 * odd * odd)


@part
def _from_half_angle(cycles: Lanes, cosine: tuple[float, ...], sine: tuple[float, ...]) -> Lanes:
    x = cycles - nearest_whole(cycles)
    half = make_complex(_series(x, cosine), _series(x, sine) * x)
    return half * half


@part
def phasor(cycles: Lanes) -> Lanes:
    """Return exp(j2π cycles)."""
    return _from_half_angle(cycles, _COSINE, _SINE)


@part
def rough_phasor(cycles: Lanes) -> Lanes:
    """Return exp(j2π cycles) to within 0.0013, in half the steps."""
    return _from_half_angle(cycles, _ROUGH_COSINE, _ROUGH_SINE)
