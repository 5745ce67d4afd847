"""A platform that cannot be where it says, or move as it says."""

import math

import numpy as np

from streamstap.checks.advice import Advice, advise
from streamstap.geometry import wgs84
from streamstap.model.pulses import Platform, Radar, Vector
from streamstap.model.warning_codes import Code

# The lowest shore lies 430 m under the sea, and the geoid up to 106 m under the ellipsoid.
_DEEPEST_M, HIGHEST_GROUND_M = 1000.0, 9000.0
# Airspeed for ground speed stays within the first; knots, mph or km/h for m/s do not.
_SPEED_SHARE, _SPEED_MPS = 0.2, 2.0
# Only a multicopter climbs more steeply than this sine, and it is slower than this.
_STEEPEST, _CLIMBING_MPS = 0.5, 20.0


def check_platform(
    platform: Platform, radar: Radar, given: Platform | None
) -> tuple[Advice | None, float | None]:
    """Return what is implausible, and the platform's height over the ellipsoid if that can be trusted.

    ``given`` is the config's platform, which has not yet been flown on from the first pulse.
    """
    latitude_deg, longitude_deg, height_m = wgs84.geodetic(platform.position_ecef_m)
    if not height_m > -_DEEPEST_M:
        return _underground(given), None
    speed_mps, stated_mps = math.hypot(*platform.velocity_ecef_mps), radar.platform_speed_mps
    climb_mps = float(wgs84.east_north_up((latitude_deg, longitude_deg))[2] @ platform.velocity_ecef_mps)
    if speed_mps > _CLIMBING_MPS and abs(climb_mps) > _STEEPEST * speed_mps:
        cause = (
            f"platform.velocity_ecef_mps {'climbs' if climb_mps > 0 else 'dives'} at {abs(climb_mps):.0f} of"
            f" its {speed_mps:.0f} m/s, so positions are wrong. Give it in Earth-fixed axes, not east, north"
            " and up; or give platform.latitude_deg, longitude_deg, height_m and course_deg."
        )
    elif stated_mps is not None and abs(stated_mps - speed_mps) > max(_SPEED_SHARE * speed_mps, _SPEED_MPS):
        cause = (
            f"radar.platform_speed_mps is {stated_mps:g}, but platform.velocity_ecef_mps comes to"
            f" {speed_mps:.4g} m/s. Give both in m/s over the ground."
        )
    else:
        return None, height_m
    return advise(Code.PLATFORM_IMPLAUSIBLE, cause), height_m


def _underground(given: Platform | None) -> Advice:
    cause = (
        "platform.position_ecef_m lies inside the Earth, so nothing can be placed. It takes metres from the"
        " Earth's centre, not km or degrees; for degrees, a config has platform.latitude_deg, longitude_deg,"
        " height_m and course_deg."
    )
    position = given and _meant_position(given.position_ecef_m)
    return advise(
        Code.PLATFORM_IMPLAUSIBLE, cause, {"platform.position_ecef_m": position} if position else None
    )


def _meant_position(position: Vector) -> tuple[float, ...] | None:
    latitude_deg, longitude_deg, height_m = position
    if abs(latitude_deg) <= 90 and abs(longitude_deg) <= 360 and -_DEEPEST_M < height_m < 2e6:
        return tuple(np.round(wgs84.earth_fixed((latitude_deg, longitude_deg), height_m), 1).tolist())
    from_km = tuple(round(1e3 * it, 1) for it in position)
    return from_km if -_DEEPEST_M < wgs84.geodetic(from_km).height_m < 2e6 else None
