"""Flat arrays, in which one stored axis holds several of the cube's."""

import math
from typing import Any

import numpy as np
from msgspec import Struct

from streamstap.io.files.stored import StoredArray
from streamstap.model.arrays import AnyArray, ComplexArray

# A slice is read with the values that lie between its own, up to this many or as many again.
SPARE_VALUES = 1 << 21
_LEAST_COHERENCE = 0.25
_LEAST_EVIDENCE = 50  # boundaries × coherence², which puts the test's threshold at 5 standard errors


class Unfolded(Struct, frozen=True):
    """``folds`` gives, for each axis of ``array``, the lengths of the axes that it holds, slowest first."""

    array: StoredArray
    folds: tuple[tuple[int, ...], ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(size for fold in self.folds for size in fold)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    def __getitem__(self, index: tuple[slice, ...], /) -> AnyArray:
        spans = [range(size)[part] for size, part in zip(self.shape, index, strict=True)]
        wanted = math.prod(map(len, spans))
        if not wanted:
            return np.empty([len(span) for span in spans], self.dtype)
        covered: list[range] = []
        stored, divisible = [], None
        for fold in self.folds:
            own = spans[len(covered) : len(covered) + len(fold)]
            # One stored span must hold, whole, every axis that is faster than the first with several indices.
            outer = next((at + 1 for at, span in enumerate(own) if len(span) > 1), len(own))
            cover = [*own[:outer], *map(range, fold[outer:])]
            if cover != own:
                divisible = len(covered) + outer - 1
            start = sum(span.start * math.prod(fold[at + 1 :]) for at, span in enumerate(cover))
            stored.append(slice(start, start + math.prod(map(len, cover))))
            covered += cover
        if divisible is not None and math.prod(map(len, covered)) > wanted + max(wanted, SPARE_VALUES):
            span = spans[divisible]
            middle = span.start + len(span) // 2
            halves = (slice(span.start, middle), slice(middle, span.stop))
            parts = [self[(*index[:divisible], half, *index[divisible + 1 :])] for half in halves]
            return np.concatenate(parts, divisible)
        piece = self.array[tuple(stored)].reshape([len(span) for span in covered])
        within = (slice(s.start - c.start, s.stop - c.start) for s, c in zip(spans, covered, strict=True))
        return piece[tuple(within)]


def is_folded_otherwise(flat: ComplexArray, fast: int, slow: int) -> bool:
    """Say whether (value, channel) samples, taken as rows of ``fast``, are clearly rows of ``slow``.

    Neighbours within a row are coherent, and those on either side of a row's end are not.
    """
    if fast == slow or len(flat) < 2 * max(fast, slow):
        return False
    with np.errstate(all="ignore"):
        phasors = np.nan_to_num(np.exp(1j * np.angle(flat - flat.mean(axis=0))))
    steps = phasors[1:] * phasors[:-1].conj()
    coherence = abs(usual := steps.mean())
    if coherence < _LEAST_COHERENCE or abs(np.mean(phasors[fast:] * phasors[:-fast].conj())) > coherence / 2:
        return False
    place = np.arange(1, len(flat))
    ends_fast, ends_slow = place % fast == 0, place % slow == 0
    shares = (steps / usual).real
    breaks = shares[ends_slow & ~ends_fast] if slow % fast else shares[ends_slow]
    joins = shares[ends_fast & ~ends_slow]
    enough = breaks.size * coherence**2 >= _LEAST_EVIDENCE
    return bool(enough and breaks.mean() < 0.5 and (not joins.size or joins.mean() > 0.5))
