"""What a dechirping receiver adds at zero range: its converter's offset, and the transmitter's leakage."""

import numpy as np

from streamstap.dsp.geometry import finds_directions
from streamstap.ingest.cpi import Cpi
from streamstap.model.arrays import AnyArray, ComplexArray, FloatArray

# The leakage's main lobe fills so many bins.
_LEAKAGE_BINS = 4


def has_leakage(cpi: Cpi) -> bool:
    """Say whether these are a board's dechirped samples, whose first bin is at the board itself."""
    radar = cpi.radar
    from_zero = abs(radar.range_start_m) < _LEAKAGE_BINS * radar.range_spacing_m and cpi.reference is None
    return from_zero and not cpi.waveform.centered and (cpi.waveform.real_valued or finds_directions(radar))


def without_offset(samples: FloatArray, taper: FloatArray) -> AnyArray:
    """Return real (..., sample) values less each pulse's mean under the taper, which empties bin 0."""
    centred = samples - samples[..., :1]  # so that a pulse that never changes gives exact zeros
    return np.asarray(centred - (centred * taper).sum(axis=-1, keepdims=True) / taper.sum())


def remove_leakage(bins: ComplexArray, wraps: bool) -> None:
    """Take what is the same in every pulse out of the first (pulse, channel, bin) bins. Pulses of zeros stay.

    Complex samples' spectrum ``wraps``, so there the last bins hold leakage too.
    """
    count = min(_LEAKAGE_BINS, bins.shape[2] // 2)
    for near in bins[..., :count], bins[..., bins.shape[2] - (count - 1) * wraps :]:
        sizes = np.abs(near).sum(axis=2, keepdims=True)
        sound = np.isfinite(sizes) & (sizes > 0)
        weights = np.hanning(len(bins) + 2)[1:-1, None, None] * sound
        steady = (weights * np.where(sound, near, 0)).sum(axis=0) / (weights.sum(axis=0) + 1e-30)
        np.subtract(near, steady.astype(np.complex64), out=near, where=sound)
