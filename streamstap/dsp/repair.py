"""Replacing pulses that another radar hit, or that are missing.

A pulse of zeros would spread the ground over all Doppler, so each is predicted from its neighbours instead.
"""

import numpy as np
import scipy.fft

from streamstap.model.arrays import BoolArray, ComplexArray, IntArray

_NEIGHBOURS = 16
# Each round measures the spectrum on the last one's result, whose gaps spread less of the ground.
_ROUNDS = 3
_LOADING = 1e-5
# A loud pulse that its neighbours predict to this share of its energy was a beat between strong echoes.
_PREDICTED = 0.6


def repair(samples: ComplexArray, suspect: BoolArray) -> int:
    """Replace the suspect pulses of (pulse, channel, bin) samples in place, and return how many were."""
    columns, bad, good = samples.reshape(len(samples), -1), np.flatnonzero(suspect), np.flatnonzero(~suspect)
    if not len(good):
        return 0
    received, lost = columns[bad], np.all(samples[bad] == 0, axis=2).any(axis=1)
    nearest = good[np.argsort(np.abs(good - bad[:, None]), axis=1, kind="stable")[:, :_NEIGHBOURS]]
    columns[bad] = 0
    for _ in range(_ROUNDS):
        weights = _predictors(_autocorrelation(columns), bad, nearest)
        columns[bad] = (weights[:, None] @ columns[nearest])[:, 0]
    predicted, energy = (np.vecdot(each, each).real for each in (columns[bad], received))
    sound = (predicted > _PREDICTED * energy) & ~lost
    columns[bad[sound]] = received[sound]
    return len(bad) - int(np.count_nonzero(sound))


def _autocorrelation(columns: ComplexArray) -> ComplexArray:
    """Return r(lag) = E x(n + lag) conj x(n) of (pulse, column) samples, in FFT order, with r(0) = 1."""
    pulses = len(columns)
    taper = np.hanning(pulses + 2)[1:-1] / (float(np.abs(columns).max()) + 1e-30)
    spectra = scipy.fft.fft(columns * taper[:, None].astype(np.float32), 2 * pulses, axis=0)
    lags = scipy.fft.ifft(np.vecdot(spectra, spectra).real.astype(float))
    return np.asarray(lags / (lags[0] + 1e-300))


def _predictors(lags: ComplexArray, bad: IntArray, nearest: IntArray) -> ComplexArray:
    """Return the (bad pulse, neighbour) Wiener weights w, which solve Σⱼ wⱼ r(j − i) = r(bad − i)."""
    gram = lags[nearest[:, None] - nearest[..., None]] + _LOADING * np.eye(nearest.shape[1])
    return np.asarray(np.linalg.solve(gram, lags[bad[:, None] - nearest][..., None])[..., 0], np.complex64)
