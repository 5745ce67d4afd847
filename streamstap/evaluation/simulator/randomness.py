"""Random numbers addressed by place and time, so that no sample depends on the order of asking."""

from enum import IntEnum

import numpy as np

from streamstap.model.arrays import ComplexArray


class Draw(IntEnum):
    GROUND = 0
    TEXTURE = 1
    STATIC_POINTS = 2
    MOVERS = 3
    CHANNELS = 4
    NOISE = 5
    GUSTS = 6
    HILLS = 7
    ANTENNAS = 8
    RECEIVERS = 9
    EMITTERS = 10
    SIDELOBE_POINTS = 11
    VEHICLES = 12


def generator(seed: int, draw: Draw, *place: int) -> np.random.Generator:
    """Return the generator of one tile or chunk. An index is negative behind the starting point."""
    key = draw, *(index % 2**64 for index in place or (0,))
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> ComplexArray:
    """Return circular Gaussian complex64 values of unit power."""
    pairs = rng.standard_normal((*shape, 2), dtype=np.float32)
    pairs *= np.float32(np.sqrt(0.5))
    return pairs.view(np.complex64)[..., 0]
