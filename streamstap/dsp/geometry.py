"""What a CPI's header says about the radar's motion and its channels."""

import math
from typing import NamedTuple, Self

import numpy as np
from msgspec import structs

from streamstap.dsp import alignment
from streamstap.ingest.cpi import Cpi
from streamstap.model.arrays import FloatArray
from streamstap.model.pulses import Radar, Reference, removed_doppler

# The change of radial velocity allowed for within a CPI, beside that from driving along the track.
_ACCELERATION_MPS2 = 0.3
_ALONG_TRACK_MPS = 20.0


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
    def flight(self) -> alignment.Flight:
        radar, reference_m = self.radar, math.nan if self.reference is None else self.reference.range_m
        speed_mps = radar.platform_speed_mps or 0.0
        return alignment.Flight(
            speed_mps, radar.wavelength_m, radar.prf_hz, self.offset, self.removed_mps2, reference_m
        )

    @property
    def centroid(self) -> float | None:
        """The ground's Doppler in the samples, if the header gives it."""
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
        sweep_hz = 2 * (_ACCELERATION_MPS2 + turning) / radar.wavelength_m * pulses / radar.prf_hz
        return int(min(sweep_hz * rows / radar.prf_hz, rows / 16))

    @property
    def _kind(self) -> tuple[bool, ...]:
        return bool(self.radar.channels_aligned), self.standing, self.delays is None, self.reference is None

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
            and (
                self.delays is None
                or other.delays is None
                or np.abs(self.delays - other.delays).max() < 0.002
            )
        )
