"""What a CPI's header says about the radar's motion and its channels."""

import cmath
import math
from typing import NamedTuple, Self

import numpy as np
from msgspec import structs

from streamstap.dsp import alignment
from streamstap.ingest.cpi import Cpi
from streamstap.model.array_kinds import SHORT_RANGE_M, finds_directions
from streamstap.model.arrays import FloatArray
from streamstap.model.pulses import Radar, Reference, removed_doppler

# The change of radial velocity allowed for within a CPI, beside that from driving along the track.
_ACCELERATION_MPS2 = 0.3
_ALONG_TRACK_MPS = 20.0
# A board refocuses the sweep of what it passes at this range.
_PASSING_M = 4.0


def has_leakage(cpi: Cpi) -> bool:
    """Say whether these are a board's dechirped samples, whose first bin is at the board itself."""
    radar, waveform = cpi.radar, cpi.waveform
    dechirped = bool(cpi.pieces) and cpi.domain == "frequency" and not waveform.centered and not cpi.reference
    from_zero = dechirped and abs(radar.range_start_m) < 4 * radar.range_spacing_m
    return from_zero and (waveform.real_valued or radar.frame_pulses is not None or finds_directions(radar))


class Geometry(NamedTuple):
    """What a header says about the channels in use. Frequencies are in cycles a pulse.

    ``radar.range_start_m`` is a true range here, even for motion-compensated samples.
    """

    radar: Radar
    delays: FloatArray | None  # each channel's lead along track, in pulses
    reference: Reference | None
    turns: tuple[float, ...] = ()  # how late each channel's transmitter fires, in pulses; empty for only one
    places: tuple[float, ...] | None = None  # the phase centres in half wavelengths, if they give directions
    leakage_period: float = 0.0  # the bins after which zero range comes round again; 0 with no leakage there

    @classmethod
    def of(cls, cpi: Cpi, channels: tuple[int, ...]) -> Self:
        radar, reference = cpi.radar, cpi.reference
        if radar.platform_speed_mps is None and cpi.platform is not None:
            radar = structs.replace(radar, platform_speed_mps=math.hypot(*cpi.platform.velocity_ecef_mps))
        if reference is not None:
            radar = structs.replace(radar, range_start_m=radar.range_start_m + reference.range_m)
        count = 1 if radar.channels_aligned else radar.transmitters or 1
        receivers = cpi.pieces[0].shape[1] // count if count > 1 else 0
        turns = tuple((it // receivers - (count - 1) / 2) / count for it in channels) if receivers else ()
        period = float(cpi.pieces[0].shape[2]) if has_leakage(cpi) else 0.0
        centres = radar.phase_centers_m and tuple(radar.phase_centers_m[it] for it in channels)
        if not (centres and finds_directions(structs.replace(radar, phase_centers_m=centres))):
            return cls(radar, alignment.geometric_delays(radar, channels), reference, turns, None, period)
        return cls(
            radar, None, reference, turns, tuple(2 * it / radar.wavelength_m for it in centres), period
        )

    @property
    def resolves_bodies(self) -> bool:
        """Whether it finds directions, and is near enough to see the parts of a walker or a car."""
        return self.places is not None and self.radar.range_start_m < SHORT_RANGE_M

    @property
    def travel(self) -> complex:
        """The Doppler of the ground straight ahead, turned by the azimuth of the direction of travel."""
        radar, degrees = self.radar, self.radar.mounting_angle_deg
        doppler = 2 * (radar.platform_speed_mps or 0.0) / (radar.wavelength_m * radar.prf_hz)
        return cmath.rect(doppler, math.radians(90.0 if degrees is None else degrees))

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
    def flight(self) -> alignment.Flight:
        radar, reference_m = self.radar, math.nan if self.reference is None else self.reference.range_m
        speed_mps = 0.0 if self.places else radar.platform_speed_mps or 0.0
        return alignment.Flight(
            speed_mps, radar.wavelength_m, radar.prf_hz, self.offset, self.removed_mps2, reference_m
        )

    @property
    def centroid(self) -> float | None:
        """The ground's Doppler in the samples, if the header gives it. A board's has no one centre."""
        if self.places:
            return 0.0
        given = self.radar.doppler_centroid_hz
        return None if given is None else given / self.radar.prf_hz - self.offset

    @property
    def standing(self) -> bool:
        return self.radar.platform_speed_mps == 0

    @property
    def walk_bins(self) -> float:
        """How many range bins an echo closes by in one cycle of its Doppler."""
        return self.radar.wavelength_m / 2 / self.radar.range_spacing_m

    def smear_rows(self, pulses: int, rows: int) -> int:
        """Return how many Doppler rows a mover may sweep in a CPI, once the platform's drift is removed."""
        radar = self.radar
        turning = 2 * (radar.platform_speed_mps or 0) * _ALONG_TRACK_MPS / max(radar.range_start_m, 1000.0)
        if self.places:
            turning = (radar.platform_speed_mps or 0) ** 2 / max(radar.range_start_m, _PASSING_M)
        sweep_hz = 2 * (_ACCELERATION_MPS2 + turning) / radar.wavelength_m * pulses / radar.prf_hz
        return int(min(sweep_hz * rows / radar.prf_hz, rows / 16))

    @property
    def _kind(self) -> tuple[object, ...]:
        known = self.delays is None, self.places is None, self.reference is None
        return bool(self.radar.channels_aligned), self.standing, known, self.turns, self.leakage_period

    def same_kind(self, other: "Geometry") -> bool:
        """Say whether what has been learned under one is of use under the other."""
        return (
            self._kind == other._kind
            and math.isclose(self.radar.prf_hz, other.radar.prf_hz, rel_tol=1e-3)
            and math.isclose(self.radar.range_spacing_m, other.radar.range_spacing_m, rel_tol=1e-3)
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
            and mine.mounting_angle_deg == theirs.mounting_angle_deg
            and np.allclose(self.places or 0, other.places or 0, atol=0.002)
            and (
                self.delays is None
                or other.delays is None
                or np.abs(self.delays - other.delays).max() < 0.002
            )
        )
