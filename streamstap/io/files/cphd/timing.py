"""From each channel's vector times to one even train of pulses that all channels share."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamstap.model.arrays import AnyArray, FloatArray
from streamstap.model.errors import InputError

# A pulse this share of a period out of place turns the phase at PRF/2 by 0.03 rad: sidelobes at −30 dB.
JITTER_LIMIT = 0.01
# Vectors on each side of a pulse from which a channel that samples between pulses is interpolated.
REACH = 16
# An offset below this share of a period is under −50 dB at any Doppler, and is not worth interpolating.
_NEGLIGIBLE_OFFSET = 1e-3


class Stretch(NamedTuple):
    """Pulses that every channel holds without a break, and each channel's vector at the first."""

    first_pulse: int
    pulses: int
    first_vectors: tuple[int, ...]


class Timing(NamedTuple):
    """Pulse n is sent at ``start_s + n / prf_hz``, and channel k's vector ``lags[k]`` periods later."""

    prf_hz: float
    start_s: float
    lags: tuple[float, ...]
    stretches: tuple[Stretch, ...]


def find_timing(file: str, times: list[FloatArray]) -> Timing:
    """Return the pulse train, given each channel's (vector,) transmit times with NaN for unusable vectors."""
    vectors = [np.flatnonzero(np.isfinite(time)) for time in times]
    if min(map(len, vectors)) < 2:
        raise InputError(f"{file} has a channel with fewer than two vectors of normal signal")
    sent = [time[good] for time, good in zip(times, vectors, strict=True)]
    start, period = _fit_train(file, sent[0])
    lags, held = [], []
    for index, time in enumerate(sent):
        place = (time - start) / period
        lag = float(np.angle(np.exp(2j * np.pi * place).sum()) / (2 * np.pi))
        pulses = np.rint(place - lag).astype(np.int64)
        worst = float(np.abs(place - lag - pulses).max())
        if worst > JITTER_LIMIT or np.diff(pulses).min() < 1:
            raise _uneven(file, time, f"channel {index + 1} is not on one train at {1 / period:.6g} Hz")
        lags.append(lag if abs(lag) > _NEGLIGIBLE_OFFSET else 0.0)
        reach = REACH if lags[-1] else 0
        keep = _with_neighbours(pulses, vectors[index], reach)
        held.append((pulses[keep], vectors[index][keep]))
    shared = held[0][0]
    for pulses, _ in held[1:]:
        shared = np.intersect1d(shared, pulses, assume_unique=True)
    if not len(shared):
        raise InputError(f"{file} has no pulse that all its channels hold; choose some with file.variable")
    rows = np.array([shared, *(vector[np.searchsorted(pulses, shared)] for pulses, vector in held)])
    edges = [0, *(np.flatnonzero((np.diff(rows) != 1).any(axis=0)) + 1).tolist(), len(shared)]
    stretches = tuple(
        Stretch(int(shared[low] - shared[0]), high - low, tuple(rows[1:, low].tolist()))
        for low, high in pairwise(edges)
    )
    return Timing(1 / period, start + int(shared[0]) * period, tuple(lags), stretches)


def _fit_train(file: str, times: FloatArray) -> tuple[float, float]:
    """Return the start and period of the even train nearest to ``times``, which may skip pulses."""
    steps = np.diff(times)
    if steps.min() <= 0:
        raise _uneven(file, times, "its times do not rise")
    usual = float(np.quantile(steps, 0.5, method="lower"))
    if times[-1] - times[0] > 2**40 * usual:
        raise _uneven(file, times, "its times leap")
    pulses = np.concatenate([[0.0], np.cumsum(np.rint(steps / usual))])
    period, start = np.polyfit(pulses, times - times[0], 1)
    return float(start + times[0]), float(period)


def _uneven(file: str, times: FloatArray, cause: str) -> InputError:
    steps = np.diff(times) * 1e6
    return InputError(
        f"{file} has an uneven PRF: {cause} (intervals of {steps.min():.6g} to {steps.max():.6g} us);"
        " Doppler processing needs one rate, so resample the vectors to it"
    )


def _with_neighbours(pulses: AnyArray, vectors: AnyArray, reach: int) -> AnyArray:
    """Return the indices of the pulses that have ``reach`` unbroken vectors on each side."""
    inner = np.arange(reach, len(pulses) - reach)
    spans = [values[inner + reach] - values[inner - reach] for values in (pulses, vectors)]
    return np.asarray(inner[(spans[0] == 2 * reach) & (spans[1] == 2 * reach)])
