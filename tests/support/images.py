"""Running ``streamstap image``, and reading what it gives."""

import json
from typing import NamedTuple

import numpy as np
from processes import run

from streamstap.evaluation import image_scenes
from streamstap.geometry import wgs84
from streamstap.model.pulses import SPEED_OF_LIGHT_MPS


def image(folder, *arguments):
    """Return the arrays, and the log's events."""
    result = run("image", *arguments, "--out", folder / "image.npz")
    assert result.returncode == 0, result.stderr
    with np.load(folder / "image.npz") as arrays:
        return dict(arrays), [json.loads(line) for line in result.stderr.splitlines()]


def brightest(arrays, name):
    row, column = np.unravel_index(arrays[name].argmax(), arrays[name].shape)
    return arrays["x_m"][column], arrays["y_m"][row]


def write_gotcha_flight(folder, history, scene):
    """Write a scene on Gotcha's ground as a recording, with x to the east and channels not aligned."""
    layers, prf_hz, place = scene.whole.layers, image_scenes.GOTCHA_PRF_HZ, (40.0, -84.0)
    pulses = layers.shape[1] - len(layers) + 1
    np.save(folder / "flight.npy", np.stack([each[k : k + pulses] for k, each in enumerate(layers)], axis=1))
    path = wgs84.geodetic_rows(wgs84.earth_fixed(place) + history.antennas_m @ wgs84.east_north_up(place))
    rows, header = (
        np.vstack([np.arange(path.shape[1]) / prf_hz, path]).T,
        "time_s,latitude_deg,longitude_deg,height_m",
    )
    np.savetxt(folder / "flight.csv", rows, "%.12f", ",", header=header, comments="")
    step_m = np.linalg.norm(np.diff(history.antennas_m, axis=0), axis=1).mean()
    bend, rate, range_m = np.polyfit(rows[:, 0], history.removed_m, 2)
    (folder / "flight.toml").write_text(f"""
        cpi.pulses = 64
        file.navigation = "flight.csv"
        platform.look = "left"
        reference = {{range_m = {range_m}, range_rate_mps = {rate}, range_acceleration_mps2 = {2 * bend}}}
        [radar]
        doppler_centroid_hz = 0.0
        prf_hz = {prf_hz}
        carrier_hz = {SPEED_OF_LIGHT_MPS / scene.whole.wavelength_m}
        range_start_m = {-(layers.shape[2] // 2) * history.spacing_m}
        range_spacing_m = {history.spacing_m}
        platform_speed_mps = {step_m * prf_hz}
        phase_centers_m = {[float(k * step_m) for k in range(len(layers))]}
    """)
    return folder / "flight.npy", "--config", folder / "flight.toml"


class Left(NamedTuple):
    """After the filter: two peak amplitudes, and the share of the ground's power."""

    weakest_mover: float
    ground_peak: float
    ground_share: float


def left_of_gotcha(arrays, history):
    """The ground is all that lies over 5 m from where a mover should appear."""
    before, after, (x_m, y_m) = arrays["before"], arrays["after"], np.meshgrid(arrays["x_m"], arrays["y_m"])
    middle, step = history.antennas_m[234], history.antennas_m[235] - history.antennas_m[234]
    ground, peaks = np.ones(before.shape, bool), []
    for x, y, speed_mps in image_scenes.GOTCHA_MOVERS:
        # Static ground with the mover's Doppler lies this far along the track.
        along_m = (middle[0] - x) * speed_mps / (np.linalg.norm(step) * image_scenes.GOTCHA_PRF_HZ)
        there = np.hypot(x_m - x, y_m - y - along_m) < 5
        ground &= ~there
        peaks.append(after[there].max())
    return Left(min(peaks), after[ground].max(), np.mean(after[ground] ** 2) / np.mean(before[ground] ** 2))
