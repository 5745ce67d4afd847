"""A local frame: the plane that touches WGS 84 at one place, and the ground beneath its points."""

import math

import numpy as np

from streamstap.geometry import wgs84
from streamstap.model.arrays import FloatArray

_AXES_M = np.array([wgs84.SEMI_MAJOR_M, wgs84.SEMI_MAJOR_M, wgs84.SEMI_MINOR_M])


def _weights(heights_m: FloatArray | float) -> FloatArray:
    """Return the w for which Σ w x² is 1 on the ellipsoid raised by each height."""
    return np.asarray((_AXES_M + np.asarray(heights_m)[..., None]) ** -2)


class Plane:
    """The plane that touches WGS 84 below an Earth-fixed position: x is east and y is north."""

    def __init__(self, position_m: FloatArray) -> None:
        self.origin_deg = wgs84.geodetic(position_m).place
        self.origin_m = wgs84.earth_fixed(self.origin_deg)
        self.compass = wgs84.east_north_up(self.origin_deg)

    def ground(self, places_m: FloatArray, heights_m: FloatArray | float) -> tuple[FloatArray, FloatArray]:
        """Return the Earth-fixed points under (..., 2) places, and their (..., 2, 3) derivatives."""
        weights, up = _weights(heights_m), self.compass[2]
        flat = self.origin_m + places_m @ self.compass[:2]
        a, b, c = (weights * up) @ up, (weights * flat) @ up, np.vecdot(weights * flat, flat) - 1
        points = flat - (c / (b + np.sqrt(np.maximum(b * b - a * c, 0.0))))[..., None] * up
        slopes = (weights * points) @ self.compass.T
        return points, self.compass[:2] - (slopes[..., :2] / slopes[..., 2:])[..., None] * up

    def geodetic(self, states: FloatArray, heights_m: FloatArray) -> FloatArray:
        """Return the latitude, longitude, and velocity east and north of each state (x, vx, y, vy)."""
        points_m, tangents = self.ground(states[:, ::2], heights_m)
        places = wgs84.places_under(points_m * _weights(heights_m))
        velocities_mps = np.einsum("ni,nij->nj", states[:, 1::2], tangents)
        return np.column_stack(
            [*places, *wgs84.east_north_up_parts(places[0], places[1], velocities_mps)[:2]]
        )

    def distance_m(self, position_m: FloatArray) -> float:
        """Return how far a position lies from the origin, leaving out any height above the plane."""
        east_m, north_m, up_m = self.compass @ (position_m - self.origin_m)
        return math.hypot(east_m, north_m, min(up_m, 0.0))
