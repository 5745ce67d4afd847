"""DPCA and ATI. Both subtract calibrated channels; ATI first gives them one amplitude, at each peak."""

import numpy as np

from streamstap.model.arrays import ComplexArray


def differences(training: ComplexArray) -> ComplexArray:
    """Return the (p, p) matrix that calibrates on (bin, channel, row) ground, and takes out the mean.

    Its output has the power of the differences between all pairs of channels, over p.
    """
    channels = training.shape[1]
    cells = training.transpose(1, 0, 2).reshape(channels, -1).astype(complex)
    gains = np.linalg.eigh(cells @ cells.conj().T)[1][:, -1] * np.sqrt(channels)
    # No receiver is 20 dB down on its neighbours, so such a gain means that there was no ground to measure.
    if np.abs(gains).min() < 0.1:
        gains = np.ones(channels)
    return np.asarray((np.eye(channels) - (channels > 1) / channels) / gains, np.complex64)
