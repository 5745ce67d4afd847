"""What a scene holds, and the named scenes. docs/simulator.md explains each field."""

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

MOVER_SEPARATION_BINS = 8


class Mover(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A point that moves in a straight line, described as it is at ``first_pulse``, when it appears.

    It lasts for ``pulses``, or for ever. A ``pinned`` mover runs on a treadmill: it has the Doppler and
    channel phases of its velocity, but keeps its range and azimuth, and so never leaves the beam.
    """

    range_bin: Annotated[float, Meta(ge=-1e6, le=1e6)]
    radial_velocity_mps: Velocity
    azimuth_rad: Annotated[float, Meta(ge=-1.5, le=1.5)] = 0.0
    along_track_mps: Velocity = 0.0
    power_db: Decibels = 10.0
    first_pulse: Annotated[int, Meta(ge=0, le=2**53)] = 0
    pulses: Annotated[int, Meta(ge=1, le=2**53)] | None = None
    pinned: bool = False


class Scene(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A radar, its ground and its movers. Powers are in dB for one sample, over the noise."""

    version: Literal[1] = 1
    prf_hz: Annotated[float, Meta(ge=1, le=1e6)] = 2000.0
    carrier_hz: Annotated[float, Meta(ge=1e6, le=1e12)] = 9.6e9
    range_start_m: Annotated[float, Meta(ge=1, le=1e7)] = 9000.0
    range_spacing_m: Annotated[float, Meta(ge=1e-3, le=1e4)] = 1.5
    range_bins: Annotated[int, Meta(ge=1, le=16384)] = 256
    range_window: Literal["none", "hamming", "hann"] = "none"
    platform_speed_mps: Speed = 110.0
    phase_centers_m: Annotated[tuple[float, ...], Meta(min_length=1, max_length=64)] = (0.0, 0.131, 0.262)
    beam_sigma_rad: Annotated[float, Meta(ge=1e-4, le=0.12)] = 0.022
    squint_rad: Annotated[float, Meta(ge=-0.7, le=0.7)] = 0.0
    geometry_given: bool = True
    centroid_given: bool = False
    noise: bool = True

    clutter_db: Decibels | None = 20.0
    texture_shape: Annotated[float, Meta(ge=0.01, le=1e6)] | None = None
    texture_patch_m: Annotated[float, Meta(ge=1, le=1e12)] = 200.0
    brightness_steps: tuple[tuple[Bin, Decibels], ...] = ()
    wind_mps: Speed = 0.0
    static_points: Annotated[int, Meta(ge=0, le=10_000)] = 0
    static_db: tuple[Decibels, Decibels] = (15.0, 35.0)

    gain_error_db: Spread = 0.5
    phase_error_rad: Spread = 0.2
    bin_phase_error_rad: Spread = 0.0
    phase_slope_rad: Spread = 0.0

    movers: Annotated[int, Meta(ge=0, le=1000)] = 8
    mover_db: Decibels = 5.0
    mover_radial_mps: tuple[Speed, Speed] = (1.5, 4.0)
    mover_along_track_mps: Speed = 5.0
    mover_beam_sigmas: Annotated[float, Meta(gt=0, le=4)] = 1.0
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
        room = self.range_bins // MOVER_SEPARATION_BINS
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
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_MPS / self.carrier_hz

    def range_m(self, range_bin: float) -> float:
        return self.range_start_m + self.range_spacing_m * range_bin

    def range_bin(self, range_m: FloatArray) -> FloatArray:
        return (range_m - self.range_start_m) / self.range_spacing_m

    def beam_gain(self, azimuth_rad: FloatArray) -> FloatArray:
        """Return the two-way gain in amplitude. Its square is a Gaussian of ``beam_sigma_rad``."""
        gain: FloatArray = np.exp(-np.square((azimuth_rad - self.squint_rad) / (2 * self.beam_sigma_rad)))
        return gain

    def radar(self) -> Radar:
        """Return what the blocks say about the radar, which may be less than the scene knows."""
        centroid_hz = 2 * self.platform_speed_mps * float(np.sin(self.squint_rad)) / self.wavelength_m
        return Radar(
            prf_hz=self.prf_hz,
            carrier_hz=self.carrier_hz,
            range_start_m=self.range_start_m,
            range_spacing_m=self.range_spacing_m,
            platform_speed_mps=self.platform_speed_mps if self.geometry_given else None,
            phase_centers_m=self.phase_centers_m if self.geometry_given else None,
            doppler_centroid_hz=centroid_hz if self.centroid_given else None,
        )


SCENES: dict[str, Scene] = {
    "demo": Scene(prf_hz=2171.0, range_bins=384, texture_shape=4.0, mover_radial_mps=(1.5, 8.0)),
    "open": Scene(),
    "town": Scene(
        texture_shape=1.5,
        static_points=60,
        bin_phase_error_rad=0.02,
        phase_slope_rad=0.3,
        wind_mps=0.03,
        mover_db=10.0,
    ),
    "strong": Scene(movers=4, mover_db=35.0),
    "faint": Scene(mover_db=-5.0, mover_radial_mps=(1.0, 3.0)),
    "wind": Scene(
        wind_mps=0.1,
        clutter_db=30.0,
        texture_shape=3.0,
        beam_sigma_rad=0.012,
        mover_db=10.0,
        mover_beam_sigmas=0.3,
    ),
    "squint": Scene(squint_rad=float(np.radians(8.0))),
    "noise": Scene(clutter_db=None, movers=0),
}
