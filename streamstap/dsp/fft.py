"""An FFT of a strip of range bins at once: see _native/strips.py."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import part
from streamstap._native.memory import load, store
from streamstap._native.simd import LANES, Lanes
from streamstap._native.strips import times, times_minus_j
from streamstap.model.arrays import ComplexArray, FloatArray, IntArray


class FftPlan(NamedTuple):
    """An in-place decimation-in-frequency FFT, which leaves row f at ``position[f]``."""

    radices: IntArray
    twiddles: ComplexArray  # (stage, 3 × butterfly + output − 1)
    position: IntArray


def doppler_rows(pulses: int) -> int:
    """Return the FFT's size: the first 16 × 2^a 3^b that holds the pulses."""
    blocks = -(-pulses // LANES)
    return LANES * min(odd << (-(-blocks // odd) - 1).bit_length() for odd in (1, 3, 9, 27, 81))


@lru_cache(maxsize=16)
def fft_plan(rows: int) -> FftPlan:
    radices, left = [], rows
    for radix in (3, 4, 2):
        while left % radix == 0:
            radices.append(radix)
            left //= radix
    position = np.arange(rows).reshape(radices).T.ravel()
    spans, turns = rows // np.cumprod([1, *radices[:-1]]), np.outer(np.arange(rows // 3), [1, 2, 3]).ravel()
    twiddles = np.exp(-2j * np.pi * turns / spans[:, None]).astype(np.complex64)
    return FftPlan(np.array(radices), twiddles, position)


@part
def _radix_4(x: FloatArray, at: int, step: int) -> tuple[Lanes, Lanes, Lanes]:
    """Store a butterfly's first output, and return the other three, which want twiddles."""
    a, b, c, d = load(x, at), load(x, at + step), load(x, at + 2 * step), load(x, at + 3 * step)
    even, odd, real, imag = a + c, b + d, a - c, times_minus_j(b - d)
    store(x, at, even + odd)
    return real + imag, even - odd, real - imag


@part
def fft(x: FloatArray, plan: FftPlan) -> None:
    """Transform a (row, 16) strip in place."""
    rows = span = len(plan.position)
    for stage, radix in enumerate(plan.radices):
        step, twiddles = span // radix, plan.twiddles[stage]
        if radix == 2:  # it comes only last, where every twiddle is 1
            for at in range(0, rows, 2):
                a, b = load(x, at), load(x, at + 1)
                store(x, at, a + b)
                store(x, at + 1, a - b)
        elif radix == 3:
            for start in range(0, rows, span):
                for k in range(step):
                    at = start + k
                    a, b, c = load(x, at), load(x, at + step), load(x, at + 2 * step)
                    real, imag = a - (b + c) * 0.5, times_minus_j(b - c) * 0.75**0.5
                    store(x, at, a + b + c)
                    store(x, at + step, times(real + imag, twiddles[3 * k]))
                    store(x, at + 2 * step, times(real - imag, twiddles[3 * k + 1]))
        elif step == 1:
            for at in range(0, rows, 4):
                b, c, d = _radix_4(x, at, 1)
                store(x, at + 1, b)
                store(x, at + 2, c)
                store(x, at + 3, d)
        else:
            for start in range(0, rows, span):
                for k in range(step):
                    b, c, d = _radix_4(x, start + k, step)
                    store(x, start + k + step, times(b, twiddles[np.uintp(3 * k)]))
                    store(x, start + k + 2 * step, times(c, twiddles[np.uintp(3 * k + 1)]))
                    store(x, start + k + 3 * step, times(d, twiddles[np.uintp(3 * k + 2)]))
        span = step
