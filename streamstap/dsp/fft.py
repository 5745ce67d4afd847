"""An FFT of 16 range bins at once, one in each lane."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import part
from streamstap._native.memory import load, store
from streamstap._native.simd import LANES, times_minus_j
from streamstap.model.arrays import ComplexArray, FloatArray, IntArray


class FftPlan(NamedTuple):
    """An in-place decimation-in-frequency FFT, which leaves row f at ``position[f]``."""

    radices: IntArray
    twiddles: ComplexArray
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
    twiddles = np.exp(-2j * np.pi * np.arange(rows) / rows).astype(np.complex64)
    return FftPlan(np.array(radices), twiddles, position)


@part
def fft(x: FloatArray, plan: FftPlan) -> None:
    """Transform (row, 2, 16) complex lanes in place."""
    twiddles = plan.twiddles
    rows = span = len(twiddles)
    for radix in plan.radices:
        step, turn = span // radix, rows // span
        for start in range(0, rows, span):
            if radix == 4:
                for k in range(step):
                    at = start + k
                    a, b, c, d = (
                        load(x, at),
                        load(x, at + step),
                        load(x, at + 2 * step),
                        load(x, at + 3 * step),
                    )
                    even, odd, real, imag = a + c, b + d, a - c, times_minus_j(b - d)
                    b, c, d = real + imag, even - odd, real - imag
                    if k:
                        b, c, d = (
                            b * twiddles[k * turn],
                            c * twiddles[2 * k * turn],
                            d * twiddles[3 * k * turn],
                        )
                    store(x, at, even + odd)
                    store(x, at + step, b)
                    store(x, at + 2 * step, c)
                    store(x, at + 3 * step, d)
            elif radix == 3:
                for k in range(step):
                    at = start + k
                    a, b, c = load(x, at), load(x, at + step), load(x, at + 2 * step)
                    real, imag = a - (b + c) * 0.5, times_minus_j(b - c) * 0.75**0.5
                    store(x, at, a + b + c)
                    store(x, at + step, (real + imag) * twiddles[k * turn])
                    store(x, at + 2 * step, (real - imag) * twiddles[2 * k * turn])
            else:  # a radix of 2 comes only last, where every twiddle is 1
                a, b = load(x, start), load(x, start + 1)
                store(x, start, a + b)
                store(x, start + 1, a - b)
        span = step
