"""AFRL's Gotcha volumetric SAR files: one channel of phase history, in a frame about the scene's centre.

A file holds a degree of a circular flight, and is read whole. It has no times and no place on the Earth.
Its autofocus corrections, ``data.af``, are not applied.
"""

import zlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamstap.dsp.compression import unit_taper
from streamstap.imaging.grid import Frame
from streamstap.imaging.profiles import Aperture, Profiles, doppler_of
from streamstap.io.files.mat5 import BYTE_ORDERS, HEADER_BYTES, read_matrices
from streamstap.model.arrays import AnyArray, ComplexArray, FloatArray
from streamstap.model.config import Window
from streamstap.model.errors import InputError
from streamstap.model.pulses import SPEED_OF_LIGHT_MPS

FRAME = Frame(np.zeros(3), np.eye(3), earth_fixed=False, planar=True)
_FIELDS = "fp", "freq", "x", "y", "z"
# Within this of each other, the stated range to the centre and the positions' differ only by rounding.
_ROUNDING_M = 0.01


class PhaseHistory(NamedTuple):
    """An echo from range R is exp(−j4π f (R − ``removed_m``) / c)."""

    spectra: ComplexArray  # (pulse, frequency)
    frequencies_hz: FloatArray  # evenly spaced
    antennas_m: FloatArray  # (pulse, 3)
    removed_m: FloatArray  # (pulse,)

    @property
    def spacing_m(self) -> float:
        step_hz = float(self.frequencies_hz[1] - self.frequencies_hz[0])
        return SPEED_OF_LIGHT_MPS / (2 * step_hz * len(self.frequencies_hz))

    @property
    def carrier_hz(self) -> float:
        return float(self.frequencies_hz[len(self.frequencies_hz) // 2])

    def profiles(self, window: Window) -> Profiles:
        """Compress it in range. A point of amplitude 1 at every frequency has a peak of 1."""
        (pulses, bins), wavelength_m = self.spectra.shape, SPEED_OF_LIGHT_MPS / self.carrier_hz
        taper = unit_taper(window, bins)
        weighted = self.spectra * (taper / taper.mean()).astype(np.float32)
        lines = scipy.fft.fftshift(scipy.fft.ifft(scipy.fft.ifftshift(weighted, axes=1)), axes=1)
        steps_m = np.gradient(self.antennas_m, axis=0)
        aperture = Aperture(
            self.antennas_m,
            steps_m,
            self.antennas_m * [-1, -1, 0],
            self.removed_m - bins // 2 * self.spacing_m,
            self.removed_m,
            doppler_of(np.zeros(3), self.antennas_m, steps_m, wavelength_m),
        )
        return Profiles(lines[None], aperture, self.spacing_m, wavelength_m, np.ones(pulses))


def _fields(path: Path) -> dict[str, AnyArray]:
    """Return the fields of the structure ``data``: none, if this is another kind of file or is damaged."""
    with suppress(OSError, ValueError, IndexError, RecursionError, zlib.error), path.open("rb") as file:
        if file.read(HEADER_BYTES)[HEADER_BYTES - 2 :] in BYTE_ORDERS:
            return {name.removeprefix("data."): value for name, value in read_matrices(file, "data")}
    return {}


def read_phase_history(path: Path) -> PhaseHistory | None:
    """Return a file of the set, or None if it is not one. Raises InputError if it cannot be imaged."""
    fields = _fields(path) if path.is_file() else {}
    if not all(name in fields for name in _FIELDS):
        return None
    spectra, sizes = fields["fp"], {name: fields[name].shape for name in _FIELDS}
    lengths = {sizes[name] for name in "xyz"}
    kinds = spectra.dtype.kind == "c" and all(fields[name].dtype.kind in "fiu" for name in _FIELDS[1:])
    if not kinds or spectra.ndim != 2 or (sizes["freq"], *lengths) != tuple(zip(spectra.shape, strict=True)):
        raise InputError(
            f"{path} is laid out as Gotcha phase history, but data.fp is not complex (frequency, pulse) with"
            f" a freq for each row and an x, y and z for each column: {sizes}"
        )
    antennas_m, stated_hz = (
        np.stack([fields[it] for it in "xyz"], axis=1).astype(float),
        fields["freq"].astype(float),
    )
    # Single precision has rounded each frequency by up to 512 Hz.
    even_hz = np.linspace(stated_hz[0], stated_hz[-1], len(stated_hz))
    if not (even_hz[0] > 0 and np.abs(stated_hz - even_hz).max() < 0.05 * (even_hz[1] - even_hz[0])):
        raise InputError(f"data.freq in {path} must rise in even steps")
    if not np.isfinite(antennas_m).all():
        raise InputError(f"data.x, y or z in {path} is not finite")
    # A position's rounding cancels in a pixel's range only if the centre's range has it too.
    removed_m, stated_m = np.linalg.norm(antennas_m, axis=1), fields.get("r0", np.zeros(0))
    if stated_m.shape == removed_m.shape and stated_m.dtype.kind == "f":
        removed_m = np.where(np.abs(stated_m - removed_m) > _ROUNDING_M, stated_m, removed_m)
    return PhaseHistory(spectra.T.astype(np.complex64), even_hz, antennas_m, removed_m)
