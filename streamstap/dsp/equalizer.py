"""Matching the receivers' delays and passbands, by a short filter along range for each channel but the first.

The taps minimise what is left in the nulls of the strongest rows. So the ground, a jammer or any mix of them
can be what they are measured on.
"""

from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel
from streamstap._native.memory import load, store, unpack
from streamstap._native.simd import LANES, splat
from streamstap.dsp.doppler import block_powers
from streamstap.model.arrays import BoolArray, ComplexArray, FloatArray, IntArray

REACH = 4
TAPS = 2 * REACH + 1
_BLOCKS, _ROUNDS, _LEAST_BINS = 2, 3, 16
# Only a source this far over the weakest mode shows a mismatch, or could leak through one.
_LEAST_SOURCE = 30.0
# What the taps must take from the log-determinant of a held-out row's covariance to come into use, and to
# stay.
_GAIN_TO_START, _GAIN_TO_STAY = 0.25, 0.1
# Rows are held out in runs, since neighbours share their noise.
_RUN_ROWS = 4
_RIDGE = 1e-6


class Equalizer(NamedTuple):
    """Bins near the ends of a window have taps of their own, which do without what lies beyond."""

    taps: ComplexArray  # (place, channel, tap): place REACH is for all bins but those
    leaks: FloatArray  # (place,): the share of a row's power by which the place's taps miss


def design(spectra: FloatArray, weights: FloatArray, in_use: bool) -> Equalizer | None:
    """Return an equalizer if it would help, from spectra and their cells' training weights."""
    bins, channels = spectra.shape[1:3]
    if channels < 2 or bins < _LEAST_BINS + TAPS:
        return None
    strongest = np.argsort(block_powers(spectra))[-_BLOCKS:]
    roots = np.sqrt(weights[strongest, REACH:-REACH]).transpose(0, 2, 1).reshape(-1, bins - 2 * REACH, 1)
    lagged = np.lib.stride_tricks.sliding_window_view(unpack(spectra[strongest]), TAPS, axis=1)
    lines = lagged.reshape(*roots.shape[:2], -1).astype(complex) * roots
    lines = lines[np.count_nonzero(roots[..., 0] > 0.5, axis=1) >= max(_LEAST_BINS, 2 * channels)]
    if len(lines) < 2 * _RUN_ROWS:
        return None
    moments = lines.mT @ lines.conj()  # (row, channel × tap, channel × tap)
    identity = np.tile(np.eye(TAPS, dtype=complex)[REACH], (channels, 1))
    values = np.linalg.eigvalsh(_covariances(moments, identity))
    if np.median(values[:, -1] - _LEAST_SOURCE * values[:, 0]) <= 0:
        return None
    first = np.arange(len(moments)) // _RUN_ROWS % 2 == 0
    taps, held_out = _fit(moments[first], identity, _ROUNDS - 1)[0], moments[~first]
    gain = _log_determinant(_covariances(held_out, identity)) - _log_determinant(_covariances(held_out, taps))
    if not np.mean(gain) > (_GAIN_TO_STAY if in_use else _GAIN_TO_START):
        return None
    taps, form = _fit(moments, taps, 1)
    lags = np.arange(TAPS) - np.arange(TAPS)[:, None]
    placed = _solve(form, (np.abs(lags) <= REACH)[::-1])
    whole = moments.sum(axis=0, keepdims=True)
    # Each channel keeps its mean gain and phase, on which a steering vector may rely.
    own = whole.reshape(channels, TAPS, channels, TAPS)[np.arange(channels), :, np.arange(channels), REACH]
    gains = (taps * own).sum(axis=1, keepdims=True) / own[:, [REACH]]
    taps, placed = taps / gains, placed / gains
    misses = [np.trace(_covariances(whole, each - taps)[0]).real for each in placed]
    return Equalizer(
        placed.astype(np.complex64), np.array(misses) / np.trace(_covariances(whole, taps)[0]).real
    )


def _fit(moments: ComplexArray, taps: ComplexArray, rounds: int) -> tuple[ComplexArray, ComplexArray]:
    """Find the nulls and the taps by turns. Return the taps, and the last form H."""
    for _ in range(rounds):
        form = _null_power(moments, _covariances(moments, taps))
        taps = _solve(form, np.ones((1, TAPS), bool))[0]
    return taps, form


def _covariances(moments: ComplexArray, taps: ComplexArray) -> ComplexArray:
    """Return the (row, p, p) covariances after the (channel, tap) filters."""
    matrix = (np.eye(len(taps))[..., None] * taps).reshape(len(taps), -1)
    return np.asarray(matrix @ moments @ matrix.conj().T)


def _log_determinant(covariances: ComplexArray) -> FloatArray:
    """Return each row's, with every channel scaled to unit power."""
    powers = np.diagonal(covariances, axis1=1, axis2=2).real
    scales = 1 / np.sqrt(np.maximum(powers, 1e-150))
    coherences = covariances * scales[:, None] * scales[:, :, None]
    return np.asarray(np.linalg.slogdet(coherences + 1e-12 * np.eye(len(powers.T)))[1])


def _null_power(moments: ComplexArray, covariances: ComplexArray) -> ComplexArray:
    """Return H, for which gᴴ H g is the whitened power after taps g, outside each row's strongest mode."""
    values, vectors = np.linalg.eigh(covariances)
    values = np.maximum(values, 1e-9 * values[:, -1:])
    nulls = (vectors * ((1 - values / values[:, -1:]) / values)[:, None]) @ vectors.conj().mT
    channels = len(values.T)
    blocks = moments.conj().reshape(-1, channels, TAPS, channels, TAPS)
    return np.asarray((blocks * nulls[:, :, None, :, None]).sum(axis=0).reshape(channels * TAPS, -1))


def _solve(form: ComplexArray, allowed: BoolArray) -> ComplexArray:
    """Minimise gᴴ H g with the first channel left alone, for each (case, tap) mask.

    Return (case, channel, tap).
    """
    identity = np.tile(np.eye(TAPS)[REACH], (len(form) // TAPS, 1))
    free = np.tile(allowed, len(identity) - 1)
    ridge = _RIDGE * np.trace(form).real / len(form) + 1e-300
    normal = form[TAPS:, TAPS:] * (free[:, None] & free[..., None]) + ridge * np.eye(free.shape[1])
    right = (ridge * identity[1:].ravel() - form[TAPS:, REACH]) * free
    solved = np.linalg.solve(normal, right[..., None]).reshape(len(free), -1, TAPS)
    return np.concatenate([np.broadcast_to(identity[:1], (len(free), 1, TAPS)), solved], axis=1)


def places(bins: int) -> IntArray:
    """Return which of an equalizer's places each bin of a window has."""
    at = np.arange(bins)
    return np.asarray(np.minimum(at, REACH) + np.maximum(at - (bins - 1 - REACH), 0))


@kernel
def equalize(spectra: FloatArray, taps: ComplexArray) -> None:
    """yₖ(r) ← Σₗ gₖ(l) yₖ(r + l), in place."""
    blocks, bins, channels = spectra.shape[:3]
    line = np.zeros((bins + 2 * REACH, 2, LANES), np.float32)
    for block in range(blocks):
        for k in range(1, channels):
            for at in range(bins):
                store(line, at + REACH, load(spectra, block, at, k))
            for at in range(bins):
                weights, filtered = taps[min(at, REACH) + max(at - (bins - 1 - REACH), 0), k], splat(0j)
                for tap in range(TAPS):
                    filtered += load(line, at + tap) * weights[tap]
                store(spectra, block, at, k, filtered)
