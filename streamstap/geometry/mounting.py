"""How the array sits on its platform, and the axes in which a board's user sees the scene.

The radar's own x runs along the array, towards the rising phase centres, and y along its boresight.
"""

import math

import numpy as np
from msgspec import structs

from streamstap.geometry import wgs84
from streamstap.model.array_kinds import is_along_track
from streamstap.model.pulses import Platform, Radar
from streamstap.model.reports import Report

# Up to a lorry's roof, and as far below the ground as a satellite fix may put it.
_GROUND_LEVEL_M = -10.0, 3.0
# A swath that starts this near, in bins this fine, is a board's or a ground radar's.
_NEAREST_M, _COARSEST_M = 30.0, 1.0


def has_own_axes(radar: Radar) -> bool:
    """Say whether places are best given from the radar, as against from a flight line."""
    return radar.platform_speed_mps == 0 or radar.frame_pulses is not None or not is_along_track(radar)


def is_short_range(report: Report) -> bool:
    """Say whether people and cars come so near that they fill several range bins and degrees."""
    start_m = report.radar.range_start_m + (report.reference.range_m if report.reference else 0.0)
    return abs(start_m) < _NEAREST_M and report.radar.range_spacing_m <= _COARSEST_M


def travel_direction(radar: Radar) -> tuple[float, float]:
    """Return the unit vector of the radar's motion, in its own x and y."""
    if is_along_track(radar):
        return 1.0, 0.0
    angle = math.radians(radar.mounting_angle_deg or 0.0)
    return math.sin(angle), math.cos(angle)


def is_at_ground_level(height_m: float) -> bool:
    """Say whether a radar so far over the ground is no higher than the people and vehicles that it sees."""
    return _GROUND_LEVEL_M[0] <= height_m <= _GROUND_LEVEL_M[1]


def along_track_equivalent(platform: Platform, radar: Radar) -> Platform:
    """Return the platform whose along-track array would give the same ranges and azimuths of the ground.

    Its velocity is turned onto the array's line, which leaves the boresight on the side of ``look``. A radar
    at ground level is put on the ground, because its targets are level with it.
    """
    x, y, z = platform.position_ecef_m
    rough_m = math.hypot(x, y, z * wgs84.SEMI_MAJOR_M / wgs84.SEMI_MINOR_M) - wgs84.SEMI_MAJOR_M
    if (
        is_along_track(radar) and abs(rough_m - platform.ground_height_m) > 100
    ):  # an aircraft's, found quickly
        return platform
    here = wgs84.geodetic(platform.position_ecef_m)
    if is_at_ground_level(here.height_m - platform.ground_height_m):
        position_m = wgs84.earth_fixed(here.place, platform.ground_height_m)
        platform = structs.replace(platform, position_ecef_m=tuple(position_m))
    if is_along_track(radar):
        return platform
    velocity_mps, (sine, cosine) = np.array(platform.velocity_ecef_mps), travel_direction(radar)
    right_mps = np.cross(velocity_mps, wgs84.east_north_up(here.place)[2])
    turned_mps = sine * velocity_mps - cosine * right_mps * (1 if platform.look == "right" else -1)
    # Rounding must not take the greatest speed beyond its limit.
    return structs.replace(platform, velocity_ecef_mps=tuple(turned_mps * (1 - 1e-12)))
