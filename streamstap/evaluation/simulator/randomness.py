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


def generator(seed: int, draw: Draw, index: int = 0) -> np.random.Generator:
    """Return the generator of one tile or chunk. ``index`` is negative behind the starting point."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(draw, index % 2**64))))


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> ComplexArray:
    """Return circular Gaussian complex64 values of unit power."""
    pairs = rng.standard_normal((*shape, 2), dtype=np.float32)
    pairs *= np.float32(np.sqrt(0.5))
    return pairs.view(np.complex64)[..., 0]
