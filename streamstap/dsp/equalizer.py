"""Matching the receivers' delays and passbands, by a short filter along range in all but the first."""

from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel, part
from streamstap._native.memory import load, store
from streamstap._native.simd import add_product
from streamstap.model.arrays import ComplexArray, FloatArray

REACH = 4
TAPS = 2 * REACH + 1


class Equalizer(NamedTuple):
    """Bins near the ends of a window have taps of their own, which do without what lies beyond."""

    taps: ComplexArray  # (place, channel, tap): place REACH is for all bins but those
    leaks: FloatArray  # (place,): the share of a row's power by which the place's taps miss


def empty_equalizer(channels: int) -> Equalizer:
    return Equalizer(np.zeros((TAPS, channels, TAPS), np.complex64), np.zeros(TAPS))


@part
def place_of(at: int, bins: int) -> int:
    """Return which of an equalizer's places a bin of a window has."""
    return min(at, REACH) + max(at - (bins - 1 - REACH), 0)


@kernel
def equalize(spectra: FloatArray, taps: ComplexArray, line: FloatArray) -> None:
    """yₖ(r) ← Σₗ gₖ(l) yₖ(r + l), in place. ``line`` is (bins + 2 × REACH, 2, 16) working space."""
    blocks, bins, channels = spectra.shape[:3]
    for at in range(REACH):
        store(line, at, 0.0)
        store(line, bins + REACH + at, 0.0)
    for block in range(blocks):
        for k in range(1, channels):
            for at in range(bins):
                store(line, at + REACH, load(spectra, block, at, k))
            for at in range(bins):
                weights = taps[place_of(at, bins), k]
                early, late = load(line, at) * weights[0], load(line, at + TAPS - 1) * weights[TAPS - 1]
                middle = load(line, at + REACH) * weights[REACH]
                for tap in range(1, REACH):
                    early = add_product(early, load(line, at + tap), weights[tap])
                    late = add_product(late, load(line, at + REACH + tap), weights[REACH + tap])
                store(spectra, block, at, k, early + middle + late)
