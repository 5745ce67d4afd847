"""A filter as a map from a cell's channels to what is left in them, which is what an image needs.

The detector's N(f) is fixed only up to a unitary matrix on its left, which differs from row to row and from
CPI to CPI. NᴴN has no such freedom, so its output can be added coherently over many CPIs.
"""

import numpy as np

from streamstap._native.memory import unpack
from streamstap.clutter.filter import Filter
from streamstap.model.arrays import ComplexArray


def suppression(chosen: Filter, static: ComplexArray | None) -> ComplexArray:
    """Return the (row, p, p) matrices F = NᴴN, scaled to pass noise unchanged and to amplify nothing.

    ``static`` is the (p,) signature s of the ground. Given that, F becomes F − F s sᴴ F / sᴴ F s, as if the
    ground were infinitely bright in every row. Otherwise a building where the ground is dim would remain.
    """
    modes = unpack(chosen.modes).astype(complex)
    gains, vectors = np.linalg.eigh(modes.conj().mT @ modes)
    gains = np.clip(gains / (np.median(gains[:, -1]) or 1.0), 0, 1)
    matrices = vectors * gains[:, None] @ vectors.conj().mT
    if static is not None:
        passed = matrices @ static
        depths = np.maximum((passed @ static.conj()).real, np.finfo(float).tiny)
        matrices -= passed[:, :, None] * passed[:, None].conj() / depths[:, None, None]
    return np.asarray(matrices, np.complex64)
