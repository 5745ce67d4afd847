"""Where a range and a cone angle meet the terrain."""

import math

import numpy as np

from streamstap.geometry.geolocation import Ground, sighting_places
from streamstap.geometry.sector import MEAN_RADIUS_M
from streamstap.geometry.terrain_source import Terrain
from streamstap.model.pulses import Platform

_MOST_STEPS, _CLOSE_M = 24, 0.05
_SLOPE_STEP_M = 20.0
# Where the model's typical height leads off it, or into a void, these offsets from that are tried.
_STARTS_M = 0.0, -100.0, 100.0, -400.0, 400.0, -1500.0, 1500.0


def _excess(
    terrain: Terrain, platform: Platform, seen: tuple[float, float], height_m: float
) -> tuple[float, float, float]:
    """Return how far the terrain stands over the place that is seen at a height, and that place."""
    latitude, longitude = sighting_places(platform, np.array([[*seen, 0, 0, height_m, 0, 0, 0]]))[
        0, :2
    ].tolist()
    return terrain.height_m(latitude, longitude) - height_m, latitude, longitude


def ground_at(terrain: Terrain, platform: Platform, seen: tuple[float, float]) -> Ground:
    """Return the terrain at a range and an azimuth. Its height is NaN where the model has none.

    A slope that faces the radar more steeply than the wavefront does has several such places. One is chosen.
    """
    for start_m in _STARTS_M:
        height_m = terrain.typical_m + start_m
        excess_m, latitude, longitude = _excess(terrain, platform, seen, height_m)
        if math.isfinite(excess_m):
            break
    low_m, high_m, slope, shrink = -math.inf, math.inf, -1.0, 1.0
    for _ in range(_MOST_STEPS):  # the secant method, kept within what is known to bracket the place
        if not abs(excess_m) > _CLOSE_M:
            break
        low_m, high_m = (height_m, high_m) if excess_m > 0 else (low_m, height_m)
        next_m = height_m - shrink * excess_m / min(slope, -0.3)
        next_m = next_m if low_m < next_m < high_m else (low_m + high_m) / 2
        found = _excess(terrain, platform, seen, next_m)
        if math.isfinite(found[0]):
            slope, height_m, shrink = (found[0] - excess_m) / (next_m - height_m or 1.0), next_m, 1.0
            excess_m, latitude, longitude = found
        else:
            shrink /= 2
    if not abs(excess_m) < 1.0:
        return Ground(math.nan)
    north = math.degrees(_SLOPE_STEP_M / MEAN_RADIUS_M)
    east = north / max(math.cos(math.radians(latitude)), 1e-6)
    steps = (0.0, east), (0.0, -east), (north, 0.0), (-north, 0.0)
    rises = np.nan_to_num(
        [terrain.height_m(latitude + up, longitude + right) - height_m for up, right in steps]
    )
    slopes, bends = (
        (rises[::2] - rises[1::2]) / (2 * _SLOPE_STEP_M),
        (rises[::2] + rises[1::2]) / _SLOPE_STEP_M**2,
    )
    return Ground(height_m, float(slopes[0]), float(slopes[1]), float(np.abs(bends).sum()))
