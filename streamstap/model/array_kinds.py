"""Whether an array's channel phases give a mover's velocity, as along track, or its direction."""

import numpy as np

from streamstap.model.arrays import FloatArray
from streamstap.model.pulses import Radar

# A board's swath starts within this range, and its phase centres are no more than so many wavelengths apart.
SHORT_RANGE_M, _FILLED_WAVELENGTHS = 100.0, 0.55
# With no frames, transmitters or mounting angle, it is a low aircraft unless it starts this near, at this
# carrier
# or more.
_NEAR_M, _LEAST_CARRIER_HZ = 10.0, 20e9


def shortest_baseline(baselines: FloatArray) -> float:
    """Return the least spacing, which sets the alias interval. Channels that coincide count as one."""
    gaps = np.diff(np.sort(baselines))
    return float(gaps[gaps > min(0.02 * gaps.sum(), 0.5 * gaps.max())].min())


def is_along_track(radar: Radar) -> bool:
    return radar.mounting_angle_deg is None or radar.mounting_angle_deg % 360 == 90


def is_board(radar: Radar) -> bool:
    """Say whether it is a short-range array with a known speed, or one that is not mounted along track.

    A board's beam is so wide, and its ground so near, that no one alignment or drift serves a region.
    """
    if not _is_array(radar) or radar.platform_speed_mps is None:
        return False
    if not is_along_track(radar):
        return True
    if radar.frame_pulses or radar.transmitters or radar.mounting_angle_deg is not None:
        near = radar.range_start_m < SHORT_RANGE_M
    else:
        near = radar.range_start_m < _NEAR_M and radar.carrier_hz >= _LEAST_CARRIER_HZ
    if not near or radar.channels_aligned:
        return False
    return shortest_baseline(np.array(radar.phase_centers_m)) <= _FILLED_WAVELENGTHS * radar.wavelength_m


def finds_directions(radar: Radar) -> bool:
    return is_board(radar) or (radar.platform_speed_mps == 0 and _is_array(radar))


def _is_array(radar: Radar) -> bool:
    centres_m = radar.phase_centers_m or (0.0,)
    return max(centres_m) - min(centres_m) > 1e-3 * radar.wavelength_m
