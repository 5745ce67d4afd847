"""Bring vectors, each on its own axis, onto one grid. Phase is exp(−j2π f delay) throughout."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.config import Window

# Each range window is a + (1 − a) cos(2π f / bandwidth).
_PEDESTALS = {"hann": 0.5, "hamming": 0.54, "none": 1.0}
# Kaiser's beta: over 33 taps, the error is near −60 dB out to 0.44 of the PRF.
_KAISER_BETA = 6.0


class Grid(NamedTuple):
    """The band that all vectors share, and ``bins`` delays from ``first_delay_s``, 1 / bandwidth apart."""

    carrier_hz: float
    bandwidth_hz: float
    first_delay_s: float
    bins: int


class Spectra(NamedTuple):
    """(vector, sample) values, and each vector's (vector, 1) first frequency and step."""

    values: ComplexArray
    first_hz: FloatArray
    step_hz: FloatArray


def _turns(cycles: FloatArray) -> ComplexArray:
    """Return exp(j2π cycles), dropping whole cycles first so that single precision is enough."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.asarray(np.cos(angle) + 1j * np.sin(angle), np.complex64)


def _shared(column: FloatArray) -> FloatArray:
    """Return a single row if all are equal, so that what is made from it is made once."""
    return column[:1] if (column == column[0]).all() else column


def from_delays(
    values: ComplexArray, first_s: FloatArray, step_s: FloatArray, centre_hz: FloatArray
) -> Spectra:
    """Return the spectra of (vector, sample) delay profiles, each at baseband about its ``centre_hz``."""
    # Padding keeps one end of the swath from wrapping into the other when it is interpolated.
    length = scipy.fft.next_fast_len(values.shape[1] + 16)
    step_hz = 1 / (length * _shared(step_s))
    offsets_hz = (np.arange(length) - length // 2) * step_hz
    spectra = scipy.fft.fftshift(scipy.fft.fft(values, length, norm="ortho"), axes=1)
    return Spectra(spectra * _turns(-offsets_hz * _shared(first_s)), centre_hz + offsets_hz[:, :1], step_hz)


def onto_grid(spectra: Spectra, added_delay_s: FloatArray, grid: Grid, window: Window) -> ComplexArray:
    """Return (vector, bin) range profiles at the grid's delays, from its band under ``window``.

    Every echo is first made later by ``added_delay_s`` (vector, 1). The profile
    p(τ) = Σ S(f) exp(j2π (f − carrier) τ) is a chirp-z transform. It is done here by Bluestein's
    convolution because each vector may have its own step, which SciPy's does not allow.
    """
    samples, bins = spectra.values.shape[1], grid.bins
    first_hz, step_hz = _shared(spectra.first_hz) - grid.carrier_hz, _shared(spectra.step_hz)
    added = _shared(added_delay_s)
    sample, index = np.arange(samples), np.arange(bins)
    offsets_hz = first_hz + sample * step_hz
    # A sample on the band's edge counts in part, so that the band does not jump as the axis slides.
    inside = np.clip((grid.bandwidth_hz / 2 - np.abs(offsets_hz)) / step_hz + 0.5, 0, 1)
    pedestal = _PEDESTALS[window]
    weights = inside * (pedestal + (1 - pedestal) * np.cos(2 * np.pi * offsets_hz / grid.bandwidth_hz))
    rate = step_hz / grid.bandwidth_hz / 2
    before = _turns(offsets_hz * (grid.first_delay_s - added) - grid.carrier_hz * added + rate * sample**2)
    before *= (weights * np.sqrt(2 * rate)).astype(np.float32)
    length = scipy.fft.next_fast_len(samples + bins - 1)
    chirp = scipy.fft.fft(_turns(-rate * np.arange(1 - samples, bins) ** 2), length)
    product = scipy.fft.fft(spectra.values * before, length) * chirp
    profiles = scipy.fft.ifft(product, overwrite_x=True)[:, samples - 1 : samples - 1 + bins]
    return np.asarray(profiles * _turns(rate * index**2 + first_hz / grid.bandwidth_hz * index))


def between_vectors(values: ComplexArray, lag: float, centroid: float, reach: int) -> ComplexArray:
    """Return (vector, bin) values as they were ``lag`` periods earlier, less ``reach`` vectors at each end.

    Doppler is taken as the alias nearest to ``centroid``, which is in cycles a pulse.
    """
    distance = np.arange(-reach, reach + 1) + lag
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / (reach + 1)) ** 2)) / np.i0(_KAISER_BETA)
    taps = _turns(-centroid * distance) * (np.sinc(distance) * window).astype(np.float32)
    result: ComplexArray = np.lib.stride_tricks.sliding_window_view(values, len(taps), axis=0) @ taps
    return result
