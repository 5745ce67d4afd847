"""Where the platform is and which ground it searched, in the terms of a map."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from streamstap.detect.geolocation import locate
from streamstap.pulses import ECCENTRICITY_SQUARED, SEMI_MAJOR_M, Platform
from streamstap.reports import Detection, Report

Place = tuple[float, float]  # latitude and longitude in degrees

# Sectors are measured on a sphere. That is good to 0.6%, and only outlines use it, never targets.
MEAN_RADIUS_M = 6_371_008.8
_RANGE_SAMPLES = 9  # so that a swath which starts above the ground or ends past the horizon keeps its middle
_MAX_SINE = 0.95  # a cone much closer to the track than this seldom meets the ground


class Sensor(Struct, frozen=True):
    """A platform's state on WGS 84. The track is clockwise from true north."""

    place: Place
    height_m: float
    track_deg: float
    ground_speed_mps: float
    climb_mps: float


def sensor_state(platform: Platform) -> Sensor:
    (x, y, z), (vx, vy, vz) = platform.position_ecef_m, platform.velocity_ecef_mps
    longitude, axial_m = math.atan2(y, x), math.hypot(x, y)
    latitude = math.atan2(z, axial_m)
    for _ in range(6):  # each pass gains two digits
        prime_m = SEMI_MAJOR_M / math.sqrt(1 - ECCENTRICITY_SQUARED * math.sin(latitude) ** 2)
        latitude = math.atan2(z + ECCENTRICITY_SQUARED * prime_m * math.sin(latitude), axial_m)
    sine, cosine = math.sin(latitude), math.cos(latitude)
    height_m = axial_m * cosine + z * sine - SEMI_MAJOR_M * math.sqrt(1 - ECCENTRICITY_SQUARED * sine**2)
    east = vy * math.cos(longitude) - vx * math.sin(longitude)
    outward = vx * math.cos(longitude) + vy * math.sin(longitude)
    north, up = vz * cosine - outward * sine, vz * sine + outward * cosine
    place = math.degrees(latitude), math.degrees(longitude)
    return Sensor(place, height_m, math.degrees(math.atan2(east, north)), math.hypot(east, north), up)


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


def searched_ground(report: Report, platform: Platform, bins: tuple[int, int]) -> list[Place]:
    """Return points that outline the ground in a span of range bins; none if there is no such ground.

    A report does not give the beam's width, so the directions are those whose clutter fills one PRF about the
    Doppler centroid, or about broadside where that is not stated.
    """
    radar, speed_mps = report.radar, math.hypot(*platform.velocity_ecef_mps)
    if sensor_state(platform).ground_speed_mps < 1e-3 or max(map(abs, bins)) > 2**31:
        return []  # with no track there is no side to look to
    dopplers_hz = (radar.doppler_centroid_hz or 0.0) + radar.prf_hz * np.array([-0.5, 0.0, 0.5])
    azimuths = np.arcsin(np.clip(dopplers_hz * radar.wavelength_m / (2 * speed_mps), -_MAX_SINE, _MAX_SINE))
    start_m = radar.range_start_m + (report.reference.range_m if report.reference else 0.0)
    ranges_m = start_m + radar.range_spacing_m * (np.linspace(*bins, _RANGE_SAMPLES) - 0.5)
    probes = [
        Detection(
            range_bin=0.0,
            range_m=range_m,
            doppler_hz=0.0,
            snr_db=0.0,
            azimuth_rad=azimuth,
            range_std_m=0.0,
            azimuth_std_rad=0.0,
        )
        for range_m in ranges_m[ranges_m > 0].tolist()
        for azimuth in azimuths.tolist()
    ]
    return [
        (probe.latitude_deg, probe.longitude_deg)
        for probe in locate(probes, platform)
        if probe.latitude_deg is not None and probe.longitude_deg is not None
    ]
