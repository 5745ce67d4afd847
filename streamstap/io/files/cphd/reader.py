"""A CPHD file as pulse blocks of range bins.

With a fixed scene reference point the samples stay compensated, and each block says to which range. A point
that moves is no piece of ground, so its compensation is undone and the blocks are those of a plain radar.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec import Struct, structs

from streamstap.io.files.cphd import geometry, resample
from streamstap.io.files.cphd.container import Container, read_container
from streamstap.io.files.cphd.survey import Survey, added_delay, survey
from streamstap.io.files.cphd.timing import REACH, Stretch
from streamstap.io.recording import Description, Recording
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.config import Config, Window
from streamstap.model.navigation import SAMPLES_AFTER, SAMPLES_BEFORE, Navigation
from streamstap.model.platform_config import PlatformConfig
from streamstap.model.pulses import SPEED_OF_LIGHT_MPS, Platform, PulseBlock, Radar, Reference, Waveform

# A block's state is carried on in a straight line, so it must be renewed often on a curved path.
_STATE_PULSES = 256
_NAVIGATION_HZ = 100.0
PIECE_SAMPLES = 1 << 19  # of one channel, resampled at a time


class _State(NamedTuple):
    time_ns: int
    radar: Radar
    platform: Platform
    reference: Reference | None


class CphdRecording(Struct, frozen=True, kw_only=True):
    container: Container
    survey: Survey
    window: Window
    doppler_centroid_hz: float | None
    ground_height_m: float | None  # the user's, in place of the reference surface's

    @property
    def description(self) -> Description:
        stretches = self.survey.timing.stretches
        state = self._state(stretches[0], 0)
        return Description(
            pulses=sum(stretch.pulses for stretch in stretches),
            channels=len(self.container.channels),
            samples_per_pulse=self.survey.grid.bins,
            radar=state.radar,
            domain="range",
            waveform=Waveform(),
            platform=state.platform,
            reference=state.reference,
            start_time_ns=state.time_ns,
        )

    def blocks(self, block_pulses: int, *, stream: str, run: str) -> Iterator[PulseBlock]:
        stretches = self.survey.timing.stretches
        widest = max(channel.signal.shape[1] for channel in self.container.channels)
        most = min(_STATE_PULSES, max(2 * REACH, PIECE_SAMPLES // widest))
        block_pulses = min(block_pulses, most)
        piece_pulses = most - most % block_pulses
        for stretch in stretches:
            for first in range(0, stretch.pulses, block_pulses):
                state, within = self._state(stretch, first), first % piece_pulses
                if within == 0:
                    piece = self._piece(
                        stretch, first, min(piece_pulses, stretch.pulses - first), state.radar
                    )
                yield PulseBlock(
                    samples=piece[within : within + block_pulses],
                    radar=state.radar,
                    first_pulse=stretch.first_pulse + first,
                    time_ns=state.time_ns,
                    stream=stream,
                    run=run,
                    domain="range",
                    platform=state.platform,
                    reference=state.reference,
                    navigation=self._navigation(stretch, first, min(first + block_pulses, stretch.pulses)),
                    last=stretch is stretches[-1] and first + block_pulses >= stretch.pulses,
                )

    def _state(self, stretch: Stretch, pulse: int) -> _State:
        timing, grid, point, centres = self.survey
        low, high = max(0, pulse - _STATE_PULSES // 2), min(stretch.pulses, pulse + _STATE_PULSES // 2)
        origin = stretch.first_vectors[0]
        vectors = self.container.channels[0].vectors(origin + low, origin + high)
        platform, reference = geometry.state_at(vectors, pulse - low)
        if self.ground_height_m is not None:
            platform = structs.replace(platform, ground_height_m=self.ground_height_m)
        elif self.container.surface is not None:
            height_m = geometry.surface_height_m(self.container.surface, vectors["SRPPos"][pulse - low])
            platform = structs.replace(platform, ground_height_m=round(height_m, 3))
        centroid_hz = self.doppler_centroid_hz
        if point is None and centroid_hz is None:  # a moving SRP follows the beam
            centroid_hz = -2 * reference.range_rate_mps * grid.carrier_hz / SPEED_OF_LIGHT_MPS
        radar = Radar(
            prf_hz=timing.prf_hz,
            carrier_hz=grid.carrier_hz,
            range_start_m=grid.first_delay_s * SPEED_OF_LIGHT_MPS / 2,
            range_spacing_m=SPEED_OF_LIGHT_MPS / (2 * grid.bandwidth_hz),
            platform_speed_mps=math.hypot(*platform.velocity_ecef_mps),
            phase_centers_m=centres,
            doppler_centroid_hz=centroid_hz,
        )
        sent_s = timing.start_s + (stretch.first_pulse + pulse) / timing.prf_hz
        time_ns = self.container.start_time_ns + round(
            (sent_s + reference.range_m / SPEED_OF_LIGHT_MPS) * 1e9
        )
        return _State(time_ns, radar, platform, None if point is None else reference)

    def _navigation(self, stretch: Stretch, first: int, stop: int) -> Navigation:
        """Return the positions of every so many pulses, from just before a span of them to just after it."""
        stride = math.ceil(self.survey.timing.prf_hz / _NAVIGATION_HZ)
        low = max((-(-first // stride) - SAMPLES_BEFORE) * stride, 0)
        high = min(((stop - 1) // stride + SAMPLES_AFTER) * stride + 1, stretch.pulses)
        furthest = int(np.abs(self.survey.phase_centers_m).argmax())
        first_track, other_track = (
            geometry.track_of(self.container.channels[it].vectors(start + low, start + high)[::stride])
            for it, start in ((it, stretch.first_vectors[it]) for it in (0, furthest))
        )
        times_ns = [self.container.start_time_ns + round(it * 1e9) for it in first_track.time_s.tolist()]
        return geometry.navigation_of(times_ns, first_track, other_track)

    def _piece(self, stretch: Stretch, first: int, pulses: int, radar: Radar) -> ComplexArray:
        """Return (pulse, channel, range) samples, with every channel at the first one's times."""
        timing, grid, point, _ = self.survey
        centroid = (radar.doppler_centroid_hz or 0.0) / radar.prf_hz if point is None else 0.0
        piece = np.empty((pulses, len(timing.lags), grid.bins), np.complex64)
        with np.errstate(invalid="ignore", over="ignore"):  # the processor reports a pulse that is not finite
            for index, lag in enumerate(timing.lags):
                start, reach = stretch.first_vectors[index] + first, REACH if lag else 0
                vectors = range(start - reach, start + pulses + reach)
                values = range_profiles(self.container, index, vectors, (grid, point), self.window)
                piece[:, index] = resample.between_vectors(values, lag, centroid, reach) if lag else values
        piece.flags.writeable = False
        return piece


