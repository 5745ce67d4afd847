"""A local frame: the plane that touches WGS 84 at one place, and the ground beneath its points."""

import math

import numpy as np

from streamstap.geometry import wgs84
from streamstap.model.arrays import FloatArray

_AXES_M = np.array([wgs84.SEMI_MAJOR_M, wgs84.SEMI_MAJOR_M, wgs84.SEMI_MINOR_M])


class Plane:
    """The plane that touches WGS 84 below an Earth-fixed position: x is east and y is north."""

    def __init__(self, position_m: FloatArray) -> None:
        self.origin_deg = wgs84.geodetic(position_m).place
        self.origin_m = wgs84.earth_fixed(self.origin_deg)
        self.compass = wgs84.east_north_up(self.origin_deg)

    def ground(self, x_m: float, y_m: float, height_m: float) -> tuple[FloatArray, FloatArray]:
        """Return the Earth-fixed place under (x, y) at a height, and its (2, 3) derivatives by x and y."""
        weights = (_AXES_M + height_m) ** -2
        east, north, up = self.compass
        flat = self.origin_m + x_m * east + y_m * north
        a, b, c = up @ (weights * up), flat @ (weights * up), flat @ (weights * flat) - 1
        place = flat - c / (b + math.sqrt(max(b * b - a * c, 0.0))) * up
        slopes = self.compass @ (weights * place)
        return place, self.compass[:2] - (slopes[:2] / slopes[2])[:, None] * up

    def geodetic(self, state: FloatArray, height_m: float) -> tuple[float, float, float, float]:
        """Return the latitude, longitude, and velocity east and north of a state (x, vx, y, vy)."""
        position_m, tangents = self.ground(state[0], state[2], height_m)
        place = wgs84.place_under(position_m / (_AXES_M + height_m) ** 2)
        east_mps, north_mps, _ = (wgs84.east_north_up(place) @ (state[1::2] @ tangents)).tolist()
        return *place, east_mps, north_mps

    def distance_m(self, position_m: FloatArray) -> float:
        """Return how far a position lies from the origin, leaving out any height above the plane."""
        east_m, north_m, up_m = self.compass @ (position_m - self.origin_m)
        return math.hypot(east_m, north_m, min(up_m, 0.0))
