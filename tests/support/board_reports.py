"""A board's reports of objects that move in its own x and y, with errors, misses and false detections."""

import math

import numpy as np
from blocks import START_NS
from boards import board

from streamstap import Detection, Report

WAVELENGTH_M = 299_792_458 / 77e9
BINS = 256


def standing(period_s=0.05, **keys):
    centres = tuple(channel * WAVELENGTH_M / 4 for channel in range(8))
    return board(
        64, period_s, **{"platform_speed_mps": 0.0, "phase_centers_m": centres, "transmitters": 2, **keys}
    )


def straight(x, y, vx, vy):
    return lambda t: (x + vx * t, y + vy * t, vx, vy)


def radar_velocity(radar):
    angle = math.radians(90 if radar.mounting_angle_deg is None else radar.mounting_angle_deg)
    return radar.platform_speed_mps * np.array([math.sin(angle), math.cos(angle)])


def detection(radar, range_m, azimuth, radial_mps, std_deg=2.0):
    ambiguity = WAVELENGTH_M * radar.prf_hz / 2 * radar.transmitters
    closing = radar_velocity(radar) @ (math.sin(azimuth), math.cos(azimuth))
    return Detection(
        range_bin=range_m / radar.range_spacing_m,
        range_m=range_m,
        doppler_hz=math.remainder(2 * (closing - radial_mps) / WAVELENGTH_M, radar.prf_hz),
        snr_db=20.0,
        radial_velocity_mps=math.remainder(radial_mps, ambiguity),
        velocity_ambiguity_mps=ambiguity,
        velocity_in_doubt=False,
        azimuth_rad=azimuth,
        range_std_m=radar.range_spacing_m / 5,
        azimuth_std_rad=math.radians(std_deg),
    )


def board_report(radar, frame, found, **changes):
    fields = {"stream": "board", "run": "a", "status": "ok", "searched_bins": ((0, BINS),), "pulses": 64}
    time_ns = START_NS + round(frame * radar.frame_period_s * 1e9)
    return Report(
        **fields | changes, first_pulse=64 * frame, time_ns=time_ns, radar=radar, detections=tuple(found)
    )


def scene_reports(radar, paths, seconds, *, size_m=(0.5, 0.5), std_deg=2.0, false=0.2, seed=0):
    """Return reports, and each frame's true (x, y, vx, vy) of every path, the places from the radar.

    A path gives them over the ground at a time. An object has a length and a width, and shows in 9 frames of
    10, by one or two points, unless it moves too slowly towards the radar or away.
    """
    random, reports, truths = np.random.default_rng(seed), [], []
    for frame in range(round(seconds / radar.frame_period_s)):
        t, found = frame * radar.frame_period_s, []
        truths.append(
            np.array([path(t) for path in paths]).reshape(-1, 4) - [*radar_velocity(radar) * t, 0, 0]
        )
        for x, y, vx, vy in truths[-1]:
            for _ in range(random.choice(3, p=[0.1, 0.45, 0.45])):
                offset = complex(*random.uniform(-0.5, 0.5, 2) * size_m) * np.exp(1j * math.atan2(vy, vx))
                at = complex(x, y) + offset
                azimuth, radial = math.atan2(at.real, at.imag), (at.real * vx + at.imag * vy) / abs(at)
                if abs(radial) > 0.1 and abs(azimuth) < 1.22:
                    errors = random.normal(size=3) * (radar.range_spacing_m / 5, math.radians(std_deg), 0.1)
                    found.append(
                        detection(radar, *(errors + np.array([abs(at), azimuth, radial])).tolist(), std_deg)
                    )
        for _ in range(random.poisson(false)):
            chance = random.uniform((0.3, -1.2, -4), (BINS * radar.range_spacing_m, 1.2, 4))
            found.append(detection(radar, *chance.tolist(), std_deg))
        reports.append(board_report(radar, frame, found))
    return reports, truths
