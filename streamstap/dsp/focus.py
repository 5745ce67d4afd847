"""From one region's samples to its aligned Doppler spectra."""

import math
from typing import NamedTuple, Self

import numpy as np
from msgspec import structs

from streamstap.dsp import alignment, doppler
from streamstap.dsp.alignment import Beam
from streamstap.ingest import damage
from streamstap.ingest.cpi import Cpi
from streamstap.model.arrays import FloatArray
from streamstap.model.config import Config
from streamstap.model.pulses import Radar, Reference, removed_doppler


class Geometry(NamedTuple):
    """What a header says about the channels in use. Frequencies are in cycles a pulse.

    ``radar.range_start_m`` is a true range here, even for motion-compensated samples.
    """

    radar: Radar
    delays: FloatArray | None  # each channel's lead, in pulses
    reference: Reference | None

    @classmethod
    def of(cls, cpi: Cpi, channels: tuple[int, ...]) -> Self:
        radar, reference = cpi.radar, cpi.reference
        if radar.platform_speed_mps is None and cpi.platform is not None:
            radar = structs.replace(radar, platform_speed_mps=math.hypot(*cpi.platform.velocity_ecef_mps))
        if reference is not None:
            radar = structs.replace(radar, range_start_m=radar.range_start_m + reference.range_m)
        return cls(radar, alignment.geometric_delays(radar, channels), reference)

    @property
    def offset(self) -> float:
        """What motion compensation has taken from every Doppler."""
        return removed_doppler(self.radar, self.reference)

    @property
    def removed_mps2(self) -> float:
        """The part of a straight track's range acceleration that motion compensation has taken out.

        A turn accelerates the point and the ground about it alike, so its part is gone from both.
        """
        reference, speed = self.reference, self.radar.platform_speed_mps
        if reference is None or not speed or reference.range_m < 1e-9:
            return 0.0
        return max(speed**2 - reference.range_rate_mps**2, 0.0) / reference.range_m

    @property
    def centroid(self) -> float | None:
        """The ground's Doppler in the samples, if the header gives it."""
        given = self.radar.doppler_centroid_hz
        return None if given is None else given / self.radar.prf_hz - self.offset

    @property
    def kind(self) -> tuple[object, ...]:
        """What cannot change without making everything learned so far useless."""
        radar = self.radar
        standing = radar.platform_speed_mps == 0
        return (
            radar.prf_hz,
            radar.range_spacing_m,
            bool(radar.channels_aligned),
            standing,
            self.delays is None,
            self.reference is None,
        )

    def near(self, other: "Geometry") -> bool:
        """Say whether tapers made for one serve the other. A delay 0.002 pulses off leaks about −60 dB."""
        mine, theirs = self.radar, other.radar
        if mine == theirs and self.reference == other.reference:
            return True
        if (self.centroid is None) != (other.centroid is None):
            return False
        return bool(
            abs((self.centroid or 0) - (other.centroid or 0)) < 0.02
            and abs(mine.range_start_m - theirs.range_start_m) <= 0.005 * abs(mine.range_start_m)
            and np.isclose(mine.platform_speed_mps or 0, theirs.platform_speed_mps or 0, rtol=0.002)
            and np.isclose(self.removed_mps2, other.removed_mps2, rtol=0.005)
            and np.isclose(mine.carrier_hz, theirs.carrier_hz, rtol=0.002)
            and (
                self.delays is None
                or other.delays is None
                or np.abs(self.delays - other.delays).max() < 0.002
            )
        )


class Focus:
    """The tapers and ramps of one region. ``middle_bin`` counts from the swath's start."""

    def __init__(self, config: Config, channels: int, first_bin: int, bins: int, middle_bin: float) -> None:
        self._first_bin, self._bins, self._middle_bin = first_bin, bins, middle_bin
        self._channels, self._pulses = shape = channels, config.cpi.pulses
        self._remove_drift, self.hann = config.alignment.remove_drift, config.cpi.taper == "hann"
        self._rows = doppler.doppler_rows(self._pulses)
        self._plan = doppler.fft_plan(self._rows)
        self.energy = np.zeros(shape, np.float32)
        self.beam = Beam(0.0, 1.0)
        self.measured_delays: FloatArray | None = None

    def tune(self, geometry: Geometry) -> None:
        """Make the tapers and ramps for this geometry and what has been measured."""
        self.geometry, radar = geometry, geometry.radar
        if geometry.centroid is not None:
            self.beam = Beam(geometry.centroid, self.beam.width)
        stated = None if radar.channels_aligned else geometry.delays
        shifts = stated if self.measured_delays is None else self.measured_delays
        self.shifts = np.zeros(self._channels) if shifts is None else shifts
        range_m = radar.range_start_m + radar.range_spacing_m * self._middle_bin
        centroid = self.beam.centroid + geometry.offset
        drift = alignment.doppler_drift(radar, range_m, centroid, self._pulses, geometry.removed_mps2)
        self._tapers = alignment.tapers(self._pulses, self.shifts, drift * self._remove_drift, self.hann)
        self._ramps = alignment.ramps(self._rows, self.shifts, self.beam.centroid)
        self.taper: FloatArray = np.abs(self._tapers).mean(axis=0)

    @property
    def baselines(self) -> FloatArray | None:
        """Each channel's lead in pulses, which turns a mover's channel phases into a velocity."""
        if self.geometry.radar.channels_aligned or self.measured_delays is None:
            return self.geometry.delays
        # Delays under a twentieth of a pulse say that the channels came aligned, not how far apart they are.
        return self.measured_delays if np.ptp(self.measured_delays) > 0.05 else self.geometry.delays

    def transform(self, table: doppler.PulseTable, scratch: FloatArray, spectra: FloatArray) -> int:
        """Fill ``spectra``, and return the verdict on the samples (see damage.py)."""
        doppler.transform(
            table.addresses,
            table.sample_bytes,
            self._first_bin,
            self._bins,
            self._tapers,
            self._ramps,
            *self._plan,
            scratch,
            spectra,
            self.energy,
        )
        return damage.verdict(self.energy, self._bins)

    def follow_beam(self, ground: FloatArray) -> bool:
        """Measure the beam in a (row,) ground spectrum, and say whether the ramps had to follow it."""
        beam = alignment.measure_beam(ground, self.beam.centroid)
        moved = self.geometry.centroid is None and abs(beam.centroid - self.beam.centroid) > 0.01
        self.beam = Beam(beam.centroid if moved else self.beam.centroid, beam.width)
        if moved:
            self.tune(self.geometry)
        return moved

    def measure_delays(self, spectra: FloatArray, reach: float) -> FloatArray:
        """Return the delays that the ground shows, within ``reach`` pulses of those in use."""
        bins = np.arange(0, self._bins, -(-self._bins // 64))
        return alignment.measure_delays(
            doppler.snapshots(spectra, bins), self.shifts, self.beam.centroid, reach
        )
