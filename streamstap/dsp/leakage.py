"""What a dechirping receiver adds at zero range: its converter's offset, and the transmitter's leakage."""

import math

import numpy as np

from streamstap.model.arrays import AnyArray, ComplexArray, FloatArray

# The leakage's main lobe and its highest sidelobes fill so many bins, and at most this share of them.
_LEAKAGE_BINS, _MOST_SHARE = 8, 1 / 8


def without_offset(samples: FloatArray, taper: FloatArray) -> AnyArray:
    """Return real (..., sample) values less each pulse's mean under the taper, which empties bin 0."""
    centred = samples - samples[..., :1]  # so that a pulse that never changes gives exact zeros
    return np.asarray(centred - (centred * taper).sum(axis=-1, keepdims=True) / taper.sum())


def remove_leakage(bins: ComplexArray, wraps: bool) -> None:
    """Take what is the same in every pulse out of the first (pulse, channel, bin) bins. Pulses of zeros stay.

    Complex samples' spectrum ``wraps``, so there the last bins hold leakage too.
    """
    count = min(_LEAKAGE_BINS, math.ceil(_MOST_SHARE * bins.shape[2]))
    for near in bins[..., :count], bins[..., bins.shape[2] - (count - 1) * wraps :]:
        sizes = np.abs(near).sum(axis=2, keepdims=True)
        sound = np.isfinite(sizes) & (sizes > 0)
        weights = np.hanning(len(bins) + 2)[1:-1, None, None] * sound
        steady = (weights * np.where(sound, near, 0)).sum(axis=0) / (weights.sum(axis=0) + 1e-30)
        np.subtract(near, steady.astype(np.complex64), out=near, where=sound)
