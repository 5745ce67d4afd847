"""Reports of perfect detections, for the trackers' tests."""

import math

from streamstap import Detection, Report
from streamstap.evaluation.simulator import Scene
from streamstap.io.wire.codec import encode_report_line

RADAR = Scene().radar()
CPI_S = 0.128


def seen(index, x=200.0, vx=5.0, y=9100.0, vy=3.0, alias=0):
    """A perfect detection from a radar that flies along x at 110 m/s."""
    t = (index * 256 + 127.5) / 2000
    ahead, across = x + (vx - 110) * t, y + vy * t
    range_m = math.hypot(ahead, across)
    doppler = -2 * ((vx - 110) * ahead + vy * across) / range_m / RADAR.wavelength_m
    return Detection(
        range_bin=(range_m - 9000) / 1.5,
        range_m=range_m,
        doppler_hz=(doppler + 1000) % 2000 - 1000,
        snr_db=25.0,
        velocity_ambiguity_mps=13.1,
        azimuth_rad=math.asin(ahead / range_m + alias * 13.1 / 110),
        range_std_m=0.1,
        azimuth_std_rad=0.001,
    )


def report(index, *detections, **changes):
    fields = {
        "stream": "north",
        "run": "a",
        "first_pulse": index * 256,
        "pulses": 256,
        "time_ns": index * 128_000_000 + 63_750_000,
        "status": "ok",
        "searched_bins": ((0, 256),),
        "radar": RADAR,
    }
    return Report(**fields | changes, detections=detections)


def write(path, reports):
    path.write_bytes(b"".join(map(encode_report_line, reports)))
    return path
