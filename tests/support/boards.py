"""Framed blocks, as a board sends them."""

import numpy as np
from blocks import START_NS

from streamstap import PulseBlock, Radar

PRF_HZ = 4000.0
CHIRP_NS = 250_000


def board(frame_pulses=60, frame_period_s=1.0, **keys):
    """Return a radar whose chirps, by default, fill 15 ms of each second."""
    return Radar(
        **{"prf_hz": PRF_HZ, "carrier_hz": 77e9, "range_start_m": 0.0, "range_spacing_m": 0.1, **keys},
        frame_pulses=frame_pulses,
        frame_period_s=frame_period_s,
    )


def chirp_ns(radar, pulse, wander_ns=0):
    """Return a pulse's time. Frames are late, early and on time in turn, by ``wander_ns``."""
    frame, within = divmod(pulse, radar.frame_pulses)
    late_ns = (frame % 3 - 1) * wander_ns
    return START_NS + frame * round(radar.frame_period_s * 1e9) + late_ns + within * CHIRP_NS


def framed(radar, first, stop, wander_ns=0, **fields):
    """Return pulses ``first`` to ``stop``, with every sample equal to its pulse's index."""
    samples = np.arange(first, stop).astype(np.complex64)[:, None, None] * np.ones((2, 2), np.complex64)
    fields = {"time_ns": chirp_ns(radar, first, wander_ns), **fields}
    return PulseBlock(samples=samples, radar=radar, first_pulse=first, **fields)


def room(radar, frames, *, block_pulses=None, wander_ns=0, bins=64, **fields):
    """Return blocks of four channels: noise, still objects, and a mover in bin 20 at a quarter of the PRF."""
    random, length = np.random.default_rng(5), radar.frame_pulses

    def noise(*shape):
        return random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]

    cube = noise(frames * length, 4, bins) + 30 * noise(bins)
    cube[:, :, 20] += 3 * np.exp(0.5j * np.pi * np.arange(len(cube)))[:, None] * np.array([1, 1j, -1, -1j])
    starts = range(0, len(cube), step := block_pulses or length)
    return [
        PulseBlock(
            samples=cube[first : first + step],
            radar=radar,
            first_pulse=first,
            time_ns=chirp_ns(radar, first, wander_ns),
            last=first == starts[-1],
            **fields,
        )
        for first in starts
    ]
