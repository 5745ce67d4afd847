"""From range and azimuth to a place on the WGS 84 ellipsoid.

The azimuth is a cone angle about the platform's velocity. With the range it leaves a circle, which meets the
ground once on either side of the track.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import structs

from streamstap._native.jit import brief_kernel, part
from streamstap.geometry.wgs84 import ECCENTRICITY_SQUARED, SEMI_MAJOR_M, Place
from streamstap.model.arrays import FloatArray
from streamstap.model.pulses import Platform
from streamstap.model.reports import Detection

# A line of sight that climbs more steeply than this where it meets the ground has passed through the Earth.
# The margin is what refraction adds to the horizon.
_HORIZON_RAD = 0.005

Vector = tuple[float, float, float]


class Ground(NamedTuple):
    """The ground at one place."""

    height_m: float
    east_slope: float = 0.0
    north_slope: float = 0.0
    curvature_per_m: float = 0.0


@part
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@part
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@part
def _mix(x: float, a: Vector, y: float, b: Vector) -> Vector:
    return x * a[0] + y * b[0], x * a[1] + y * b[1], x * a[2] + y * b[2]


@part
def _unit(a: Vector) -> Vector:
    return _mix(1 / math.sqrt(_dot(a, a)), a, 0.0, a)


@part
def _vertical(place: Vector) -> tuple[Vector, float]:
    """Return the ellipsoid's normal through an Earth-fixed place, and the place's height.

    This is ``wgs84.geodetic`` for compiled code, which calls it several times for each detection.
    """
    up = _unit(place)
    for _ in range(5):  # each pass gains two digits
        prime_m = SEMI_MAJOR_M / math.sqrt(1 - ECCENTRICITY_SQUARED * up[2] ** 2)
        up = _unit((place[0], place[1], place[2] + ECCENTRICITY_SQUARED * prime_m * up[2]))
    return up, _dot(place, up) - SEMI_MAJOR_M * math.sqrt(1 - ECCENTRICITY_SQUARED * up[2] ** 2)


@brief_kernel
def _locate(position: Vector, velocity: Vector, side: float, seen: FloatArray, out: FloatArray) -> None:
    """Do the work of ``sighting_places``. A row that misses the ground is left alone."""
    above, height_m = _vertical(position)
    forward = _unit(velocity)
    outward = _unit(_cross(forward, above))
    down = _cross(forward, outward)
    outward = _mix(side, outward, 0.0, outward)
    for row in range(len(seen)):
        range_m, sine, cosine = seen[row, 0], math.sin(seen[row, 1]), math.cos(seen[row, 1])
        miss, sight, up, ground_m = math.inf, forward, above, seen[row, 4]
        drop_m = height_m - ground_m + range_m * (sine * _dot(forward, above) + range_m / (2 * SEMI_MAJOR_M))
        dip = math.asin(max(min(drop_m / (range_m * cosine * -_dot(down, above)), 0.9999), -0.9999))
        for _ in range(20):  # Newton's method on the angle below the wings
            sight = _mix(sine, forward, cosine, _mix(math.cos(dip), outward, math.sin(dip), down))
            up, miss = _vertical(_mix(1.0, position, range_m, sight))
            miss -= ground_m
            if not abs(miss) > 1e-4:
                break
            dip -= miss / (range_m * cosine * _dot(_mix(-math.sin(dip), outward, math.cos(dip), down), up))
        if not (abs(miss) <= 1e-4 and range_m > 0 and math.cos(dip) > 0 and _dot(sight, up) < _HORIZON_RAD):
            continue
        longitude = math.atan2(up[1], up[0])
        east = (-math.sin(longitude), math.cos(longitude), 0.0)
        north = _cross(up, east)
        # A step on the ground changes the range along the line of sight, and R sin(azimuth) along the track.
        east, north = _mix(1.0, east, seen[row, 5], up), _mix(1.0, north, seen[row, 6], up)
        a, b, c, d = _dot(sight, east), _dot(sight, north), _dot(forward, east), _dot(forward, north)
        bend_m = seen[row, 7] * (seen[row, 3] * range_m) ** 2  # how far the ground curves within that error
        by_range, by_azimuth = (
            math.hypot(seen[row, 2], bend_m * _dot(sight, up)) / (a * d - b * c),
            seen[row, 3] * range_m * cosine / (a * d - b * c),
        )
        east_r, north_r = (d - b * sine) * by_range, (a * sine - c) * by_range
        east_a, north_a = -b * by_azimuth, a * by_azimuth
        out[row, 0] = math.degrees(math.atan2(up[2], math.hypot(up[0], up[1])))
        out[row, 1] = math.degrees(longitude)
        out[row, 2], out[row, 4] = east_r**2 + east_a**2, north_r**2 + north_a**2
        out[row, 3] = east_r * north_r + east_a * north_a


def sighting_places(platform: Platform, seen: FloatArray) -> FloatArray:
    """Return (point, 5): latitude, longitude, and the east-east, east-north and north-north covariances.

    ``seen`` is (point, 8): range, azimuth, their deviations, and the four values of a ``Ground``. A row is
    NaN where the range misses that ground.
    """
    places, side = np.full((len(seen), 5), np.nan), 1.0 if platform.look == "right" else -1.0
    _locate(platform.position_ecef_m, platform.velocity_ecef_mps, side, seen, places)
    return places


def ground_places(platform: Platform, seen: FloatArray) -> list[Place]:
    """Return the places of those (point, 2) ranges (m) and azimuths (rad) that reach the level ground."""
    rows = np.pad(seen.astype(float), ((0, 0), (0, 6)))
    rows[:, 4] = platform.ground_height_m
    places = sighting_places(platform, rows)
    return [tuple(place) for place in places[np.isfinite(places).all(axis=1), :2].tolist()]


def locate(
    detections: list[Detection], platform: Platform, grounds: list[Ground] | None = None
) -> list[Detection]:
    """Add its place to each detection that has an azimuth and reaches the ground.

    ``grounds`` is the ground at each, if it is not the platform's level one.
    """
    grounds = grounds or [Ground(platform.ground_height_m)] * len(detections)
    rows = [
        (each.range_m, each.azimuth_rad, each.range_std_m, each.azimuth_std_rad, *ground)
        for each, ground in zip(detections, grounds, strict=True)
    ]
    places = sighting_places(platform, np.array(rows, float).reshape(-1, 8))
    known = np.isfinite(places.sum(axis=1)).tolist()
    return [
        structs.replace(
            each,
            latitude_deg=latitude,
            longitude_deg=longitude,
            height_m=ground.height_m,
            ground_covariance_m2=((east, both), (both, north)),
        )
        if placed
        else each
        for each, placed, ground, (latitude, longitude, east, both, north) in zip(
            detections, known, grounds, places.tolist(), strict=True
        )
    ]
