"""Where the scene lies on the Earth (WGS 84).

The platform holds its height, since a straight line would leave the ground behind within the hour.
"""

import math

import numpy as np

from streamstap.arrays import FloatArray
from streamstap.feeds.simulator.scene import Scene
from streamstap.pulses import ECCENTRICITY_SQUARED, SEMI_MAJOR_M, Platform


def _prime_vertical_m(sine_latitude: float) -> float:
    return SEMI_MAJOR_M / math.sqrt(1 - ECCENTRICITY_SQUARED * sine_latitude**2)


def _position(up: FloatArray, height_m: float) -> FloatArray:
    """Return the Earth-fixed position at a height over the place whose vertical is ``up``."""
    radii_m = _prime_vertical_m(up[2]) * np.array([1, 1, 1 - ECCENTRICITY_SQUARED])
    position_m: FloatArray = up * (radii_m + height_m)
    return position_m


def _vertical(position_m: FloatArray) -> tuple[FloatArray, float]:
    """Return the vertical through an Earth-fixed position, and the position's height."""
    up = position_m / np.linalg.norm(position_m)
    for _ in range(5):  # each pass gains two digits
        up = position_m + np.array([0, 0, ECCENTRICITY_SQUARED * _prime_vertical_m(up[2]) * up[2]])
        up /= np.linalg.norm(up)
    return up, float((position_m - _position(up, 0.0)) @ up)


class Flight:
    """The platform's path round the Earth, and the places that it looks at."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._height_m = scene.ground_height_m + scene.altitude_m
        latitude, longitude, heading = np.radians(
            [scene.latitude_deg, scene.longitude_deg, scene.heading_deg]
        )
        east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
        self._up = np.array([np.cos(latitude) * east[1], -np.cos(latitude) * east[0], np.sin(latitude)])
        prime_m = _prime_vertical_m(self._up[2])
        meridian_m = (1 - ECCENTRICITY_SQUARED) * prime_m**3 / SEMI_MAJOR_M**2
        turn = np.cos(heading) * np.cross(self._up, east) / (meridian_m + self._height_m)
        turn += np.sin(heading) * east / (prime_m + self._height_m)
        self._rad_per_m = float(np.linalg.norm(turn))
        self._toward = turn / self._rad_per_m

    def platform(self, time_s: float) -> Platform:
        position_m, forward = self._state(time_s)
        return Platform(
            position_ecef_m=tuple(position_m),
            velocity_ecef_mps=tuple(forward * self._scene.platform_speed_mps),
            look=self._scene.look,
            ground_height_m=self._scene.ground_height_m,
        )

    def locate(self, time_s: float, ahead_m: float, across_m: float) -> tuple[float, float] | None:
        """Return the latitude and longitude of a place in the slant plane; None if it misses the ground."""
        scene = self._scene
        if across_m <= scene.altitude_m:
            return None
        position_m, forward = self._state(time_s)
        down = -_vertical(position_m)[0]
        side = np.cross(down, forward) * (1 if scene.look == "right" else -1)
        dip = math.asin(scene.altitude_m / across_m)
        for _ in range(20):  # Newton's method on the angle below the horizontal
            sine, cosine = math.sin(dip), math.cos(dip)
            up, height_m = _vertical(
                position_m + ahead_m * forward + across_m * (cosine * side + sine * down)
            )
            if abs(height_m - scene.ground_height_m) < 1e-3:
                latitude = math.atan2(up[2], math.hypot(up[0], up[1]))
                return math.degrees(latitude), math.degrees(math.atan2(up[1], up[0]))
            dip -= (height_m - scene.ground_height_m) / (across_m * float((cosine * down - sine * side) @ up))
        return None

    def _state(self, time_s: float) -> tuple[FloatArray, FloatArray]:
        """Return the position and the unit vector along the track."""
        flown_m = self._scene.platform_speed_mps * time_s
        behind, here, ahead = (
            _position(math.cos(angle) * self._up + math.sin(angle) * self._toward, self._height_m)
            for angle in self._rad_per_m * (flown_m + np.array([-100.0, 0.0, 100.0]))
        )
        return here, (ahead - behind) / np.linalg.norm(ahead - behind)
