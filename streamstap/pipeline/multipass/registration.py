"""Two passes' ground images, (Doppler row, bin), set against each other."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from streamstap.model.arrays import BoolArray, ComplexArray, FloatArray

# A peak of the speckle's correlation must be this many standard deviations high to be believed.
_CLEAR_PEAK = 8.0


class Pair(NamedTuple):
    """``later`` has been given the earlier pass's gain and phase, so unchanged ground cancels."""

    later: ComplexArray
    gain: float  # what its power was multiplied by
    coherence: float


def bright_rows(power: FloatArray) -> BoolArray:
    """Return the rows within 9 dB of the ground's brightest."""
    level = np.median(power, axis=1)
    return np.asarray(level >= level.max() / 8)


def calibrate(earlier: ComplexArray, later: ComplexArray, frequencies: FloatArray) -> Pair:
    """Fit one gain and a plane of phase between the passes.

    Tracks a little apart leave fringes along range, and a start a little late leaves them along Doppler.
    ``frequencies`` gives each row's, unwrapped about the ground's centroid.
    """
    rows, bins = earlier.shape
    first, second = np.abs(earlier) ** 2, np.abs(later) ** 2
    bright = bright_rows(first)
    gain = float(np.median(first[bright] / (second[bright] + 1e-300)))
    both = first + gain * second + 1e-300
    weights = bright[:, None] * np.minimum(1, 3 * np.median(both, axis=1, keepdims=True) / both) ** 2
    cross = weights * later * earlier.conj()

    order = np.argsort(frequencies)
    match = np.abs(scipy.fft.fft2(cross[order], (2 * rows, 2 * bins)))
    down, along = np.unravel_index(match.argmax(), match.shape)
    row, column = np.meshgrid(np.argsort(order) / rows, np.arange(bins) / bins, indexing="ij")
    phase = np.pi * (down * row + along * column)
    phase += np.angle(np.sum(cross * np.exp(-1j * phase)))
    terms = np.stack([np.ones_like(row), row, column]).reshape(3, -1)
    normal = np.linalg.pinv((terms * np.abs(cross).ravel()) @ terms.T, rcond=1e-10)
    for _ in range(4):
        phase += (normal @ (terms @ (cross * np.exp(-1j * phase)).imag.ravel()) @ terms).reshape(rows, bins)

    scale = np.sqrt(np.sum(weights * first) * np.sum(weights * second)) + 1e-300
    coherence = abs(np.sum(cross * np.exp(-1j * phase))) / scale
    return Pair(later * np.sqrt(gain) * np.exp(-1j * phase), gain, float(coherence))


def displacement(earlier: FloatArray, later: FloatArray) -> tuple[int, int] | None:
    """Return how many (rows, bins) further on the later power image has the same speckle, if it has."""

    def speckle(power: FloatArray) -> ComplexArray:
        seen = power[0] > 0
        level = np.median(power[:, seen], axis=1, keepdims=True) + 1e-30
        pattern = np.minimum(power / level, 4) * (level >= level.max() / 8)
        pattern -= pattern[:, seen].mean(axis=1, keepdims=True)
        return np.asarray(scipy.fft.fft2(pattern * seen))

    match = scipy.fft.ifft2(speckle(later) * speckle(earlier).conj()).real
    row, column = np.unravel_index(match.argmax(), match.shape)
    if match[row, column] <= _CLEAR_PEAK * 1.48 * np.median(np.abs(match[row])):
        return None
    rows, bins = match.shape
    return int((row + rows // 2) % rows - rows // 2), int((column + bins // 2) % bins - bins // 2)
