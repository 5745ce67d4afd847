"""The platform's path and attitude over one CPI, fitted to navigation samples.

A millimetre is 0.4 rad at X band, and a file's last digit may be coarser than that. So the samples are
smoothed by a polynomial, of no higher degree than they justify.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import structs
from numpy.polynomial import legendre

from streamstap._native.jit import part
from streamstap.geometry import wgs84
from streamstap.model.arrays import FloatArray
from streamstap.model.errors import InputError
from streamstap.model.navigation import Navigation
from streamstap.model.pulses import Platform

# Enough degrees for motion of up to about 2 Hz.
_DEGREES_PER_S, _MOST_DEGREE = 8.0, 48
# A fit is not carried further beyond the samples than the first, nor across a gap longer than the second,
# unless their usual interval calls for it.
_MOST_BEYOND_S, _LONGEST_GAP_S = 0.05, 0.5
# Closer fits than these do not matter, and would follow the rounding of double precision.
_EXACT_M, _EXACT_RAD = 2e-6, 1e-6


class Motion(NamedTuple):
    """``platform`` is in the middle of the CPI. Vectors are Earth-fixed."""

    platform: Platform
    offsets_m: FloatArray  # (pulse, 3): of the first phase centre, from that platform's straight line
    tilts: FloatArray  # (pulse, 3): the array's unit axis, less that line's direction


def _smooth(times: FloatArray, values: FloatArray, most: int, exact: float) -> FloatArray:
    """Return the Legendre coefficients of (sample, column) values at times within ±1.

    The degree, at least 1, is chosen by Schwarz's criterion.
    """
    basis, triangle = np.linalg.qr(legendre.legvander(times, most))
    amplitudes = basis.T @ values
    gains, left = np.square(amplitudes).sum(axis=1), np.square(values - basis @ amplitudes).sum()
    misfits = left + np.append(np.cumsum(gains[:0:-1])[::-1], 0.0) + exact**2 * values.size
    scores = len(times) * np.log(misfits) + np.arange(most + 1) * 2 * math.log(len(times))
    size = int(scores[1:].argmin()) + 2
    return np.asarray(np.linalg.solve(triangle[:size, :size], amplitudes[:size]))


def _covers(times_s: FloatArray, first_s: float, last_s: float) -> bool:
    if len(times_s) < 2:
        return False
    gaps = np.diff(times_s)
    usual_s, inside = float(np.median(gaps)), (times_s[1:] > first_s) & (times_s[:-1] < last_s)
    beyond_s = max(times_s[0] - first_s, last_s - times_s[-1])
    longest_s = gaps[inside].max(initial=0.0)
    return bool(
        beyond_s < max(1.5 * usual_s, _MOST_BEYOND_S) and longest_s < max(3 * usual_s, _LONGEST_GAP_S)
    )


def fit_motion(navigation: Navigation, time_ns: int, pulses_s: FloatArray, stated: Platform) -> Motion | None:
    """Return the motion at each pulse's time from ``time_ns``, or None if the samples do not cover them.

    ``stated`` gives the look side and the ground's height.
    """
    times_s = np.array([each - time_ns for each in navigation.time_ns], float) / 1e9
    if not _covers(times_s, pulses_s[0], pulses_s[-1]):
        return None
    middle_s, half_s, count = (times_s[0] + times_s[-1]) / 2, float(np.ptp(times_s)) / 2, len(times_s)
    known, wanted, now = ((it - middle_s) / half_s for it in (times_s, pulses_s, np.float64(0)))
    most = min(
        count - 1, 3 + int(2 * half_s * _DEGREES_PER_S), max(int(1.5 * math.sqrt(count)), 3), _MOST_DEGREE
    )
    places = np.array(navigation.latitude_deg), np.array(navigation.longitude_deg)
    positions_m = wgs84.earth_fixed_rows(*places, np.array(navigation.height_m))
    path = _smooth(known, positions_m - positions_m[0], most, _EXACT_M)
    here_m, velocity_mps = legendre.legval(now, path), legendre.legval(now, legendre.legder(path)) / half_s
    try:
        platform = structs.replace(
            stated, position_ecef_m=tuple(positions_m[0] + here_m), velocity_ecef_mps=tuple(velocity_mps)
        )
    except InputError:  # the samples jump, faster than anything flies
        return None
    at_pulses = legendre.legvander(wanted, most)
    offsets_m = at_pulses[:, : len(path)] @ path - here_m - np.outer(pulses_s, velocity_mps)
    if navigation.heading_deg is None and navigation.pitch_deg is None:
        return Motion(platform, offsets_m, np.zeros_like(offsets_m))
    forward = velocity_mps / (np.linalg.norm(velocity_mps) + 1e-300)
    axes = _smooth(known, _axes(navigation, places, forward), most, _EXACT_RAD)
    return Motion(platform, offsets_m, at_pulses[:, : len(axes)] @ axes - forward)


def _axes(navigation: Navigation, places: tuple[FloatArray, FloatArray], forward: FloatArray) -> FloatArray:
    """Return the array's (sample, 3) unit axis. An angle that is not given is that of ``forward``."""
    heading, pitch = wgs84.heading_and_pitch_deg(places[0][:1], places[1][:1], forward[None])
    return wgs84.pointing(
        *places, np.radians(navigation.heading_deg or heading), np.radians(navigation.pitch_deg or pitch)
    )


class Sights(NamedTuple):
    """What gives the lines of sight from a platform to level ground."""

    altitude_m: float
    climb: float  # the sine of the track's angle over the level, and its cosine
    level: float
    axes: FloatArray  # (3, 3): forward, outward and down


def sights_from(platform: Platform, ground_m: float) -> Sights:
    here, velocity_mps = wgs84.geodetic(platform.position_ecef_m), np.array(platform.velocity_ecef_mps)
    up, forward = wgs84.east_north_up(here.place)[2], velocity_mps / (np.linalg.norm(velocity_mps) + 1e-300)
    right = np.cross(forward, up)
    level, outward = float(np.linalg.norm(right)) + 1e-30, right if platform.look == "right" else -right
    axes = np.array([forward, outward / level, np.cross(forward, right) / level])
    return Sights(here.height_m - ground_m, float(forward @ up), level, axes)


@part
def sight_at(sights: Sights, range_m: float, sine: float) -> tuple[float, float, float]:
    """Return the unit vector, in those axes, that is nearest to a range and an azimuth's sine."""
    sine, range_m = min(max(sine, -0.999), 0.999), max(range_m, 1e-3)
    drop = sights.altitude_m / range_m + range_m / (2 * wgs84.SEMI_MAJOR_M) + sine * sights.climb
    cosine = math.sqrt(1 - sine**2)
    down = min(max(drop / sights.level, -cosine), cosine)
    return sine, math.sqrt(max(cosine**2 - down**2, 0.0)), down
