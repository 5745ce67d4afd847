"""Holding a sliding range gate still for a CPI.

An echo's phase exp(−j4πR/λ) does not depend on the gate, so only its envelope is moved.
"""

import numpy as np
import scipy.fft

from streamstap.dsp.band import measured_band_centre
from streamstap.model.arrays import AnyArray, ComplexArray
from streamstap.model.pulses import as_complex

# So many zeros keep the swath's two ends apart.
_MARGIN_BINS = 16


def hold_gate(
    pieces: list[AnyArray], offsets: tuple[float, ...], band_centre: float | None
) -> tuple[ComplexArray, ...]:
    """Return range-compressed (pulse, channel, bin) pieces as if each gate lay ``offsets`` bins nearer.

    ``band_centre`` is that of their spectrum along range, in cycles a bin: 0 or 0.5, or None to measure it.
    """
    blocks = [as_complex(piece) for piece in pieces]
    bins, margin = blocks[0].shape[2], _MARGIN_BINS + int(max(map(abs, offsets)))
    if band_centre is None:
        band_centre = measured_band_centre(np.concatenate([block[::4, 0] for block in blocks]))
    length = scipy.fft.next_fast_len(bins + margin)
    frequencies = (scipy.fft.fftfreq(length) - band_centre + 0.5) % 1 - 0.5
    moved = []
    for block, offset in zip(blocks, offsets, strict=True):
        ramp = np.exp(-2j * np.pi * frequencies * offset).astype(np.complex64)
        with np.errstate(invalid="ignore", over="ignore"):
            moved.append(scipy.fft.ifft(scipy.fft.fft(block, length) * ramp)[..., :bins])
        # Ground that comes or goes within the CPI would not cancel, and would train the filter.
        moved[-1][..., : max(round(max(offsets)), 0)] = moved[-1][
            ..., bins + min(round(min(offsets)), 0) :
        ] = 0
    return tuple(moved)
