"""What a scene holds. docs/guide/testing.md explains each field."""

import math
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from streamstap.model.arrays import FloatArray
from streamstap.model.errors import InputError
from streamstap.model.pulses import SPEED_OF_LIGHT_MPS, Radar

Decibels = Annotated[float, Meta(ge=-100, le=120)]
Speed = Annotated[float, Meta(ge=0, le=1e4)]
Velocity = Annotated[float, Meta(ge=-1e4, le=1e4)]
Spread = Annotated[float, Meta(ge=0, le=10)]
Bin = Annotated[int, Meta(ge=0)]
Pulse = Annotated[int, Meta(ge=0, le=2**53)]
Angle = Annotated[float, Meta(ge=-1.5, le=1.5)]
Length = Annotated[float, Meta(ge=1e-3, le=1e3)]


class Mover(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A point that moves in a straight line, described as it is at ``first_pulse``, when it appears.

    It lasts for ``pulses``, or for ever. A ``pinned`` mover runs on a treadmill: it has the Doppler and
    channel phases of its velocity, but keeps its range and azimuth, and so never leaves the beam. One with
    a ``length_m`` is a row of points along its direction of travel, which share its power.
    """

    range_bin: Annotated[float, Meta(ge=-1e6, le=1e6)]
    radial_velocity_mps: Velocity
    azimuth_rad: Angle = 0.0
    along_track_mps: Velocity = 0.0
    power_db: Decibels = 10.0
    first_pulse: Pulse = 0
    pulses: Annotated[int, Meta(ge=1, le=2**53)] | None = None
    pinned: bool = False
    length_m: Annotated[float, Meta(ge=0, le=100)] = 0.0


class Emitter(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A source of noise on the ground, at ``azimuth_rad`` when it starts. The defaults make it a jammer.

    It is on from ``first_pulse``, for ``pulses`` or for ever. ``power_db`` is as received while it sends.
    """

    power_db: Decibels = 30.0
    azimuth_rad: Angle = 0.062
    range_m: Annotated[float, Meta(ge=1, le=1e8)] = 50e3
    first_pulse: Pulse = 0
    pulses: Annotated[int, Meta(ge=1, le=2**53)] | None = None


class PulsedRadar(Emitter, frozen=True, kw_only=True):
    """Another radar, which fills one of our pulses in every ``interval_pulses``."""

    power_db: Decibels = 40.0
    interval_pulses: Annotated[float, Meta(ge=1, le=1e9)] = 47.0


class Transmitter(Emitter, frozen=True, kw_only=True):
    """A narrowband source. Its ``frequency`` and ``bandwidth`` are shares of the sampling rate."""

    power_db: Decibels = 25.0
    frequency: Annotated[float, Meta(ge=-0.5, le=0.5)] = 0.13
    bandwidth: Annotated[float, Meta(gt=0, le=1)] = 0.02


class Scene(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A radar, its ground and its movers. Powers are in dB for one sample, over the noise."""

    version: Literal[1] = 1
    prf_hz: Annotated[float, Meta(ge=1, le=1e6)] = 2000.0
    carrier_hz: Annotated[float, Meta(ge=1e6, le=1e12)] = 9.6e9
    range_start_m: Annotated[float, Meta(ge=1, le=1e7)] = 9000.0
    range_spacing_m: Annotated[float, Meta(ge=1e-3, le=1e4)] = 1.5
    range_bins: Annotated[int, Meta(ge=1, le=16384)] = 256
    range_window: Literal["none", "hamming", "hann"] = "none"
    range_band: Annotated[float, Meta(ge=0.1, le=1)] = 1.0
    platform_speed_mps: Speed = 110.0
    phase_centers_m: Annotated[tuple[float, ...], Meta(min_length=1, max_length=64)] = (0.0, 0.131, 0.262)
    beam_sigma_rad: Annotated[float, Meta(ge=1e-4, le=0.12)] = 0.022
    antenna_lengths_m: tuple[Length, Length] | None = None
    squint_rad: Annotated[float, Meta(ge=-0.7, le=0.7)] = 0.0
    geometry_given: bool = True
    centroid_given: bool = False
    noise: bool = True

    crab_deg: Annotated[float, Meta(ge=-30, le=30)] = 0.0
    gust_yaw_deg: Spread = 0.0
    gust_pitch_deg: Spread = 0.0
    gust_sway_m: Spread = 0.0
    navigation_hz: Annotated[float, Meta(ge=0, le=250)] | Literal["auto"] = "auto"
    gust_period_s: Annotated[float, Meta(ge=0.5, le=1e4)] = 4.0

    clutter_db: Decibels | None = 20.0
    texture_shape: Annotated[float, Meta(ge=0.01, le=1e6)] | None = None
    texture_patch_m: Annotated[float, Meta(ge=1, le=1e12)] = 200.0
    brightness_steps: tuple[tuple[Bin, Decibels], ...] = ()
    wind_mps: Speed = 0.0
    static_points: Annotated[int, Meta(ge=0, le=10_000)] = 0
    static_db: tuple[Decibels, Decibels] = (15.0, 35.0)
    static_sidelobe_points: Annotated[int, Meta(ge=0, le=10_000)] = 0
    hills_m: Annotated[float, Meta(ge=0, le=5000)] = 0.0
    hill_length_m: Annotated[float, Meta(ge=1, le=1e6)] = 800.0
    coast_bin: Bin | None = None
    sea_mps: Velocity = 0.5
    sea_spread_mps: Speed = 0.2
    jammers: tuple[Emitter, ...] = ()
    pulsed_radars: tuple[PulsedRadar, ...] = ()
    transmitters: tuple[Transmitter, ...] = ()

    gain_error_db: Spread = 0.5
    phase_error_rad: Spread = 0.2
    bin_phase_error_rad: Spread = 0.0
    phase_slope_rad: Spread = 0.0
    antenna_aim_rad: Annotated[float, Meta(ge=0, le=0.5)] = 0.0
    antenna_phase_rad: Spread = 0.0
    receiver_delay_bins: Annotated[float, Meta(ge=0, le=4)] = 0.0
    receiver_ripple: Annotated[float, Meta(ge=0, le=0.5)] = 0.0

    movers: Annotated[int, Meta(ge=0, le=1000)] = 8
    mover_db: Decibels = 5.0
    mover_radial_mps: tuple[Speed, Speed] = (1.5, 4.0)
    mover_along_track_mps: Speed = 5.0
    mover_beam_sigmas: Annotated[float, Meta(gt=0, le=4)] = 1.0
    mover_length_m: Annotated[float, Meta(ge=0, le=100)] = 0.0
    mover_gap_bins: Annotated[float, Meta(ge=0.25, le=1e4)] = 8.0
    movers_pinned: bool = False
    cpi_pulses: Annotated[int, Meta(ge=16, le=16384)] = 256
    scripted: tuple[Mover, ...] = ()

    latitude_deg: Annotated[float, Meta(ge=-90, le=90)] = 40.0
    longitude_deg: Annotated[float, Meta(ge=-180, le=180)] = -84.0
    heading_deg: Annotated[float, Meta(ge=-360, le=360)] = 0.0
    altitude_m: Annotated[float, Meta(ge=0, le=1e7)] = 4000.0
    ground_height_m: Annotated[float, Meta(ge=-1e4, le=1e4)] = 0.0
    look: Literal["left", "right"] = "right"

    def __post_init__(self) -> None:
        self.radar()
        for name in ("static_db", "mover_radial_mps"):
            low, high = getattr(self, name)
            if low > high:
                raise InputError(f"{name} is [{low}, {high}], but the lower limit must come first")
        room = int(self.range_bins // self.mover_separation_bins)
        if self.movers > room:
            raise InputError(
                f"movers is {self.movers}, but {self.range_bins} range bins have room for {room}"
            )
        if any(self.range_m(mover.range_bin) <= 0 for mover in self.scripted):
            raise InputError("a scripted mover's range_bin puts it behind the radar; raise it")

    @property
    def channels(self) -> int:
        return len(self.phase_centers_m)

    @property
    def navigation_rate_hz(self) -> float:
        """0 for none, as for a platform that its header describes in full."""
        if self.navigation_hz != "auto":
            return self.navigation_hz
        uneven = self.crab_deg or self.gust_yaw_deg or self.gust_pitch_deg or self.gust_sway_m
        return 50.0 if uneven and self.geometry_given and self.platform_speed_mps else 0.0

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_MPS / self.carrier_hz

    def range_m(self, range_bin: float) -> float:
        return self.range_start_m + self.range_spacing_m * range_bin

    def range_bin(self, range_m: FloatArray) -> FloatArray:
        return (range_m - self.range_start_m) / self.range_spacing_m

    @property
    def mover_separation_bins(self) -> float:
        return self.mover_gap_bins + self.mover_length_m / self.range_spacing_m

    @property
    def beam_width_rad(self) -> float:
        """The standard deviation of the Gaussian that matches the top of the two-way power pattern."""
        if self.antenna_lengths_m is None:
            return self.beam_sigma_rad
        return self.wavelength_m * math.sqrt(1.5) / (math.pi * math.hypot(*self.antenna_lengths_m))

    def beam_azimuth_rad(self, range_m: FloatArray | float) -> FloatArray:
        """Return where the beam's centre meets level ground at a range, with squint and crab but no gust."""
        crab = math.radians(self.crab_deg)
        tilt = np.sqrt(np.maximum(1 - np.square(self.altitude_m / np.asarray(range_m)), 0)) * math.sin(crab)
        squint = np.arcsin(math.sin(self.squint_rad) / np.hypot(math.cos(crab), tilt))
        return np.asarray(np.arctan2(tilt, math.cos(crab)) + squint)

    @property
    def middle_azimuth_rad(self) -> float:
        """The beam's centre in the middle of the swath."""
        return float(self.beam_azimuth_rad(self.range_m(self.range_bins / 2)))

    def radar(self) -> Radar:
        """Return what the blocks say about the radar, which may be less than the scene knows."""
        centroid_hz = 2 * self.platform_speed_mps * math.sin(self.middle_azimuth_rad) / self.wavelength_m
        return Radar(
            prf_hz=self.prf_hz,
            carrier_hz=self.carrier_hz,
            range_start_m=self.range_start_m,
            range_spacing_m=self.range_spacing_m,
            platform_speed_mps=self.platform_speed_mps if self.geometry_given else None,
            phase_centers_m=self.phase_centers_m if self.geometry_given else None,
            doppler_centroid_hz=centroid_hz if self.centroid_given else None,
        )
