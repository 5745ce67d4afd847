"""Outlines of ground, measured on a sphere. That is good to 0.6%, so targets are never placed with it."""

import math
from collections.abc import Sequence

from msgspec import Struct

from streamstap.geometry.wgs84 import Place

MEAN_RADIUS_M = 6_371_008.8


def _polar(origin: Place, place: Place) -> tuple[float, float]:
    """Return the distance in metres and the bearing in radians along the great circle."""
    start, end, turn = map(math.radians, (origin[0], place[0], place[1] - origin[1]))
    east = math.cos(end) * math.sin(turn)
    north = math.cos(start) * math.sin(end) - math.sin(start) * math.cos(end) * math.cos(turn)
    up = math.sin(start) * math.sin(end) + math.cos(start) * math.cos(end) * math.cos(turn)
    return MEAN_RADIUS_M * math.atan2(math.hypot(east, north), up), math.atan2(east, north)


def _travel(origin: Place, distance_m: float, bearing_rad: float) -> Place:
    start, arc = math.radians(origin[0]), distance_m / MEAN_RADIUS_M
    east, north = math.sin(arc) * math.sin(bearing_rad), math.sin(arc) * math.cos(bearing_rad)
    outward = math.cos(arc) * math.cos(start) - north * math.sin(start)
    polar = math.cos(arc) * math.sin(start) + north * math.cos(start)
    latitude = math.atan2(polar, math.hypot(outward, east))
    return math.degrees(latitude), origin[1] + math.degrees(math.atan2(east, outward))


class Sector(Struct, frozen=True):
    """The ground between two distances and two bearings from the point below the platform."""

    origin: Place
    near_m: float
    far_m: float
    bearing_rad: float
    half_angle_rad: float

    @classmethod
    def around(cls, origin: Place, places: Sequence[Place]) -> "Sector":
        distances, bearings = zip(*(_polar(origin, place) for place in places), strict=True)
        mean = math.atan2(sum(map(math.sin, bearings)), sum(map(math.cos, bearings)))
        turns = [math.remainder(bearing - mean, math.tau) for bearing in bearings]
        left, right = min(turns), max(turns)
        return cls(origin, min(distances), max(distances), mean + (left + right) / 2, (right - left) / 2)

    @property
    def centre(self) -> Place:
        return _travel(self.origin, (self.near_m + self.far_m) / 2, self.bearing_rad)

    @property
    def corners(self) -> list[Place]:
        """The rectangle around the sector, clockwise from the near left."""
        back_m = min(radius * math.cos(self.half_angle_rad) for radius in (self.near_m, self.far_m))
        side_m = self.far_m * math.sin(min(self.half_angle_rad, math.pi / 2))
        offsets = (back_m, -side_m), (self.far_m, -side_m), (self.far_m, side_m), (back_m, side_m)
        return [
            _travel(self.origin, math.hypot(ahead, right), self.bearing_rad + math.atan2(right, ahead))
            for ahead, right in offsets
        ]
