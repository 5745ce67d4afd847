"""A filter as a map from a cell's channels to what is left in them, which is what an image needs.

The detector's N(f) is fixed only up to a unitary matrix on its left, which differs from row to row and from
CPI to CPI. NᴴN has no such freedom, so its output can be added coherently over many CPIs.
"""

import numpy as np

from streamstap._native.memory import unpack
from streamstap.clutter.filter import Filter
from streamstap.model.arrays import ComplexArray

# The power over the noise that stands for a static point of any brightness.
_BRIGHTEST = 1e6


def along_track_statics(signature: ComplexArray) -> ComplexArray:
    """Return the (p, p) covariance of a bright point that has the ground's channel gains."""
    return _BRIGHTEST * np.outer(signature, signature.conj())


def suppression(chosen: Filter, statics: ComplexArray | None) -> ComplexArray:
    """Return the (row, p, p) matrices F = NᴴN, scaled to pass noise unchanged and to amplify nothing.

    Training leaves out bright static points, and the detector explains them one by one. An image cannot, so
    their covariance C, for each row or for all, joins the interference: F becomes (F⁻¹ + C)⁻¹.
    """
    modes = unpack(chosen.modes).astype(complex)
    gains, vectors = np.linalg.eigh(modes.conj().mT @ modes)
    gains = np.clip(gains / (np.median(gains[:, -1]) or 1.0), 0, 1)
    matrices = vectors * gains[:, None] @ vectors.conj().mT
    if statics is not None:
        matrices = np.linalg.solve(np.eye(gains.shape[1]) + matrices @ statics, matrices)
    return np.asarray(matrices, np.complex64)
