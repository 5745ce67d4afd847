"""Small pulse blocks whose samples say which pulse they are."""

import numpy as np

from streamstap import PulseBlock, Radar

RADAR = Radar(prf_hz=2000.0, carrier_hz=9.6e9, range_start_m=9000.0, range_spacing_m=1.5)
START_NS = 1_800_000_000_000_000_000
PULSE_NS = 500_000


def numbered(first, stop, *, bins=2, **fields):
    """Return pulses ``first`` to ``stop``, with every sample equal to its pulse's index."""
    samples = np.arange(first, stop).astype(np.complex64)[:, None, None] * np.ones((2, bins), np.complex64)
    fields = {"radar": RADAR, "time_ns": START_NS + first * PULSE_NS, **fields}
    return PulseBlock(samples=samples, first_pulse=first, **fields)
