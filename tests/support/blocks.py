"""Small pulse blocks whose samples say which pulse they are."""

import numpy as np
from msgspec import structs

from streamstap import PulseBlock, Radar

RADAR = Radar(prf_hz=2000.0, carrier_hz=9.6e9, range_start_m=9000.0, range_spacing_m=1.5)
START_NS = 1_800_000_000_000_000_000
PULSE_NS = 500_000


def numbered(first, stop, *, bins=2, **fields):
    """Return pulses ``first`` to ``stop``, with every sample equal to its pulse's index."""
    samples = np.arange(first, stop).astype(np.complex64)[:, None, None] * np.ones((2, bins), np.complex64)
    fields = {"radar": RADAR, "time_ns": START_NS + first * PULSE_NS, **fields}
    return PulseBlock(samples=samples, first_pulse=first, **fields)


def on_a_straight_track(blocks):
    """Give simulated blocks the first one's track, as a file does. Theirs follows the Earth's curve, so each
    way of cutting them would state the platform's position a little differently."""
    start = blocks[0].platform
    return [structs.replace(it, platform=start.after(it.first_pulse / it.radar.prf_hz)) for it in blocks]
