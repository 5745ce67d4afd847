"""Motion compensation: the phase that puts each channel back on the straight line that it was flying.

A phase centre that lies δ nearer to the ground than that line has echoes exp(j4πδ/λ) ahead. Only the phase is
corrected, so δ must stay well under a range bin within a CPI.
"""

import math
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import part
from streamstap.dsp.alignment import Flight
from streamstap.geometry.motion import Motion, Sights, sight_at
from streamstap.model.arrays import FloatArray


class Compensation(NamedTuple):
    """One CPI's. The vectors are those of a ``Motion``, in the axes of the ``sights``."""

    offsets_m: FloatArray  # (pulse, 3); empty where there is nothing to compensate
    tilts: FloatArray
    sights: Sights
    centres_m: FloatArray  # (channel,): ahead of the array's first phase centre


NO_COMPENSATION = Compensation(
    np.zeros((0, 3)), np.zeros((0, 3)), Sights(0.0, 0.0, 1.0, np.eye(3)), np.zeros(0)
)


def compensation_for(motion: Motion, sights: Sights, centres_m: FloatArray) -> Compensation:
    return Compensation(motion.offsets_m @ sights.axes.T, motion.tilts @ sights.axes.T, sights, centres_m)


@part
def cycles_per_m(
    how: Compensation, flight: Flight, range_m: float, centroid: float
) -> tuple[float, float, float]:
    """Return the correction for a metre along each axis, for the ground at a range and a Doppler.

    Samples that are compensated to a reference point lack only the difference from that point's.
    """
    sine_per_cycle = flight.wavelength_m * flight.prf_hz / (2 * flight.speed_mps) if flight.speed_mps else 0.0
    own, other = sight_at(how.sights, range_m, (centroid + flight.offset) * sine_per_cycle), (0.0, 0.0, 0.0)
    if not math.isnan(flight.reference_m):
        other = sight_at(how.sights, flight.reference_m, flight.offset * sine_per_cycle)
    scale = -2 / flight.wavelength_m
    return (own[0] - other[0]) * scale, (own[1] - other[1]) * scale, (own[2] - other[2]) * scale


@part
def correction(how: Compensation, per_m: tuple[float, float, float], channel: int, pulse: int) -> float:
    """Return one sample's, in cycles."""
    cycles = 0.0
    for axis in range(3):
        cycles += (how.offsets_m[pulse, axis] + how.centres_m[channel] * how.tilts[pulse, axis]) * per_m[axis]
    return cycles
