"""Range profiles with the place of each pulse: all that backprojection needs, whatever the file was."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from streamstap.model.arrays import BoolArray, ComplexArray, FloatArray

# Linear interpolation between samples this much closer loses at most 2%, at the band's edge.
UPSAMPLING = 8
# So many zeros keep a profile's two ends apart in its transform.
_PADDING_BINS = 16


class Aperture(NamedTuple):
    """Where some pulses were sent from. Every array starts with the pulse.

    An echo from range R lies at bin (R − ``start_m``) / spacing, with phase
    exp(−j4π (R − ``removed_m``) / λ). Vectors are Earth-fixed, unless the file has no place on the Earth.
    """

    antennas_m: FloatArray  # (pulse, 3)
    steps_m: FloatArray  # (pulse, 3): the antenna's travel from one pulse to the next
    outward: FloatArray  # (pulse, 3): a level direction towards the side that is lit
    start_m: FloatArray
    removed_m: FloatArray  # by motion compensation
    centroids: FloatArray  # the Doppler of the ground that is lit, in cycles a pulse and not wrapped


class Profiles(NamedTuple):
    """The ``layers`` are imaged apart, and their powers added. Along range they are at baseband."""

    layers: ComplexArray  # (layer, pulse, bin)
    aperture: Aperture
    spacing_m: float
    wavelength_m: float
    weights: FloatArray  # (pulse,): the taper that the samples already carry

    @property
    def pulses(self) -> int:
        return len(self.weights)

    def finite(self) -> "Profiles":
        """Return them without the pulses that have a sample or a place that is not finite."""
        kept = np.asarray(np.isfinite(self.layers).all(axis=(0, 2)))
        for values in self.aperture:
            kept &= np.isfinite(values).reshape(self.pulses, -1).all(axis=1)
        return self if kept.all() else self.select(kept)

    def select(self, kept: BoolArray | slice) -> "Profiles":
        """Return only some of the pulses."""
        aperture = Aperture(*(values[kept] for values in self.aperture))
        return self._replace(layers=self.layers[:, kept], aperture=aperture, weights=self.weights[kept])


def doppler_of(
    point_m: FloatArray, antennas_m: FloatArray, steps_m: FloatArray, wavelength_m: float
) -> FloatArray:
    """Return the (pulse,) Doppler of a static point, in cycles a pulse."""
    sights = point_m - antennas_m
    return np.asarray(2 / wavelength_m * np.vecdot(steps_m, sights) / np.linalg.norm(sights, axis=-1))


def upsample(lines: ComplexArray, threads: int = 1) -> ComplexArray:
    """Return (..., bin) lines at ``UPSAMPLING`` times the rate, followed by some padding."""
    length = 2 * scipy.fft.next_fast_len((lines.shape[-1] + _PADDING_BINS + 1) // 2)
    spectra, half = scipy.fft.fft(lines, length, norm="forward"), length // 2
    wide = np.zeros((*lines.shape[:-1], UPSAMPLING * length), np.complex64)
    wide[..., :half], wide[..., -half:] = spectra[..., :half], spectra[..., half:]
    return np.asarray(scipy.fft.ifft(wide, norm="forward", overwrite_x=True, workers=threads))