def range_profiles(
    container: Container,
    index: int,
    vectors: range,
    axis: tuple[resample.Grid, FloatArray | None],
    window: Window,
) -> ComplexArray:
    """Return a channel's (vector, bin) samples. ``axis`` is a grid, and the point of its zero delay."""
    channel = container.channels[index]
    parameters, values = (
        channel.vectors(vectors.start, vectors.stop),
        channel.samples(vectors.start, vectors.stop),
    )
    if container.sign == 1:
        values = values.conj()
    start, step = parameters["SC0"][:, None], parameters["SCSS"][:, None]
    if container.domain == "FX":
        spectra = resample.Spectra(values, start, step)
    else:
        spectra = resample.from_delays(
            values, start, step, (parameters["FX1"] + parameters["FX2"])[:, None] / 2
        )
    return resample.onto_grid(spectra, added_delay(parameters, axis[1])[:, None], axis[0], window)


def stated_ground_height_m(config: Config) -> float | None:
    """Return the user's height, which replaces the file's. A whole [platform] has 0 if it states none."""
    if config.platform:
        return config.platform.ground_height_m or None
    return (config.unplaced_platform or PlatformConfig()).ground_height_m


def cphd_recording(path: Path, config: Config) -> Recording:
    container = read_container(path, config.file.variable)
    recording = CphdRecording(
        container=container,
        survey=survey(path.name, container),
        window=config.compression.window,
        doppler_centroid_hz=config.radar.doppler_centroid_hz,
        ground_height_m=stated_ground_height_m(config),
    )
    _ = recording.description  # its checks run now, before a command compiles kernels or waits for a node
    return recording
