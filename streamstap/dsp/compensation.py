"""Motion compensation: the phase that puts each channel back on the straight line that it was flying.

A phase centre that lies δ nearer to the ground than that line has echoes exp(j4πδ/λ) ahead. Only the phase is
corrected, so δ must stay well under a range bin within a CPI.
"""

import math
from typing import NamedTuple

import numpy as np

from streamstap.dsp.geometry import Geometry
from streamstap.geometry.motion import Motion, Sights
from streamstap.model.arrays import ComplexArray, FloatArray


class Compensation(NamedTuple):
    """One CPI's."""

    motion: Motion
    sights: Sights
    centres_m: FloatArray  # (channel,): ahead of the array's first phase centre

    def phasors(self, geometry: Geometry, range_m: float, centroid: float) -> ComplexArray:
        """Return the (channel, pulse) corrections for the ground at a range and a Doppler in the samples.

        Samples that are compensated to a reference point lack only the difference from that point's.
        """
        radar, reference = geometry.radar, geometry.reference
        sine_per_cycle = radar.wavelength_m * radar.prf_hz / (2 * (radar.platform_speed_mps or math.inf))
        sight = self.sights.at(range_m, (centroid + geometry.offset) * sine_per_cycle)
        if reference is not None:
            sight = sight - self.sights.at(reference.range_m, geometry.offset * sine_per_cycle)
        cycles = self.motion.displacements_m(self.centres_m, sight) * (-2 / radar.wavelength_m)
        angles = (math.tau * (cycles - np.rint(cycles))).astype(np.float32)
        return np.asarray(np.cos(angles) + np.complex64(1j) * np.sin(angles))
