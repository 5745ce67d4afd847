"""Where the band of range-compressed samples lies, in cycles a bin. Interpolating them needs to know."""

import numpy as np

from streamstap.model.arrays import ComplexArray
from streamstap.model.pulses import Domain

# An inverse FFT of frequency samples leaves them from 0 to 1, and a matched filter about 0.
BAND_CENTRES: dict[Domain, float] = {"frequency": 0.5, "raw": 0.0}
_LEAST_CORRELATION = 0.25


def measured_band_centre(samples: ComplexArray) -> float:
    """Return 0.5 if adjacent bins of (..., bin) samples tend to have opposite signs, and else 0.

    A band with no window shows this only in the main lobes of bright points, so a pair counts by its power.
    """
    lines = np.nan_to_num(samples, posinf=0, neginf=0).astype(complex)
    lines /= np.abs(lines).max() or 1.0
    pairs = (lines[..., :-1].conj() * lines[..., 1:]).ravel()
    return 0.5 * bool(pairs.real @ np.abs(pairs) < -_LEAST_CORRELATION * np.vdot(pairs, pairs).real)
