"""What a perfect detector would report."""

import math

import numpy as np
from msgspec import Struct

from streamstap.evaluation.simulator.antennas import beam_gain
from streamstap.evaluation.simulator.placement import Flight
from streamstap.evaluation.simulator.points import Point
from streamstap.evaluation.simulator.world import World


class TrueMover(Struct, frozen=True, kw_only=True):
    """One mover in the middle of a CPI, in the conventions of a detection.

    ``snr_db`` is for one sample, after the beam. ``smear_bins`` is its length and its walk over the CPI, and
    ``smear_hz`` the Doppler sweep that is left once the platform's own drift is removed. ``presence`` is
    the share of the CPI for which the mover exists; below 1, the values are for the middle of that share.
    """

    id: int
    range_bin: float
    range_m: float
    doppler_hz: float
    radial_velocity_mps: float
    azimuth_rad: float
    snr_db: float
    smear_bins: float = 0.0
    smear_hz: float = 0.0
    presence: float = 1.0
    latitude_deg: float | None = None
    longitude_deg: float | None = None


def observe(world: World, flight: Flight, mover: Point, first_pulse: int, pulses: int) -> TrueMover:
    """Describe a mover that exists for at least one pulse of a CPI."""
    scene = world.scene
    first, last = max(first_pulse, mover.first_pulse), min(first_pulse + pulses, mover.stop_pulse) - 1
    times_s = np.linspace(first, last, 3) / scene.prf_hz
    ahead_m, across_m = mover.place(scene, times_s)
    azimuth_rad = np.arctan2(ahead_m, across_m)
    along_m = ahead_m + scene.platform_speed_mps * times_s
    before, pose, after = (world.pose(times_s + pulse / scene.prf_hz) for pulse in (-0.5, 0, 0.5))
    sight = world.ground(along_m, across_m) - pose.origin_m
    range_m = np.linalg.norm(sight, axis=1)
    sight /= range_m[:, None]
    sway_mps = np.vecdot(sight[:, 1:], (after.origin_m - before.origin_m)[:, 1:]) * scene.prf_hz
    doppler_hz = mover.doppler_hz(scene, azimuth_rad) + 2 * sway_mps / scene.wavelength_m
    drift_hz_per_s = (
        2 * (scene.platform_speed_mps * across_m[1]) ** 2 / (scene.wavelength_m * range_m[1] ** 3)
    )
    gain = beam_gain(scene, np.clip(sight[1] @ pose.axis[1], -1, 1))
    beam_db = 20 * math.log10(max(abs(float(gain)), 1e-30))
    height_m = float(world.height_m(along_m[1], across_m[1]))
    place = flight.locate(float(times_s[1]), float(ahead_m[1]), float(across_m[1]), height_m)
    return TrueMover(
        id=mover.id,
        range_bin=float(scene.range_bin(range_m)[1]),
        range_m=float(range_m[1]),
        doppler_hz=float((doppler_hz[1] + scene.prf_hz / 2) % scene.prf_hz - scene.prf_hz / 2),
        radial_velocity_mps=float(mover.radial_velocity_mps(azimuth_rad)[1]),
        azimuth_rad=float(azimuth_rad[1]),
        snr_db=float(mover.power_db + beam_db),
        smear_bins=float((np.ptp(range_m) + mover.length_m) / scene.range_spacing_m),
        smear_hz=float(np.ptp(doppler_hz + drift_hz_per_s * (times_s - times_s[1]))),
        presence=(last + 1 - first) / pulses,
        latitude_deg=None if place is None else place[0],
        longitude_deg=None if place is None else place[1],
    )
