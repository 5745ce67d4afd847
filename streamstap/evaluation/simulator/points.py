"""Point targets, moving or static: their paths, and their echoes with every range sidelobe."""

import math

import numpy as np
from msgspec import Struct

from streamstap._native.jit import kernel
from streamstap.evaluation.simulator.ground import phasor
from streamstap.evaluation.simulator.randomness import Draw, generator
from streamstap.evaluation.simulator.scene import Mover, Scene
from streamstap.model.arrays import ComplexArray, FloatArray

STATIC_REACH_SIGMAS = 6.0  # the beam is 78 dB down here, so a point enters and leaves unseen
# A raised-cosine weighting of the band adds two shifted sincs, each this high against the main one.
SHOULDERS = {"none": 0.0, "hamming": 0.23 / 0.54, "hann": 0.5}


class Point(Struct, frozen=True, kw_only=True):
    """A straight path in the slant plane: ahead of and across from the platform, as it is at ``time_s``.

    Velocities are over the ground. The point echoes from ``first_pulse`` to just before ``stop_pulse``.
    """

    time_s: float
    ahead_m: float
    across_m: float
    power_db: float
    along_mps: float = 0.0
    across_mps: float = 0.0
    first_pulse: int = 0
    stop_pulse: int = 2**62
    pinned: bool = False
    id: int = -1

    def place(self, scene: Scene, times_s: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the distances ahead and across at each time."""
        elapsed_s = (times_s - self.time_s) * (not self.pinned)
        return (
            self.ahead_m + (self.along_mps - scene.platform_speed_mps) * elapsed_s,
            self.across_m + self.across_mps * elapsed_s,
        )

    def radial_velocity_mps(self, azimuth_rad: FloatArray) -> FloatArray:
        velocity: FloatArray = self.along_mps * np.sin(azimuth_rad) + self.across_mps * np.cos(azimuth_rad)
        return velocity

    def doppler_hz(self, scene: Scene, azimuth_rad: FloatArray) -> FloatArray:
        """Return the Doppler shift, not wrapped."""
        closing_mps = scene.platform_speed_mps * np.sin(azimuth_rad) - self.radial_velocity_mps(azimuth_rad)
        doppler: FloatArray = 2 * closing_mps / scene.wavelength_m
        return doppler


def path_of(scene: Scene, mover: Mover, mover_id: int) -> Point:
    """Return the path of a mover that is described as the radar sees it."""
    range_m, sine, cosine = (
        scene.range_m(mover.range_bin),
        math.sin(mover.azimuth_rad),
        math.cos(mover.azimuth_rad),
    )
    return Point(
        id=mover_id,
        time_s=mover.first_pulse / scene.prf_hz,
        ahead_m=range_m * sine,
        across_m=range_m * cosine,
        along_mps=mover.along_track_mps,
        across_mps=(mover.radial_velocity_mps - mover.along_track_mps * sine) / cosine,
        power_db=mover.power_db,
        first_pulse=mover.first_pulse,
        stop_pulse=2**62 if mover.pulses is None else mover.first_pulse + mover.pulses,
        pinned=mover.pinned,
    )


def static_points(scene: Scene, seed: int, time_s: float) -> list[Point]:
    """Return the bright static points within the beam's reach; ``scene.static_points`` lie within ±2σ."""
    footprint_m = scene.beam_sigma_rad * scene.range_m(scene.range_bins / 2) / math.cos(scene.squint_rad)
    flown_m, tile_m = scene.platform_speed_mps * time_s, 4 * footprint_m
    points = []
    for tile in range(round(flown_m / tile_m) - 2, round(flown_m / tile_m) + 3):
        draws = generator(seed, Draw.STATIC_POINTS, tile).random((scene.static_points, 3))
        for along, across, brightness in draws.tolist():
            offset_m = (tile + along - 0.5) * tile_m - flown_m
            if abs(offset_m) < STATIC_REACH_SIGMAS * footprint_m:
                range_m = scene.range_m(across * (scene.range_bins - 1))
                point = Point(
                    time_s=time_s,
                    ahead_m=offset_m + range_m * math.sin(scene.squint_rad),
                    across_m=range_m * math.cos(scene.squint_rad),
                    power_db=scene.static_db[0] + brightness * (scene.static_db[1] - scene.static_db[0]),
                )
                points.append(point)
    return points


@kernel
def _add_sincs(bins: FloatArray, echoes: ComplexArray, shoulder: float, out: ComplexArray) -> None:
    """Add each (point, row) echo to ``out`` (row, range) as a sinc centred on its fractional bin.

    sinc(n + f - b) = (-1)ⁿ sin(πf) / π · (-1)ᵇ / (n + f - b), so each bin costs one division.
    """
    width = out.shape[1] + 2
    real, imag = np.empty(width, np.float32), np.empty(width, np.float32)
    places = np.arange(-1, width - 1).astype(np.float32)
    for row in range(out.shape[0]):
        real[:] = 0
        imag[:] = 0
        for point in range(bins.shape[0]):
            nearest = math.floor(bins[point, row] + 0.5)
            # A multiple of 2⁻²⁴ that is not zero: exact in single precision, and safe to divide by.
            fraction = (2 * math.floor((bins[point, row] - nearest) * 2**23) + 1) / 2**24
            weight = echoes[point, row] * (math.sin(math.pi * fraction) / math.pi * (1 - 2 * (nearest & 1)))
            weight_real, weight_imag = np.float32(weight.real), np.float32(weight.imag)
            whole, part = np.float32(nearest), np.float32(fraction)
            for index in range(width):
                inverse = np.float32(1) / ((whole - places[index]) + part)
                real[index] += weight_real * inverse
                imag[index] += weight_imag * inverse
        for index in range(width - 2):
            value_real = real[index + 1] - shoulder * (real[index] + real[index + 2])
            value_imag = imag[index + 1] - shoulder * (imag[index] + imag[index + 2])
            out[row, index] += complex(value_real, value_imag) * (1 - 2 * (index & 1))


def add_points(scene: Scene, points: list[Point], first_pulse: int, samples: ComplexArray) -> None:
    """Add the points' echoes to C-ordered (pulse, channel, range) ``samples``."""
    pulses = first_pulse + np.arange(len(samples))[:, None]
    times_s = pulses / scene.prf_hz
    rows = samples.reshape(-1, scene.range_bins)
    for start in range(0, len(points), 256):  # bounds the two tables
        batch = points[start : start + 256]
        bins = np.empty((len(batch), len(rows)))
        echoes = np.empty(bins.shape, np.complex64)
        for index, point in enumerate(batch):
            ahead_m, across_m = point.place(scene, times_s)
            from_centre_m = ahead_m - np.array(scene.phase_centers_m)
            range_m = np.sqrt(from_centre_m**2 + across_m**2)
            cycles = -2 * range_m / scene.wavelength_m
            if point.pinned:
                cycles += point.doppler_hz(scene, np.arctan2(ahead_m, across_m)) * (times_s - point.time_s)
            present = (pulses >= point.first_pulse) & (pulses < point.stop_pulse)
            gain = scene.beam_gain(np.arctan2(from_centre_m, across_m)) * present
            bins[index] = scene.range_bin(range_m).ravel()
            echoes[index] = (10 ** (point.power_db / 20) * gain * phasor(cycles)).ravel()
        _add_sincs(bins, echoes, SHOULDERS[scene.range_window], rows)
