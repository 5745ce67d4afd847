"""A capture's words, seen as a (pulse, channel, sample, I and Q) array."""

from typing import Any

import numpy as np
from msgspec import Struct

from streamstap.io.files.dca1000.parts import JoinedBytes
from streamstap.io.files.samples.lanes import FOUR_LANES, LANES, unpacked
from streamstap.model.arrays import AnyArray
from streamstap.model.config import CaptureLayout

WORD = np.dtype("<i2")


class CaptureCube(Struct, frozen=True, kw_only=True):
    """A pulse is one chirp from each transmitter. With four lanes, ``lanes`` are those of the receivers.

    ``parts`` is 2 for complex samples, and 1 for real ones, whose Q is read as 0.
    """

    stored: JoinedBytes
    layout: CaptureLayout
    transmitters: int
    lanes: tuple[int, ...]
    samples: int
    parts: int
    q_first: bool = False
    bits: int = 16

    @property
    def chirp_lines(self) -> int:
        return LANES if self.layout == FOUR_LANES else len(self.lanes)

    @property
    def pulse_words(self) -> int:
        return self.transmitters * self.chirp_lines * self.samples * self.parts

    @property
    def shape(self) -> tuple[int, ...]:
        words = self.stored.size // WORD.itemsize
        words -= words % (2 * self.parts) * (self.parts == 2)  # two lanes send complex samples in pairs
        return words // self.pulse_words, self.transmitters * len(self.lanes), self.samples, 2

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.int16)

    def words(self, start: int, stop: int) -> AnyArray:
        """Return those words, or as many as there are, with their signs extended."""
        piece = self.stored.read(start * WORD.itemsize, stop * WORD.itemsize)
        words = np.frombuffer(piece, WORD, len(piece) // WORD.itemsize)
        return words if self.bits == 16 else words << (16 - self.bits) >> (16 - self.bits)

    def __getitem__(self, index: tuple[slice, ...], /) -> AnyArray:
        first, end, _ = index[0].indices(self.shape[0])
        start, stop = first * self.pulse_words, end * self.pulse_words
        if self.layout == FOUR_LANES:
            lines = unpacked(self.words(start, stop), self.layout, self.samples, self.parts)
            lines = lines.reshape(-1, LANES, self.samples, self.parts)[:, self.lanes]
        else:  # a pair of samples may straddle two pulses
            lead, tail = (start % 4, -stop % 4) if self.parts == 2 else (0, 0)
            words = unpacked(self.words(start - lead, stop + tail), self.layout, 1, self.parts).ravel()
            lines = words[lead : lead + stop - start]
        stored = lines.reshape(end - first, *self.shape[1:3], self.parts)
        cube = np.zeros((end - first, *self.shape[1:]), np.int16)
        for part in range(self.parts):
            cube[..., part] = stored[..., self.parts - 1 - part if self.q_first else part]
        return cube[(slice(None), *index[1:])]
