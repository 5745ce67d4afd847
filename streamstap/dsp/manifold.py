"""The steering vectors of an array that finds directions by itself, as a board's does.

An echo from azimuth θ, with a true Doppler of f cycles a pulse, has the phase 2π (xₖ sin θ + f tₖ) in channel
k. There xₖ is the two-way phase centre in half wavelengths, and tₖ the delay of the transmitter's turn in
pulses. The front end takes out f tₖ for the Doppler that it sees, so one that wrapped n times keeps 2π n tₖ.
With M transmitters that differs for n = 0 … M − 1, which we call the *aliases*.
"""

import math
from functools import lru_cache

import numpy as np

from streamstap._native.shared import Shared
from streamstap.model.array_kinds import shortest_baseline
from streamstap.model.arrays import ComplexArray, FloatArray

MOST_STEPS = 2048  # over all aliases
MOST_SOURCES = 3
# An echo between two steps then leaves 0.3% of its power unexplained.
_STEPS_PER_WIDTH = 16


def repeats(places: FloatArray) -> bool:
    """Say whether the places are whole numbers of the shortest baseline apart, so that directions alias."""
    steps = (places - places[0]) / shortest_baseline(places)
    return bool(np.abs((steps + 0.5) % 1 - 0.5).max() <= 0.05)


def alias_sine(places: FloatArray) -> float:
    """Return the sine whose channel phases are those of its opposite; infinity if there is none."""
    return 0.5 / shortest_baseline(places) if repeats(places) else math.inf


class Manifold(Shared):
    known: bool  # False for an array that does not find directions, whose other fields mean nothing
    places: FloatArray  # (p,): x, about its mean
    wraps: ComplexArray  # (alias, p): exp(j2π n t)
    sines: FloatArray  # (step,): evenly over the directions that differ, either side of the boresight
    steering: ComplexArray  # (alias, step, p)
    most_sources: int  # that it can tell apart in one cell

    def __init__(self, places: FloatArray | None, turns: FloatArray) -> None:
        aliases = min(round(1 / shortest_baseline(turns)), len(turns)) if np.ptp(turns) else 1
        self.wraps = np.exp(2j * np.pi * np.outer(np.arange(aliases), turns)).astype(np.complex64)
        self.known, self.places, self._span, self._widths = places is not None, np.zeros(len(turns)), 1.0, 1.0
        if places is not None:
            gap = shortest_baseline(places)
            # Of the directions with the same phases, only the one nearest the boresight is searched.
            self.places, self._span = (
                places - places.mean(),
                min(alias_sine(places), 1.5 / gap, 1.0),
            )
            self._widths = 2 * self._span * (float(np.ptp(places)) + gap)
            self.most_sources = min(
                1 + len(np.unique(np.rint((places - places.min()) / gap))) // 4, MOST_SOURCES
            )
        self.sines = self._grid(_STEPS_PER_WIDTH, MOST_STEPS)
        self.steering = self.vectors(self.sines)

    def _grid(self, per_width: int, most: int) -> FloatArray:
        count = max(min(round(per_width * max(self._widths, 1.0)), most // len(self.wraps)), 1)
        return np.asarray(self._span * ((2 * np.arange(count) + 1) / count - 1))

    def vectors(self, sines: FloatArray) -> ComplexArray:
        """Return the (alias, direction, p) steering vectors."""
        phases = np.exp(1j * math.tau * np.outer(sines, self.places))
        return np.asarray(self.wraps[:, None] * phases, np.complex64)

    def bank(self, per_width: int, most: int) -> ComplexArray:
        """Return (beam, p) steering vectors over every direction and alias."""
        return self.vectors(self._grid(per_width, most)).reshape(-1, len(self.places)).astype(complex)


@lru_cache(maxsize=16)
def manifold(places: tuple[float, ...] | None, turns: tuple[float, ...]) -> Manifold:
    return Manifold(None if places is None else np.array(places), np.array(turns))
