"""The ground that a report searched, as places on a map."""

import math

import numpy as np

from streamstap.geometry.geolocation import ground_places
from streamstap.geometry.mounting import along_track_equivalent
from streamstap.geometry.track import sensor_state
from streamstap.geometry.wgs84 import Place
from streamstap.model.array_kinds import is_along_track
from streamstap.model.pulses import Platform
from streamstap.model.reports import Report

_RANGE_SAMPLES = 9  # so that a swath which starts above the ground or ends past the horizon keeps its middle
_MAX_SINE = 0.95  # a cone much closer to the track than this seldom meets the ground


def searched_ground(report: Report, platform: Platform, bins: tuple[int, int]) -> list[Place]:
    """Return points that outline the ground in a span of range bins; none if there is no such ground.

    A report does not give the beam's width, so the directions are those whose clutter fills one PRF about the
    Doppler centroid, or about broadside where that is not stated. Any other array than an along-track one
    is taken to see all before it.
    """
    radar, speed_mps = report.radar, math.hypot(*platform.velocity_ecef_mps)
    if sensor_state(platform).ground_speed_mps < 1e-3 or max(map(abs, bins)) > 2**31:
        return []  # with no track there is no side to look to
    dopplers_hz = (radar.doppler_centroid_hz or 0.0) + radar.prf_hz * np.array([-0.5, 0.0, 0.5])
    azimuths = np.arcsin(np.clip(dopplers_hz * radar.wavelength_m / (2 * speed_mps), -_MAX_SINE, _MAX_SINE))
    if not is_along_track(radar):
        azimuths = np.arcsin([-_MAX_SINE, 0.0, _MAX_SINE])
    start_m = radar.range_start_m + (report.reference.range_m if report.reference else 0.0)
    ranges_m = start_m + radar.range_spacing_m * (np.linspace(*bins, _RANGE_SAMPLES) - 0.5)
    seen = [(range_m, azimuth) for range_m in ranges_m[ranges_m > 0] for azimuth in azimuths]
    return ground_places(along_track_equivalent(platform, radar), np.array(seen).reshape(-1, 2))
