"""The platform's track over the Earth."""

import math

import numpy as np
from msgspec import Struct

from streamstap.geometry import wgs84
from streamstap.model.arrays import FloatArray
from streamstap.model.pulses import Platform


class Sensor(Struct, frozen=True):
    """A platform's state on WGS 84. The track is clockwise from true north."""

    place: wgs84.Place
    height_m: float
    track_deg: float
    ground_speed_mps: float
    climb_mps: float


def sensor_state(platform: Platform) -> Sensor:
    """Return an Earth-fixed state in the terms of a map."""
    here = wgs84.geodetic(platform.position_ecef_m)
    east, north, up = (wgs84.east_north_up(here.place) @ platform.velocity_ecef_mps).tolist()
    return Sensor(
        here.place, here.height_m, math.degrees(math.atan2(east, north)), math.hypot(east, north), up
    )


class LevelTrack:
    """A track that holds its height, since a straight line would leave the ground behind within the hour."""

    def __init__(self, start: wgs84.Geodetic, course_deg: float) -> None:
        self._height_m = start.height_m
        east, north, self._up = wgs84.east_north_up(start.place)
        prime_m = wgs84.SEMI_MAJOR_M / math.sqrt(1 - wgs84.ECCENTRICITY_SQUARED * self._up[2] ** 2)
        meridian_m = (1 - wgs84.ECCENTRICITY_SQUARED) * prime_m**3 / wgs84.SEMI_MAJOR_M**2
        # How the vertical turns for each metre flown, from the two radii of curvature.
        turn = math.cos(math.radians(course_deg)) * north / (meridian_m + start.height_m)
        turn += math.sin(math.radians(course_deg)) * east / (prime_m + start.height_m)
        self._rad_per_m = float(np.linalg.norm(turn))
        self._toward = turn / self._rad_per_m

    def at(self, flown_m: float) -> tuple[FloatArray, FloatArray]:
        """Return the Earth-fixed position and the unit vector along the track."""
        verticals = (
            math.cos(angle) * self._up + math.sin(angle) * self._toward
            for angle in self._rad_per_m * (flown_m + np.array([-100.0, 0.0, 100.0]))
        )
        behind, here, ahead = (wgs84.earth_fixed(wgs84.place_under(up), self._height_m) for up in verticals)
        return here, (ahead - behind) / np.linalg.norm(ahead - behind)
