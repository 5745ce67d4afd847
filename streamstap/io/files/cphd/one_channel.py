"""A CPHD file's first channel, for an image. Each vector has its position, so the timing may be uneven."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from streamstap.geometry import wgs84
from streamstap.imaging.grid import Frame, east_north_frame
from streamstap.imaging.profiles import Aperture, Profiles, doppler_of
from streamstap.io.files.cphd import geometry
from streamstap.io.files.cphd.container import read_container, usable
from streamstap.io.files.cphd.reader import PIECE_SAMPLES, range_profiles, stated_ground_height_m
from streamstap.io.files.cphd.survey import common_grid, times_and_point
from streamstap.model.arrays import FloatArray
from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.pulses import SPEED_OF_LIGHT_MPS

_MOST_VECTORS = 256


class CphdChannel:
    """``point_m`` is the scene reference point (SRP), if that is fixed."""

    def __init__(self, path: Path, config: Config) -> None:
        self._container, self._config = read_container(path, config.file.variable, first_only=True), config
        self.listed_channels, self._channel = self._container.listed_channels, self._container.channels[0]
        times_s, self.point_m = times_and_point(path.name, self._channel)
        good = np.flatnonzero(np.isfinite(times_s))
        if len(good) < 2:
            raise InputError(f"{path.name} has {len(good)} usable vectors, and an image needs at least two")
        self._period_s = float(np.median(np.diff(times_s[good]) / np.diff(good)))
        self.pulses, self._middle = len(times_s), int(good[len(good) // 2])
        self._grid = common_grid(path.name, self._container, self.point_m)

    def frame(self) -> Frame:
        """Return the file's own axes on its reference surface, under the SRP of the middle vector."""
        point_m = np.array(self._channel.vectors(self._middle, self._middle + 1)["SRPPos"][0], float)
        surface, stated_m = self._container.surface, stated_ground_height_m(self._config)
        here = wgs84.geodetic(point_m)
        height_m = geometry.surface_height_m(surface, point_m) if surface else here.height_m
        frame = east_north_frame(wgs84.earth_fixed(here.place, height_m if stated_m is None else stated_m))
        if surface is None or surface.x_axis is None:
            return frame
        up, normal = frame.axes[2], np.array(surface.normal or frame.axes[2])
        planar = stated_m is None and self._config.terrain.file is None and surface.normal is not None
        planar = planar and abs(normal @ up) > 0.5 * np.linalg.norm(normal)
        up = normal / np.linalg.norm(normal) * np.sign(normal @ up) if planar else up
        y_axis = np.cross(up, surface.x_axis)
        if not np.linalg.norm(y_axis) > 0.1:
            return frame
        y_axis /= np.linalg.norm(y_axis)
        return Frame(frame.origin_m, np.array([np.cross(y_axis, up), y_axis, up]), planar=bool(planar))

    def profiles(self) -> Iterator[Profiles]:
        """Yield every vector. One that is flagged, or has parameters that are not finite, lies at NaN."""
        grid, step = self._grid, min(math.ceil(PIECE_SAMPLES / self._channel.signal.shape[1]), _MOST_VECTORS)
        for first in range(0, self.pulses, step):
            span, window = range(first, min(first + step, self.pulses)), self._config.compression.window
            with np.errstate(all="ignore"):
                lines = range_profiles(self._container, 0, span, (grid, self.point_m), window)
                aperture = self._aperture(span)
            spacing_m, wavelength_m = (
                SPEED_OF_LIGHT_MPS / (2 * grid.bandwidth_hz),
                SPEED_OF_LIGHT_MPS / grid.carrier_hz,
            )
            yield Profiles(lines[None], aperture, spacing_m, wavelength_m, np.ones(len(span)))

    def _aperture(self, span: range) -> Aperture:
        vectors = self._channel.vectors(span.start, span.stop)
        track, points_m = geometry.track_of(vectors), vectors["SRPPos"]
        antennas_m = np.where(usable(vectors)[:, None], track.position_m, np.nan)
        steps_m, right = track.velocity_mps * self._period_s, np.cross(track.velocity_mps, antennas_m)
        removed_m: FloatArray = np.zeros(len(span))
        if self.point_m is not None:
            removed_m = np.linalg.norm(antennas_m - self.point_m, axis=1)
        centroids = doppler_of(points_m, antennas_m, steps_m, SPEED_OF_LIGHT_MPS / self._grid.carrier_hz)
        if (given_hz := self._config.radar.doppler_centroid_hz) is not None:
            centroids[:] = given_hz * self._period_s
        sides = np.sign(np.vecdot(right, points_m - antennas_m)) / np.linalg.norm(right, axis=1)
        start_m = removed_m + self._grid.first_delay_s * SPEED_OF_LIGHT_MPS / 2
        return Aperture(antennas_m, steps_m, right * sides[:, None], start_m, removed_m, centroids)
