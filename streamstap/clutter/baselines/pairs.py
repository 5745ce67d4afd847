"""DPCA and ATI, each summed over every pair of channels. Snapshots are (bin, channel, Doppler row)."""

import itertools

import numpy as np

from streamstap.model.arrays import ComplexArray, FloatArray


def channel_gains(training: ComplexArray) -> ComplexArray:
    """Return each channel's complex gain on the ground, with an rms of 1: the two methods' calibration."""
    cells = training.transpose(1, 0, 2).reshape(training.shape[1], -1).astype(complex)
    gains = np.linalg.eigh(cells @ cells.conj().T)[1][:, -1] * np.sqrt(len(cells))
    # No receiver is 20 dB down on its neighbours, so such a gain means that there was no ground to measure.
    return np.asarray(gains if np.abs(gains).min() > 0.1 else np.ones(len(cells)), np.complex64)


def dpca(snapshots: ComplexArray, gains: ComplexArray) -> FloatArray:
    """Return the (bin, row) power of the differences between calibrated channels."""
    channels = (snapshots / gains[:, None]).swapaxes(0, 1)
    return np.asarray(sum(np.abs(a - b) ** 2 for a, b in itertools.combinations(channels, 2)))


def ati(snapshots: ComplexArray, gains: ComplexArray) -> FloatArray:
    """Return the (bin, row) magnitude-and-phase test |z| (1 − cos φ) of the interferograms z = |z| exp(jφ).

    The phase alone would flag every cell of noise.
    """
    channels = (snapshots / gains[:, None]).swapaxes(0, 1).astype(complex)
    interferograms = (a * b.conj() for a, b in itertools.combinations(channels, 2))
    return np.asarray(sum(np.abs(z) - z.real for z in interferograms))
