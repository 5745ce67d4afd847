"""The sign of the samples' phase, from the Doppler drift of bright points.

A passing point's range has the acceleration v² cos²(squint) / R, so with phase exp(−j4πR/λ) its Doppler
falls. Conjugate samples show the same ground and the same leads, but make it rise.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamstap.checks.advice import Advice, advise
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.warning_codes import Code

# A point has this many times the median amplitude of its Doppler row; speckle has that once in 30,000 cells.
_OVER_ROW = 3.9
_MOST_POINTS, _LEAST_POINTS = 32, 5
# Each point is searched over these Doppler offsets, in rows, and these falls, in rows over the aperture.
_OFFSETS, _FALLS = np.linspace(-1.5, 1.5, 13), np.linspace(-8, 8, 33)
MOST_FALL_ROWS = 5.0
# A point's fall has this deviation over its ratio to the row. No point counts for more than the second ratio,
# since it may be a mover that brakes.
_FALL_STD, _MOST_RATIO = 8.0, 16.0
_STEPS = 32  # of time, to which each point is averaged down
# Unmeasured sway adds to the acceleration, but seldom this much, and it averages out over seconds.
_SWAY_MPS2, _SWAY_S = 1.2, 1.0
_STDS, _STDS_TO_SUSPECT = 4.5, 2.0
_REMEMBERED_LOOKS, _LEAST_VARIANCE = 8, 1e-3


class Drift(NamedTuple):
    """How fast the points' Doppler falls, in cycles a pulse², and the deviation of that."""

    fall: float
    std: float


@cache
def _chirps() -> ComplexArray:
    """Return the (step, fall × offset) replicas, tapered so that a point's neighbours stay out."""
    time = (np.arange(_STEPS)[:, None, None] - (_STEPS - 1) / 2) / _STEPS
    cycles = _FALLS[:, None] / 2 * time**2 - _OFFSETS * time
    return np.asarray((np.cos(np.pi * time) * np.exp(2j * np.pi * cycles)).reshape(_STEPS, -1), np.complex64)


def measure_drift(samples: ComplexArray) -> Drift | None:
    """Return the median over the bright points in one channel's (bin, pulse) samples, if there are enough."""
    samples = samples[:, : samples.shape[1] // _STEPS * _STEPS]
    bins, pulses = samples.shape
    sizes = np.abs(scipy.fft.fft(samples * np.hanning(pulses + 2)[1:-1].astype(np.float32)))
    some = np.sort(sizes[:: -(-bins // 32)], axis=0)
    usual = some[len(some) // 2]
    sizes /= np.maximum(usual, (np.roll(usual, 2) + usual + np.roll(usual, -2)) / 3) + np.float32(1e-30)
    rows = sizes.argmax(axis=1)
    peaks = sizes[np.arange(bins), rows]
    beside = np.maximum(sizes[np.arange(bins) - 1, rows], sizes[(np.arange(bins) + 1) % bins, rows])
    bright = np.flatnonzero((peaks > _OVER_ROW) & (peaks >= beside))
    if len(bright) < _LEAST_POINTS:
        return None
    bright = bright[np.argsort(-peaks[bright])[:_MOST_POINTS]]
    turns = np.exp(-2j * np.pi * np.arange(pulses) / pulses).astype(np.complex64)
    still = samples[bright] * turns[rows[bright, None] * np.arange(pulses) % pulses]
    match = np.abs(still.reshape(len(bright), _STEPS, -1).sum(axis=2) @ _chirps())
    falls = _peak_places(match.reshape(len(bright), len(_FALLS), -1).max(axis=2))
    ratios = np.minimum(peaks[bright], _MOST_RATIO).astype(float)
    middle = _weighted_median(falls, ratios**2)
    spread = max(_FALL_STD, 1.48 * _weighted_median(np.abs(falls - middle) * ratios, ratios**2))
    return Drift(middle / pulses**2, 1.25 * spread / float(np.linalg.norm(ratios)) / pulses**2)


def _weighted_median(values: FloatArray, weights: FloatArray) -> float:
    order = np.argsort(values)
    return float(np.interp(weights.sum() / 2, np.cumsum(weights[order]) - weights[order] / 2, values[order]))


def _peak_places(match: FloatArray) -> FloatArray:
    """Return the fall at the top of a parabola through each point's three best."""
    best = match.argmax(axis=1).clip(1, len(_FALLS) - 2)
    low, top, high = np.take_along_axis(match, best[:, None] + [-1, 0, 1], axis=1).T
    shifts = ((high - low) / np.maximum(2 * (2 * top - low - high), 1e-30)).clip(-1, 1)
    return np.asarray(_FALLS[best] + shifts * (_FALLS[1] - _FALLS[0]))


class PhaseSign:
    """The evidence of a stream's looks, as range accelerations in m/s²."""

    def __init__(self) -> None:
        self._looks: list[tuple[float, float, float]] = []  # measured, expected, and a weight
        self._last_s = -math.inf

    def add(self, time_s: float, measured: float, std: float, expected: float | None) -> None:
        """``expected`` is None for a platform that moves at an unknown speed."""
        if abs(time_s - self._last_s) < _SWAY_S:  # the same sway again
            self._looks.pop()
        else:
            self._last_s = time_s
        expected = abs(measured) if expected is None else expected
        self._looks = [
            *self._looks[1 - _REMEMBERED_LOOKS :],
            (measured, expected, 1 / (std**2 + _LEAST_VARIANCE)),
        ]

    def _mean(self) -> tuple[float, float, float, float]:
        """Return what was measured, its deviation, what was expected, and the sway that may be left in it."""
        *values, weights = np.array(self._looks or [(0.0, 0.0, 1.0)]).T
        measured, expected = (np.array(values) @ weights / weights.sum()).tolist()
        sway = _SWAY_MPS2 * float(np.linalg.norm(weights) / weights.sum())
        return measured, 1 / math.sqrt(weights.sum()), expected, sway

    @property
    def suspect(self) -> bool:
        measured, std, _, _ = self._mean()
        return measured < -_STDS_TO_SUSPECT * std

    def advice(self, phase_sign: int) -> Advice | None:
        measured, std, expected, sway = self._mean()
        if not -2.5 * expected < measured < min(-0.5 * expected, expected - sway, -_STDS * std):
            return None
        cause = (
            "The Doppler of bright points rises with time, where that of passing ground must fall. So the"
            " phase has the other sign, or I and Q are swapped. Dopplers, velocities and places are mirrored."
        )
        return advise(Code.PHASE_SIGN, cause, {"waveform.phase_sign": -phase_sign})
