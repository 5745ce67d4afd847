"""Pulse blocks and the values that describe them. Each is checked once, when it is made."""

import math
from collections.abc import Iterable
from typing import Literal

import numpy as np
from msgspec import Struct, structs

from streamstap.model.arrays import AnyArray, ComplexArray
from streamstap.model.errors import InputError
from streamstap.model.navigation import MOST_SAMPLES, Navigation
from streamstap.model.warning_codes import (
    MOST_CODE_CHARACTERS,
    MOST_MESSAGE_CHARACTERS,
    MOST_WARNINGS,
    ReportWarning,
)

SPEED_OF_LIGHT_MPS = 299_792_458.0

Domain = Literal["range", "frequency", "raw"]
Vector = tuple[float, float, float]


def _check(name: str, value: float | None, low: float, high: float) -> None:
    """Refuse NaN, and values so far from any radar's that later arithmetic would overflow."""
    if value is not None and not low <= value <= high:
        raise InputError(f"{name} is {value}, but must be between {low:g} and {high:g}")


class Radar(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The radar's timing and geometry. ``range_start_m`` is the range of bin 0 after compression.

    Frames of ``frame_pulses`` start at multiples of that pulse index, ``frame_period_s`` apart.
    ``transmitters`` take turns evenly; the channels are each one's receivers, in the order of the turns.
    ``mounting_angle_deg`` is the azimuth of the direction of travel: 90 for an along-track array.
    """

    prf_hz: float
    carrier_hz: float
    range_start_m: float
    range_spacing_m: float
    platform_speed_mps: float | None = None
    phase_centers_m: tuple[float, ...] | None = None
    channels_aligned: bool | None = None
    doppler_centroid_hz: float | None = None
    frame_pulses: int | None = None
    frame_period_s: float | None = None
    transmitters: int | None = None
    mounting_angle_deg: float | None = None

    def __post_init__(self) -> None:
        _check("radar.prf_hz", self.prf_hz, 1e-3, 1e9)
        _check("radar.carrier_hz", self.carrier_hz, 1.0, 1e16)
        _check("radar.range_start_m", self.range_start_m, -1e10, 1e10)
        _check("radar.range_spacing_m", self.range_spacing_m, 1e-9, 1e7)
        _check("radar.platform_speed_mps", self.platform_speed_mps, 0.0, 1e5)
        _check("radar.doppler_centroid_hz", self.doppler_centroid_hz, -1e9, 1e9)
        _check("radar.frame_pulses", self.frame_pulses, 1, 2**31)
        _check("radar.frame_period_s", self.frame_period_s, 1e-9, 1e6)
        _check("radar.transmitters", self.transmitters, 1, 2**16)
        _check("radar.mounting_angle_deg", self.mounting_angle_deg, -360.0, 360.0)
        if (self.frame_period_s or math.inf) * self.prf_hz < 0.999 * (self.frame_pulses or 0):
            raise InputError(
                f"radar.frame_period_s is {self.frame_period_s:g}, which is too short for a frame of"
                f" {self.frame_pulses} pulses at radar.prf_hz = {self.prf_hz:g}"
            )
        if self.phase_centers_m is not None:
            structs.force_setattr(self, "phase_centers_m", tuple(map(float, self.phase_centers_m)))
            for centre in self.phase_centers_m:
                _check("radar.phase_centers_m", centre, -1e6, 1e6)

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_MPS / self.carrier_hz


class Waveform(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What range compression needs to know about the samples.

    ``phase_sign`` is the sign in an echo's phase, exp(±j4πR/λ); samples with +1 are conjugated first.
    ``centered`` says that zero delay belongs in the middle bin of ``frequency`` samples, as in phase
    history referred to a scene centre. The chirp is for ``raw`` samples; a down-chirp's bandwidth is
    negative. ``real_valued`` says that ``frequency`` samples have I alone, and so give half as many bins.
    """

    phase_sign: Literal[-1, 1] = -1
    centered: bool = False
    chirp_bandwidth_hz: float | None = None
    chirp_duration_s: float | None = None
    real_valued: bool = False

    def __post_init__(self) -> None:
        if self.phase_sign not in (-1, 1):
            raise InputError(f"waveform.phase_sign is {self.phase_sign}, but must be -1 or 1")
        _check("waveform.chirp_bandwidth_hz", self.chirp_bandwidth_hz, -1e12, 1e12)
        _check("waveform.chirp_duration_s", self.chirp_duration_s, 1e-12, 1e3)

    def chirp_samples(self, radar: Radar) -> int:
        """Return the chirp's length in samples, which lie one range bin apart."""
        if self.chirp_bandwidth_hz is None or self.chirp_duration_s is None:
            raise InputError("raw samples need waveform.chirp_bandwidth_hz and waveform.chirp_duration_s")
        return max(1, round(self.chirp_duration_s * SPEED_OF_LIGHT_MPS / (2 * radar.range_spacing_m)))


class Platform(Struct, frozen=True, kw_only=True):
    """Where the radar is and how it moves, in WGS 84 Earth-fixed coordinates."""

    position_ecef_m: Vector
    velocity_ecef_mps: Vector
    look: Literal["left", "right"]
    ground_height_m: float = 0.0

    def __post_init__(self) -> None:
        for name, limit in (("position_ecef_m", 1e9), ("velocity_ecef_mps", 1e5)):
            vector = tuple(map(float, getattr(self, name)))
            if len(vector) != 3 or not all(map(math.isfinite, vector)):
                raise InputError(f"platform.{name} must be three finite numbers")
            _check(f"the size of platform.{name}", math.hypot(*vector), 0.0, limit)
            structs.force_setattr(self, name, vector)
        if self.look not in ("left", "right"):
            raise InputError(f"platform.look is {self.look!r}, but must be 'left' or 'right'")
        _check("platform.ground_height_m", self.ground_height_m, -2e4, 1e5)

    def after(self, seconds: float) -> "Platform":
        """Return the state ``seconds`` later, flying straight on."""
        (x, y, z), (vx, vy, vz) = self.position_ecef_m, self.velocity_ecef_mps
        return structs.replace(self, position_ecef_m=(x + vx * seconds, y + vy * seconds, z + vz * seconds))


class Reference(Struct, frozen=True, kw_only=True):
    """The range to the point to which samples are motion-compensated, and its derivatives, positive opening.

    That range has been removed from the samples' phase and delay, so ``radar.range_start_m`` counts from it.
    """

    range_m: float
    range_rate_mps: float = 0.0
    range_acceleration_mps2: float = 0.0

    def __post_init__(self) -> None:
        _check("reference.range_m", self.range_m, -1e9, 1e9)
        _check("reference.range_rate_mps", self.range_rate_mps, -1e5, 1e5)
        _check("reference.range_acceleration_mps2", self.range_acceleration_mps2, -1e5, 1e5)

    def after(self, seconds: float) -> "Reference":
        """Return the state ``seconds`` later.

        A range that bends away follows the hyperbola of a straight track past a fixed point, and so holds for
        any length of time. Any other follows a parabola.
        """
        distance, rate, bend = self.range_m, self.range_rate_mps, self.range_acceleration_mps2
        if distance > 0 and bend > 0:
            speed_squared = rate**2 + distance * bend
            later = math.sqrt((distance + rate * seconds) ** 2 + distance * bend * seconds**2) or distance
            rate = (distance * rate + speed_squared * seconds) / later
            distance, bend = later, max(speed_squared - rate**2, 0.0) / later
        else:
            distance, rate = distance + (rate + bend * seconds / 2) * seconds, rate + bend * seconds
        return Reference(range_m=distance, range_rate_mps=rate, range_acceleration_mps2=bend)


def removed_doppler(radar: Radar, reference: Reference | None) -> float:
    """Return what motion compensation to ``reference`` has taken from every Doppler, in cycles a pulse."""
    return 0.0 if reference is None else -2 * reference.range_rate_mps / (radar.wavelength_m * radar.prf_hz)


class Shard(Struct, frozen=True, kw_only=True):
    """A part of a swath: the half-open span of bins in the samples, and the part of that which is reported.

    ``radar.range_start_m`` is still the range of the whole swath's bin 0.
    """

    held_bins: tuple[int, int]
    own_bins: tuple[int, int]
    swath_bins: int

    def __post_init__(self) -> None:
        (first, stop), (own_first, own_stop) = self.held_bins, self.own_bins
        if not 0 <= first <= own_first < own_stop <= stop <= self.swath_bins <= 2**24:
            raise InputError("a shard's own_bins must lie within its held_bins, and those within the swath")


class PulseBlock(Struct, frozen=True, kw_only=True, eq=False):
    """Consecutive pulses of one stream.

    ``samples`` is complex (pulse, channel, range), or int16 (pulse, channel, range, 2) holding I and Q.
    Other complex types become complex64; complex64 and int16 are not copied.

    A producer that has only some of the array's channels says which in ``channel_indices``, and gives
    ``total_channels``. ``radar`` still describes the whole array.

    ``navigation`` is best given from just before the block's first pulse to just after its last.

    ``warnings`` are the producer's own doubts about these pulses, which their reports repeat.
    """

    samples: AnyArray
    radar: Radar
    first_pulse: int = 0
    time_ns: int = 0
    stream: str = "radar"
    run: str = "0"
    domain: Domain = "range"
    waveform: Waveform = Waveform()
    platform: Platform | None = None
    reference: Reference | None = None
    sent_ns: int | None = None
    last: bool = False
    channel_indices: tuple[int, ...] | None = None
    total_channels: int | None = None
    shard: Shard | None = None
    navigation: Navigation | None = None
    warnings: tuple[ReportWarning, ...] = ()

    def __post_init__(self) -> None:
        samples = np.asarray(self.samples)
        if samples.dtype.kind == "c" and samples.ndim == 3:
            samples = samples.astype(np.complex64, copy=False)
        elif not (samples.dtype == np.int16 and samples.ndim == 4 and samples.shape[3] == 2):
            raise InputError(
                f"samples are {samples.dtype} {samples.shape}, but must be complex (pulse, channel, range)"
                " or int16 (pulse, channel, range, 2)"
            )
        structs.force_setattr(self, "samples", samples)
        if 0 in samples.shape[1:]:
            raise InputError(f"samples of shape {samples.shape} have no channels or no range bins")
        _check("first_pulse", self.first_pulse, 0, 2**62)
        _check("time_ns", self.time_ns, -(2**63), 2**63 - 1)
        if self.domain not in ("range", "frequency", "raw"):
            raise InputError(f"domain is {self.domain!r}, but must be 'range', 'frequency' or 'raw'")
        self._check_subset()
        if self.warnings:
            _check_warnings(self.warnings)
        if self.navigation is not None and self.platform is None:
            raise InputError("navigation needs a platform too, for the look side and the ground's height")
        if self.navigation is not None and len(self.navigation.time_ns) > MOST_SAMPLES:
            raise InputError(
                f"a block may have {MOST_SAMPLES} navigation samples; send fewer, or shorter blocks"
            )
        if self.shard and (self.domain != "range" or samples.shape[2] != len(range(*self.shard.held_bins))):
            raise InputError(f"a shard's samples must be the range-compressed bins {self.shard.held_bins}")
        centres, channels = self.radar.phase_centers_m, self.array_channels
        if centres is not None and len(centres) != channels:
            raise InputError(f"radar.phase_centers_m has {len(centres)} entries for {channels} channels")
        if channels % (self.radar.transmitters or 1):
            raise InputError(
                f"{channels} channels cannot be shared by radar.transmitters = {self.radar.transmitters}"
            )
        if self.waveform.real_valued and (
            self.domain != "frequency" or self.waveform.centered or not self.range_bins
        ):
            raise InputError(
                "waveform.real_valued is for two or more 'frequency' samples that are not centered"
            )
        if self.range_bins < 1:
            raise InputError(f"the chirp is longer than a pulse's {samples.shape[2]} samples")

    def _check_subset(self) -> None:
        indices, total = self.channel_indices, self.total_channels
        if indices is None and total is None:
            return
        if indices is None or total is None:
            raise InputError("channel_indices and total_channels go together; give both or neither")
        _check("total_channels", total, 1, 2**16)
        indices = _distinct_channels(indices, total)
        if len(indices) != self.channels:
            raise InputError(f"{len(indices)} channel indices are given for {self.channels} channel(s)")
        structs.force_setattr(self, "channel_indices", indices)

    def select(self, channels: Iterable[int]) -> "PulseBlock":
        """Return a block of only these channels, as one of several producers of a stream would send it."""
        held = self.channel_indices or range(self.channels)
        wanted = _distinct_channels(channels, self.array_channels)
        if not set(wanted) <= set(held):
            raise InputError(f"the block holds channels {list(held)}, not all of {list(wanted)}")
        samples = self.samples[:, [held.index(channel) for channel in wanted]]
        return structs.replace(
            self, samples=samples, channel_indices=wanted, total_channels=self.array_channels
        )

    @property
    def array_channels(self) -> int:
        """The number of channels in the stream, of which this block may hold only some."""
        return self.total_channels or self.channels

    @property
    def pulses(self) -> int:
        return int(self.samples.shape[0])

    @property
    def channels(self) -> int:
        return int(self.samples.shape[1])

    @property
    def range_bins(self) -> int:
        """The number of range bins after compression: a matched filter keeps only whole echoes."""
        if self.waveform.real_valued:
            return int(self.samples.shape[2]) // 2
        lost = self.waveform.chirp_samples(self.radar) - 1 if self.domain == "raw" else 0
        return int(self.samples.shape[2]) - lost


def _check_warnings(warnings: tuple[ReportWarning, ...]) -> None:
    if len(warnings) > MOST_WARNINGS or any(
        len(each.code) > MOST_CODE_CHARACTERS or len(each.message) > MOST_MESSAGE_CHARACTERS
        for each in warnings
    ):
        raise InputError(
            f"a block may have {MOST_WARNINGS} warnings, with codes of {MOST_CODE_CHARACTERS} characters and"
            f" messages of {MOST_MESSAGE_CHARACTERS}"
        )


def _distinct_channels(channels: Iterable[int], total: int) -> tuple[int, ...]:
    indices = tuple(channels)
    if not indices or len(set(indices)) < len(indices) or any(index not in range(total) for index in indices):
        raise InputError(f"channel indices {list(indices)} must be different numbers from 0 to {total - 1}")
    return tuple(map(int, indices))


def as_complex(samples: AnyArray) -> ComplexArray:
    """Return a block's samples as complex64 (pulse, channel, range), converting int16 pairs."""
    if samples.dtype.kind == "c":
        return samples
    return np.ascontiguousarray(samples, dtype=np.float32).view(np.complex64)[..., 0]
