"""Reports with known geometry for the export tests, placed by pymap3d and not by the detector."""

import json

import pymap3d

NOON_NS = 1_800_014_400 * 10**9  # 2027-01-15T12:00:00Z
RADAR = {"prf_hz": 2000.0, "carrier_hz": 9.6e9, "range_start_m": 9000.0, "range_spacing_m": 1.5}


def platform(latitude=42.0, longitude=-70.5, height_m=4000.0, enu_mps=(0.0, 110.0, 0.0), **changes):
    return {
        "position_ecef_m": list(map(float, pymap3d.geodetic2ecef(latitude, longitude, height_m))),
        "velocity_ecef_mps": list(map(float, pymap3d.enu2uvw(*enu_mps, latitude, longitude))),
        "look": "right",
        "ground_height_m": 120.0,
    } | changes


def detection(**changes):
    return {
        "range_bin": 131.4,
        "range_m": 9197.1,
        "doppler_hz": -182.3,
        "snr_db": 24.1,
        "radial_velocity_mps": -2.9,
        "velocity_ambiguity_mps": 13.1,
        "azimuth_rad": 0.0005,
        "range_std_m": 0.2,
        "radial_velocity_std_mps": 0.1,
        "azimuth_std_rad": 0.001,
        "ground_covariance_m2": [[0.05, -0.5], [-0.5, 84.6]],
        "latitude_deg": 42.0001,
        "longitude_deg": -70.399,
    } | changes


def report(*detections, **changes):
    return {
        "v": 1,
        "stream": "north",
        "run": "7f3a",
        "first_pulse": 0,
        "pulses": 1024,
        "time_ns": NOON_NS,
        "status": "ok",
        "searched_bins": [[0, 512]],
        "radar": RADAR,
        "platform": platform(),
        "detections": detections,
    } | changes


def lines(*reports):
    return "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in reports)
