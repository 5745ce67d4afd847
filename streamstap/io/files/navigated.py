"""A recording with the samples of a navigation file in its blocks."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import structlog
from msgspec import structs

from streamstap.geometry import wgs84
from streamstap.geometry.terrain_source import open_terrain
from streamstap.io.files.navigation_csv import Columns, read_navigation
from streamstap.io.recording import Description, Recording, SplittableRecording
from streamstap.model.arrays import FloatArray
from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.frames import seconds_between
from streamstap.model.navigation import MOST_SAMPLES, SAMPLES_AFTER, SAMPLES_BEFORE, Navigation
from streamstap.model.platform_config import PlatformConfig
from streamstap.model.pulses import Platform, PulseBlock, Shard

MOST_RATE_HZ = 250.0  # a faster file is thinned, since its path is smoothed to a few hertz anyway
_MOST_CRAB_DEG = 30.0


class NavigatedRecording:
    def __init__(self, inner: Recording, columns: Columns, mounting: dict[str, Any]) -> None:
        """``mounting`` is the platform's look side and ground height."""
        self._inner, self._mounting, whole = inner, mounting, inner.description
        stride = max(int(np.ceil(1e9 / MOST_RATE_HZ / np.median(np.diff(columns["time_ns"])) - 0.01)), 1)
        kept = np.union1d(
            np.arange(0, len(columns["time_ns"]) - 1 - stride // 2, stride), [0, len(columns["time_ns"]) - 1]
        ).astype(int)
        self.columns = columns = {name: column[kept] for name, column in columns.items()}
        self.times_s = (columns["time_ns"].astype(object) - whole.start_time_ns).astype(float) / 1e9
        self._positions_m = wgs84.earth_fixed_rows(
            columns["latitude_deg"], columns["longitude_deg"], columns["height_m"]
        )
        self.velocities_mps: FloatArray = np.gradient(self._positions_m, self.times_s, axis=0)

    @property
    def description(self) -> Description:
        return structs.replace(self._inner.description, platform=self._platform(0.0))

    @property
    def splittable(self) -> bool:
        return isinstance(self._inner, SplittableRecording) and self._inner.splittable

    def blocks(
        self, block_pulses: int, *, stream: str, run: str, shard: Shard | None = None
    ) -> Iterator[PulseBlock]:
        whole, times_ns, more = (
            self._inner.description,
            self.columns["time_ns"],
            {"shard": shard} if shard else {},
        )
        most_pulses = max(int(whole.radar.prf_hz * MOST_SAMPLES / 2 * np.median(np.diff(self.times_s))), 1)
        for block in self._inner.blocks(min(block_pulses, most_pulses), stream=stream, run=run, **more):
            last_pulse = block.first_pulse + block.pulses - 1
            end_ns = block.time_ns + round(seconds_between(block.radar, block.first_pulse, last_pulse) * 1e9)
            first = max(int(times_ns.searchsorted(block.time_ns)) - SAMPLES_BEFORE, 0)
            stop = min(int(times_ns.searchsorted(end_ns, "right")) + SAMPLES_AFTER, first + MOST_SAMPLES)
            navigation = Navigation(
                **{name: column[first:stop].tolist() for name, column in self.columns.items()}
            )
            platform = self._platform((block.time_ns - whole.start_time_ns) / 1e9)
            yield structs.replace(block, platform=platform, navigation=navigation)

    def _platform(self, time_s: float) -> Platform:
        """Return a rough state. The processor fits its own to the samples."""
        at = min(int(self.times_s.searchsorted(time_s)), len(self.times_s) - 1)
        velocity_mps = self.velocities_mps[at].clip(-5e4, 5e4)
        position_m = self._positions_m[at] + velocity_mps * np.clip(time_s - self.times_s[at], -1e3, 1e3)
        return Platform(
            position_ecef_m=tuple(position_m), velocity_ecef_mps=tuple(velocity_mps), **self._mounting
        )


def with_navigation(recording: Recording, path: Path, config: Config) -> NavigatedRecording:
    """Return the recording with a navigation file, unless that cannot be this flight's."""
    whole, table = recording.description, config.unplaced_platform or PlatformConfig()
    known = config.platform or whole.platform
    look = table.look or (known and known.look)
    if not look:
        raise InputError('file.navigation needs platform.look, "left" or "right"')
    ground_m = (
        table.ground_height_m
        if table.ground_height_m is not None
        else known.ground_height_m
        if known
        else 0.0
    )
    navigated = NavigatedRecording(
        recording, read_navigation(path, whole.start_time_ns), {"look": look, "ground_height_m": ground_m}
    )
    during = _during(path, navigated.times_s, seconds_between(whole.radar, 0, whole.pulses - 1))
    columns = {name: column[during] for name, column in navigated.columns.items()}
    _check_speed(path, columns, navigated.velocities_mps[during], whole)
    _check_heading(path, columns, navigated.velocities_mps[during])
    terrain = open_terrain(config.terrain)
    _check_height(
        path,
        float(np.median(columns["height_m"])) - max(ground_m, terrain.typical_m if terrain else ground_m),
        whole,
    )
    return navigated


def _during(path: Path, times_s: FloatArray, duration_s: float) -> slice:
    """Return the samples of the recording's time, if they cover it."""
    slack_s = float(np.median(np.diff(times_s)))
    if times_s[0] > 1.01 * slack_s or times_s[-1] < duration_s - 1.01 * slack_s:
        raise InputError(
            f"{path} does not cover the recording: it runs from {times_s[0]:.3f} to {times_s[-1]:.3f} s after"
            f" the first pulse, and the pulses last {duration_s:.3f} s. time_s counts from the first pulse;"
            " time_ns needs file.start_time_ns unless the recording has times of its own"
        )
    return slice(max(int(times_s.searchsorted(0.0)) - 1, 0), int(times_s.searchsorted(duration_s)) + 1)


def _check_speed(path: Path, columns: Columns, velocities_mps: FloatArray, whole: Description) -> None:
    speed_mps, stated_mps = (
        float(np.median(np.linalg.norm(velocities_mps, axis=1))),
        whole.radar.platform_speed_mps,
    )
    small = (
        np.abs(columns["latitude_deg"]).max() <= np.pi / 2
        and np.abs(columns["longitude_deg"]).max() <= 2 * np.pi
    )
    if stated_mps and not 0.75 < speed_mps / stated_mps < 1.33:
        cause = (
            "its latitudes and longitudes look like radians"
            if small and speed_mps < stated_mps / 5
            else "check its units"
        )
        raise InputError(
            f"{path} gives a speed of {speed_mps:.3g} m/s, but radar.platform_speed_mps is"
            f" {stated_mps:g}; {cause}"
        )
    if small and stated_mps is None:
        structlog.get_logger().warning(
            "the latitudes and longitudes look like radians, but are read as degrees", file=str(path)
        )


def _check_heading(path: Path, columns: Columns, velocities_mps: FloatArray) -> None:
    if "heading_deg" not in columns or np.median(np.linalg.norm(velocities_mps, axis=1)) < 1:
        return
    course_deg = wgs84.heading_and_pitch_deg(
        columns["latitude_deg"], columns["longitude_deg"], velocities_mps
    )[0]
    crab_deg, if_radians = (
        float(np.median(np.abs((heading - course_deg + 180) % 360 - 180)))
        for heading in (columns["heading_deg"], np.degrees(columns["heading_deg"]))
    )
    if (
        np.abs(columns["heading_deg"]).max() <= 2 * np.pi
        and if_radians < _MOST_CRAB_DEG
        and crab_deg > max(12, 2 * if_radians)
    ):
        raise InputError(f"the headings in {path} look like radians: only then do they follow its course")
    if crab_deg > _MOST_CRAB_DEG:
        raise InputError(
            f"the headings in {path} lie {crab_deg:.0f} degrees off its course, so the channels would not"
            " lie along the track; give the heading of the line of phase centres, clockwise from true north"
        )


def _check_height(path: Path, altitude_m: float, whole: Description) -> None:
    radar = whole.radar
    far_m = radar.range_start_m + radar.range_spacing_m * whole.samples_per_pulse
    far_m += whole.reference.range_m if whole.reference else 0.0
    if altitude_m > far_m:
        raise InputError(
            f"{path} puts the radar {altitude_m:.0f} m over the ground, so the swath, which ends at"
            f" {far_m:.0f} m, would miss the ground; height_m may be in feet, or"
            " platform.ground_height_m missing"
        )
