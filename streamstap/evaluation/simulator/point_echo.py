"""The echo of points, from the exact distance at every pulse, with every range sidelobe."""

import math
from typing import NamedTuple

import numpy as np

from streamstap._native.jit import kernel
from streamstap.evaluation.simulator.points import Point
from streamstap.evaluation.simulator.receivers import MARGIN_BINS
from streamstap.evaluation.simulator.sight import PHASORS, echo_gain
from streamstap.evaluation.simulator.world import World
from streamstap.model.arrays import ComplexArray, FloatArray

_POINTS_AT_ONCE = 256  # bounds the tracks' size


class Tracks(NamedTuple):
    """Points through a run of pulses. The arrays start (pulse, point)."""

    places_m: FloatArray  # (pulse, point, 3), in the World's frame
    amplitudes: FloatArray  # zero while the point does not exist
    extra_cycles: FloatArray  # the phase that a pinned point gains without moving


class Array(NamedTuple):
    """The antennas through the same pulses."""

    centres_m: FloatArray  # (pulse, channel, 3)
    axes: FloatArray  # (pulse, 3)
    patterns: ComplexArray  # (channel, step)
    cycles_per_m: float
    start_m: float
    spacing_m: float


@kernel
def add_sincs(tracks: Tracks, array: Array, phasors: ComplexArray, out: ComplexArray) -> None:
    """Add each point to ``out`` (pulse, channel, range) as a sinc centred on its fractional bin.

    sinc(n + f − b) = (−1)ⁿ sin(πf) / π · (−1)ᵇ / (n + f − b), so each bin costs one division.
    """
    pulses, channels, bins = out.shape
    real, imag, places = (
        np.empty(bins, np.float32),
        np.empty(bins, np.float32),
        np.arange(bins).astype(np.float32),
    )
    for pulse in range(pulses):
        axis = array.axes[pulse]
        for channel in range(channels):
            real[:], imag[:] = 0, 0
            for point in range(tracks.amplitudes.shape[1]):
                x = tracks.places_m[pulse, point, 0] - array.centres_m[pulse, channel, 0]
                y = tracks.places_m[pulse, point, 1] - array.centres_m[pulse, channel, 1]
                z = tracks.places_m[pulse, point, 2] - array.centres_m[pulse, channel, 2]
                range_m = max(math.sqrt(x * x + y * y + z * z), 1e-9)
                u = (x * axis[0] + y * axis[1] + z * axis[2]) / range_m
                cycles = array.cycles_per_m * range_m + tracks.extra_cycles[pulse, point]
                place = (range_m - array.start_m) / array.spacing_m
                nearest = math.floor(place + 0.5)
                # A multiple of 2⁻²⁴ that is not zero: exact in single precision, and safe to divide by.
                fraction = (2 * math.floor((place - nearest) * 2**23) + 1) / 2**24
                height = math.sin(math.pi * fraction) / math.pi * (1 - 2 * (nearest & 1))
                weight = echo_gain(array.patterns[channel], u, cycles, phasors)
                weight *= np.float32(tracks.amplitudes[pulse, point] * height)
                whole, part = np.float32(nearest), np.float32(fraction)
                for index in range(bins):
                    inverse = np.float32(1) / ((whole - places[index]) + part)
                    real[index] += weight.real * inverse
                    imag[index] += weight.imag * inverse
            for index in range(bins):
                out[pulse, channel, index] += complex(real[index], imag[index]) * (1 - 2 * (index & 1))


def tracks_of(world: World, points: list[Point], pulses: FloatArray) -> Tracks:
    """Return where the points are at the given pulses, which may be fractions."""
    scene, times_s = world.scene, pulses / world.scene.prf_hz
    ahead_m, across_m = np.array([point.place(scene, times_s) for point in points]).transpose(1, 2, 0)
    amplitudes, extra_cycles = np.zeros((2, *ahead_m.shape))
    for index, point in enumerate(points):
        amplitudes[:, index] = (pulses >= point.first_pulse) & (pulses < point.stop_pulse)
        amplitudes[:, index] *= 10 ** (point.power_db / 20)
        if point.pinned:
            doppler_hz = point.doppler_hz(scene, np.arctan2(point.ahead_m, point.across_m))
            extra_cycles[:, index] = doppler_hz * (times_s - point.time_s)
    places_m = world.ground(ahead_m + scene.platform_speed_mps * times_s[:, None], across_m)
    return Tracks(np.ascontiguousarray(places_m), amplitudes, extra_cycles)


def add_points(
    world: World, patterns: ComplexArray, points: list[Point], first_pulse: int, out: ComplexArray
) -> None:
    """Add the points' echoes to ``out``, (pulse, channel, range) on the wider swath."""
    scene, pulses = world.scene, first_pulse + np.arange(len(out), dtype=float)
    pose = world.pose(pulses / scene.prf_hz)
    scales = -2 / scene.wavelength_m, float(scene.range_m(-MARGIN_BINS)), float(scene.range_spacing_m)
    array = Array(pose.at(np.array(scene.phase_centers_m, float)), pose.axis, patterns, *scales)
    for start in range(0, len(points), _POINTS_AT_ONCE):
        add_sincs(tracks_of(world, points[start : start + _POINTS_AT_ONCE], pulses), array, PHASORS, out)
