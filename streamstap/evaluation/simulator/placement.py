"""Where the scene lies on the Earth."""

import math

import numpy as np
from msgspec import structs

from streamstap.evaluation.simulator.scene import Scene
from streamstap.geometry.geolocation import ground_places
from streamstap.geometry.track import LevelTrack
from streamstap.geometry.wgs84 import Geodetic, Place, east_north_up, geodetic
from streamstap.model.arrays import FloatArray
from streamstap.model.pulses import Platform


class Flight:
    """The platform's path round the Earth, and the places that it looks at."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        start = Geodetic(scene.latitude_deg, scene.longitude_deg, scene.ground_height_m + scene.altitude_m)
        self._track = LevelTrack(start, scene.heading_deg)

    def platform(self, time_s: float) -> Platform:
        return self._platform(time_s, self._scene.platform_speed_mps)

    def frame(self, time_s: float) -> tuple[FloatArray, FloatArray]:
        """Return the track's Earth-fixed position, and the World's (3, 3) axes there."""
        position_m, forward = self._track.at(self._scene.platform_speed_mps * time_s)
        right = np.cross(forward, east_north_up(geodetic(position_m).place)[2])
        return position_m, np.array(
            [forward, right if self._scene.look == "right" else -right, np.cross(right, forward)]
        )

    def locate(self, time_s: float, ahead_m: float, across_m: float, height_m: float = 0.0) -> Place | None:
        """Return where a place in the slant plane meets ground raised by ``height_m``; None if it misses."""
        seen = np.array([[math.hypot(ahead_m, across_m), math.atan2(ahead_m, across_m)]])
        # Only the direction of flight matters here, and a radar that stands still has one too.
        platform = self._platform(time_s, 1.0)
        platform = structs.replace(platform, ground_height_m=platform.ground_height_m + height_m)
        return next(iter(ground_places(platform, seen)), None)

    def _platform(self, time_s: float, speed_mps: float) -> Platform:
        position_m, forward = self._track.at(self._scene.platform_speed_mps * time_s)
        return Platform(
            position_ecef_m=tuple(position_m),
            velocity_ecef_mps=tuple(forward * speed_mps),
            look=self._scene.look,
            ground_height_m=self._scene.ground_height_m,
        )
