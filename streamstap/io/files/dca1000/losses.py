"""Packets that were lost on the way from the card, and filled with zeros."""

from collections.abc import Iterator

import numpy as np

from streamstap.io.files.dca1000.packets import PACKET_BYTES
from streamstap.io.files.dca1000.parts import JoinedBytes
from streamstap.model.arrays import AnyArray

_PACKET_WORDS = PACKET_BYTES // 2
_CHUNK_PACKETS = 1024  # that are read and judged together
# Zeros show a loss only where so many words would otherwise not be zero. By chance that is e⁻¹⁶, or 10⁻⁷.
_LEAST_WORDS = 16


class Losses:
    """Finds the lost packets of a capture, a chunk at a time.

    ``live`` says which of a pulse's words carry a signal, unlike those of a dead receiver or an unused lane.
    """

    def __init__(self, stored: JoinedBytes, live: AnyArray) -> None:
        self._stored, self._live_before = stored, np.concatenate([[0], np.cumsum(live)])
        self._pulse_words = len(live)
        self._chunk, self._lost = -1, np.zeros(0, np.int64)

    def packets(self, first_pulse: int, end_pulse: int) -> Iterator[AnyArray]:
        """Yield the numbers, from 0, of the lost packets that touch those pulses."""
        first = first_pulse * self._pulse_words // _PACKET_WORDS
        end = -(-end_pulse * self._pulse_words // _PACKET_WORDS)
        for chunk in range(first // _CHUNK_PACKETS, -(-end // _CHUNK_PACKETS)):
            if chunk != self._chunk:
                self._chunk, self._lost = chunk, self._find(chunk)
            yield self._lost[(self._lost >= first) & (self._lost < end)]

    def touched(self, first_pulse: int, end_pulse: int) -> AnyArray:
        """Say of each of those pulses whether it has lost a word."""
        lost = np.concatenate(list(self.packets(first_pulse, end_pulse)))
        starts = np.arange(first_pulse, end_pulse + 1) * self._pulse_words
        first, end = starts[:-1] // _PACKET_WORDS, -(-starts[1:] // _PACKET_WORDS)
        return np.asarray(lost.searchsorted(first) < lost.searchsorted(end))

    def _find(self, chunk: int) -> AnyArray:
        first = chunk * _CHUNK_PACKETS
        piece = self._stored.read(first * PACKET_BYTES, (first + _CHUNK_PACKETS) * PACKET_BYTES)
        edges = first * _PACKET_WORDS + np.append(
            np.arange(0, len(piece) // 2, _PACKET_WORDS), len(piece) // 2
        )
        words = np.frombuffer(piece + bytes(-len(piece) % PACKET_BYTES), np.int16).reshape(-1, _PACKET_WORDS)
        empty = ~words[: len(edges) - 1].any(axis=1)
        if not empty.any():
            return np.zeros(0, np.int64)
        pulses, within = np.divmod(edges, self._pulse_words)
        live = np.diff(pulses * self._live_before[-1] + self._live_before[within])
        share = np.count_nonzero(words) / live[~empty].sum() if live[~empty].any() else 1.0
        return first + np.flatnonzero(empty & (live * min(share, 1.0) >= _LEAST_WORDS))
