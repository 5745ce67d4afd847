"""A quick pass over a few pulses of each CPI, for the first sign of a fault or of a change."""

import math

import numpy as np

from streamstap._native.jit import brief_kernel, part
from streamstap.model.arrays import AnyArray, ComplexArray, FloatArray, IntArray
from streamstap.model.pulses import as_complex

SOUND, CONSTANT, REAL, PILED, ODD_SIZE, COPY = range(6)  # COPY + k is a copy of channel k
# A value this near the top is on it: a limiter of the envelope rounds them.
ON_TOP = 1 - 2e-6
# Powers outside these may be other bytes than they claim: as floats, and as 16-bit integers.
_FLOAT_POWERS, INTEGER_POWER = (1e-30, 1e30), 1e8
# Independent receivers' noise leaves more than this share unexplained, even under an echo of 80 dB.
_EXACT = 1e-9
# How many samples of a pulse are compared between channels.
_COPY_SAMPLES, _LEAD_SAMPLES = 32, 192
# A channel has changed if its power has by this factor against the first's, or its lead by this much.
_POWER_CHANGE, _LEAD_CHANGE = 4.0, 0.35

# The greatest value and how often it came, and the same for the next greatest.
_Pile = tuple[float, int, float, int]


@part
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@part
def _wide(sample: complex) -> complex:
    return complex(np.float64(sample.real), np.float64(sample.imag))


@part
def _add(pile: _Pile, value: float) -> _Pile:
    top, on_top, second, on_second = pile
    if value < second:
        return pile
    if value * ON_TOP > top:
        return value, 1, top, on_top
    if value >= top * ON_TOP:
        return top, on_top + 1, second, on_second
    return top, on_top, value, on_second * (value == second) + 1


@part
def _is_high(pile: _Pile) -> bool:
    return pile[0] > 0 and pile[1] > max(2, pile[3])


@part
def _coherence(line: ComplexArray, other: ComplexArray, most: int) -> float:
    """Return |ρ|² of up to ``most`` evenly spaced samples; 0 if few of them are not zero."""
    cross, own, theirs, used = 0j, 0.0, 0.0, 0
    for at in range(0, len(line), -(-len(line) // most)):
        x, y = _wide(line[at]), _wide(other[at])
        cross, own, theirs, used = (
            cross + x * y.conjugate(),
            own + _power(x),
            theirs + _power(y),
            used + (x != 0),
        )
    return _power(cross) / (own * theirs) if used >= 8 and 0 < own * theirs < math.inf else 0.0


@brief_kernel
def _screen(
    pulses: ComplexArray, most_power: float, faults: IntArray, levels: FloatArray
) -> tuple[bool, bool]:
    """Fill ``faults`` and the first two rows of ``levels``.

    Say whether any channel is faulty, or has changed.
    """
    any_fault, changed, count = False, False, pulses.shape[0] * pulses.shape[2]
    for k in range(pulses.shape[1]):
        first, squares, varying, whole = _wide(pulses[0, k, 0]), 0j, 0.0, 0.0
        high = low = envelope = (0.0, 0, 0.0, 0)
        for pulse in pulses:
            for sample in pulse[k]:
                x = _wide(sample)
                change, power = x - first, _power(x)
                squares, varying, whole = squares + change * change, varying + _power(change), whole + power
                if power >= min(high[2], low[2]) ** 2:
                    high, low = _add(high, max(x.real, x.imag)), _add(low, -min(x.real, x.imag))
                    envelope = _add(envelope, power)
        levels[0, k], levels[1, k], fault = whole / count, 0.0, SOUND
        if varying == 0:
            fault = CONSTANT
        elif abs(squares) > (1 - _EXACT) * varying:
            fault = REAL
        elif not _FLOAT_POWERS[0] < whole / count < most_power:
            fault = ODD_SIZE
        elif _is_high(high) or _is_high(low) or _is_high(envelope):
            fault = PILED
        for other in range(k - 1, -1, -1):
            if varying and _coherence(pulses[0, k], pulses[0, other], _COPY_SAMPLES) > 1 - _EXACT:
                fault = COPY + other
        for later in range(2 * (k > 0)):
            likeness = _coherence(pulses[1 - later, k], pulses[later, k - 1], _LEAD_SAMPLES)
            levels[1, k] += (2 * later - 1) * likeness
        faults[k], any_fault = fault, any_fault or fault != SOUND
        now, then = levels[0, k] * levels[2, 0], levels[2, k] * levels[0, 0]
        changed |= (
            max(now, then) > _POWER_CHANGE * min(now, then) or abs(levels[1, k] - levels[3, k]) > _LEAD_CHANGE
        )
    return any_fault, changed


class Screen:
    """``faults`` has each channel's first sign of one, and ``levels`` its power and its lead.

    A lead is near 0 unless the channel sees the ground before or after its neighbour.
    """

    def __init__(self, channels: int) -> None:
        self.faults, self._levels = np.zeros(channels, np.int64), np.zeros((4, channels))
        self.levels = self._levels[:2]

    def take(self, stored: AnyArray) -> tuple[bool, bool]:
        """Say whether any channel is faulty, and whether any has changed since ``remember``.

        ``stored`` is two or more pulses as a block holds them. The first two must be neighbours.
        """
        most_power = _FLOAT_POWERS[1] if stored.ndim == 3 else INTEGER_POWER
        return _screen(as_complex(stored), most_power, self.faults, self._levels)

    def remember(self) -> None:
        self._levels[2:] = self.levels


def some_pulses(pieces: tuple[AnyArray, ...], places: list[int]) -> AnyArray:
    """Return a copy of the pulses at some rising places in a CPI, whatever pieces they lie in."""
    chosen, remaining = [], iter(pieces)
    piece, start = next(remaining), 0
    for place in places:
        while place >= start + len(piece):
            piece, start = next(remaining), start + len(piece)
        chosen.append(piece[place - start])
    if any(each.ndim != chosen[0].ndim for each in chosen):
        chosen = [as_complex(each) for each in chosen]
    return np.array(chosen, order="C")
