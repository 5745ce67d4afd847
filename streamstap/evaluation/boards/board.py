"""A simulated FMCW board, whose transmitters take turns, on a car that drives along x from the origin."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from streamstap.evaluation.boards.street import Points
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.pulses import SPEED_OF_LIGHT_MPS, PulseBlock, Radar, Waveform

# The antennas' two-way amplitude falls as the cosine of the azimuth, and to a half at this sine of elevation.
_ELEVATION_WIDTH = 0.35
_LEAKAGE_BIN, _LEAKAGE_DB = 0.4, 65.0
_TONE_STEP = 16


class Truth(NamedTuple):
    """A point as the board sees it in the middle of a frame."""

    range_m: float
    azimuth_rad: float
    radial_velocity_mps: float
    snr_db: float  # in one frame and all channels, before any window


class Board(Struct, frozen=True, kw_only=True):
    """The defaults are those of a 77 GHz board with two transmitters and four receivers."""

    speed_mps: float = 0.0
    mounting_angle_deg: float = 90.0
    height_m: float = 0.5
    transmitters: int = 2
    receivers: int = 4
    carrier_hz: float = 77.3e9
    prf_hz: float = 8333.0
    pulses: int = 255
    samples: int = 128
    range_spacing_m: float = 0.223
    frame_period_s: float = 0.1
    real_valued: bool = False
    snr_db: float = 40.0  # of 1 m² on the boresight at 10 m, in one frame and all channels
    gain_error_db: float = 0.7  # the deviations for each transmitter and each receiver
    phase_error_deg: float = 5.0

    @property
    def radar(self) -> Radar:
        quarter_m = SPEED_OF_LIGHT_MPS / self.carrier_hz / 4
        return Radar(
            prf_hz=self.prf_hz,
            carrier_hz=self.carrier_hz,
            range_start_m=0.0,
            range_spacing_m=self.range_spacing_m,
            platform_speed_mps=self.speed_mps,
            phase_centers_m=tuple(quarter_m * k for k in range(self.transmitters * self.receivers)),
            frame_pulses=self.pulses,
            frame_period_s=self.frame_period_s,
            transmitters=self.transmitters,
            mounting_angle_deg=self.mounting_angle_deg,
        )

    @property
    def range_bins(self) -> int:
        return self.samples // 2 if self.real_valued else self.samples

    def channel_gains(self, rng: np.random.Generator) -> ComplexArray:
        """Return (transmitter, receiver) errors, each the product of a transmitter's and a receiver's."""
        nepers, radians = self.gain_error_db * math.log(10) / 20, math.radians(self.phase_error_deg)
        sent, received = (
            np.exp(rng.normal(0, nepers, count) + 1j * rng.normal(0, radians, count))
            for count in (self.transmitters, self.receivers)
        )
        return np.outer(sent, received)

    def _seen(self, points: Points, times_s: FloatArray) -> tuple[ComplexArray, FloatArray]:
        """Return (time, point) places with x along the boresight and y along the array; and their ranges."""
        # The road's y axis is mirrored, so that a board that looks sideways sees the side with rising y.
        places = (points.at(times_s) - self.speed_mps * times_s[:, None]).conj()
        places *= cmath.rect(1.0, math.radians(self.mounting_angle_deg))
        return places, np.hypot(np.abs(places), points.heights_m - self.height_m)

    def truth(self, body: Points, frame: int) -> Truth:
        """Return that of a body's first point."""
        time_s = frame * self.frame_period_s + self.pulses / 2 / self.prf_hz
        places, ranges_m = self._seen(body, np.array([time_s]))
        velocity = body.velocities_mps[0].conjugate() * cmath.rect(1.0, math.radians(self.mounting_angle_deg))
        place, range_m = complex(places[0, 0]), float(ranges_m[0, 0])
        azimuth = math.asin(place.imag / range_m) if place.real > 0 else math.pi
        snr = float(np.abs(self._sizes(body, places, ranges_m)[0, 0])) ** 2 / (1 + self.real_valued)
        speed_mps = float((velocity * place.conjugate()).real) / range_m
        return Truth(range_m, azimuth, speed_mps, 10 * math.log10(snr + 1e-30))

    def _sizes(self, points: Points, places: ComplexArray, ranges_m: FloatArray) -> ComplexArray:
        """Return the (time, point) amplitudes whose square is the SNR in a frame."""
        rise = (points.heights_m - self.height_m) / ranges_m / _ELEVATION_WIDTH
        pattern = np.maximum(places.real, 0) / ranges_m * 0.5 ** (rise**2)
        return np.asarray(10 ** (self.snr_db / 20) * points.amplitudes * pattern * (10 / ranges_m) ** 2)

    def echoes(self, points: Points, frame: int, gains: ComplexArray) -> ComplexArray:
        """Return a frame's (pulse, channel, sample) beat signal, for noise of unit power.

        Phase grows with range.
        """
        start_s, wavelength_m = frame * self.frame_period_s, SPEED_OF_LIGHT_MPS / self.carrier_hz
        places, ranges_m = self._seen(points, np.array([start_s]))
        shown = (places[0].real > 0) & (ranges_m[0] < 0.95 * self.range_bins * self.range_spacing_m)
        points, turns = Points(*(each[shown] for each in points)), []
        scale = 1 / math.sqrt(self.pulses * self.samples * gains.size)
        for turn, turn_gains in enumerate(gains):
            places, ranges_m = self._seen(
                points, start_s + (np.arange(self.pulses) + turn / len(gains)) / self.prf_hz
            )
            sizes = scale * self._sizes(points, places, ranges_m)
            quarters = turn * self.receivers + np.arange(self.receivers)[:, None]
            cycles = 2 * ranges_m[:, None] / wavelength_m - quarters * (places.imag / ranges_m)[:, None] / 2
            weights = (sizes[:, None] * turn_gains[:, None]).astype(np.complex64) * _phasors(cycles)
            turns.append(self._beat(weights, ranges_m / self.range_spacing_m))
        return np.concatenate(turns, axis=1)

    def _beat(self, weights: ComplexArray, bins: FloatArray) -> ComplexArray:
        """Return Σ weights × tones, for (pulse, channel, point) weights.

        A tone is the product of two short ones.
        """
        cycles, coarse = bins[:, :, None] / self.samples, np.arange(0, self.samples, _TONE_STEP)
        starts = _phasors(cycles * (coarse - (self.samples - 1) / 2)).mT
        shape = len(bins), weights.shape[1] * len(coarse), bins.shape[1]
        beat = (weights[:, :, None] * starts[:, None]).reshape(shape) @ _phasors(
            cycles * np.arange(_TONE_STEP)
        )
        return np.asarray(beat.reshape(*weights.shape[:2], -1)[..., : self.samples])

    def block(self, points: Points, frame: int, gains: ComplexArray, rng: np.random.Generator) -> PulseBlock:
        """Return a frame with noise, the transmitters' leakage and the converter's offset."""
        beat = self.echoes(points, frame, gains)
        tone = np.exp(2j * np.pi * _LEAKAGE_BIN * np.arange(self.samples) / self.samples)
        leakage = 10 ** (_LEAKAGE_DB / 20) / math.sqrt(beat.size) * (np.outer(gains.ravel() ** 9, tone) + 1)
        beat = beat + leakage + rng.standard_normal((*beat.shape, 2)) @ np.array([1, 1j]) / math.sqrt(2)
        return PulseBlock(
            samples=beat.real + 0j if self.real_valued else beat,
            radar=self.radar,
            first_pulse=frame * self.pulses,
            time_ns=round(frame * self.frame_period_s * 1e9),
            domain="frequency",
            waveform=Waveform(phase_sign=1, real_valued=self.real_valued),
        )


def _phasors(cycles: FloatArray) -> ComplexArray:
    radians = (math.tau * (cycles - np.rint(cycles))).astype(np.float32)
    return np.stack([np.cos(radians), np.sin(radians)], axis=-1).view(np.complex64)[..., 0]
