"""The echo of the ground's scatterers, summed by a non-uniform FFT in range and Doppler.

Over a short segment a scatterer is a tone at a fractional range. Its phase, frequency, range and gain come
from the exact geometry of each phase centre at the segment's middle. The bend and the walk of the beam's
centre are applied to all alike, and neighbouring segments are cross-faded.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamstap._native import simd
from streamstap._native.jit import kernel, part
from streamstap._native.memory import load, store
from streamstap.evaluation.simulator.ground import TILE, Ground, Scatterers
from streamstap.evaluation.simulator.receivers import MARGIN_BINS, padded_bins
from streamstap.evaluation.simulator.scene import Scene
from streamstap.evaluation.simulator.sight import PHASORS, echo_gain, phasor
from streamstap.evaluation.simulator.world import World
from streamstap.model.arrays import ComplexArray, FloatArray

_CHUNK_SAMPLES = 2**20
# Over one step, a scatterer two sigmas off the beam's centre departs from that centre by at most these.
_PHASE_ERROR_RAD, _WALK_BINS = 0.06, 0.42
# Five taps of the "exponential of semicircle" kernel on a twice oversampled grid err by about −75 dB.
_TAPS, _TAP_BITS = 5, 10
_TAP_STEPS = 1 << _TAP_BITS
# A tile is spread out of order, or each scatterer would wait for the cells that its neighbour wrote.
_BATCH, _STRIDE = TILE**2, 5 * TILE + 11
_VECTOR_CELLS = simd.LANES // 2


class Antenna(NamedTuple):
    """One phase centre at a segment's middle. Vectors are (3,), in the World's frame."""

    place_m: FloatArray
    velocity_mps: FloatArray
    axis: FloatArray
    pattern: ComplexArray
    time_s: float


class GridScales(NamedTuple):
    """From physical units to the phase, and to the cells of the range-Doppler grid."""

    cycles_per_m: float
    start_m: float
    rows_per_m: float
    columns_per_mps: float


def chunk_pulses(scene: Scene) -> int:
    """Return the step between segments: the longest power of two that keeps them true to the geometry."""
    seconds = scene.gust_period_s / 50 if scene.gust_yaw_deg or scene.gust_pitch_deg else math.inf
    if scene.platform_speed_mps > 0:
        speed, sigma, squint = scene.platform_speed_mps, scene.beam_width_rad, abs(scene.middle_azimuth_rad)
        drift_hz_per_s = 2 * speed**2 / (scene.wavelength_m * scene.range_start_m)
        drift_error = drift_hz_per_s * (math.cos(squint) ** 3 - math.cos(min(squint + 2 * sigma, 1.57)) ** 3)
        seconds = min(
            seconds,
            math.sqrt(4 * _PHASE_ERROR_RAD * math.cos(squint) / (math.pi * drift_error)),
            0.3 * sigma * scene.range_start_m / speed,
            _WALK_BINS * scene.range_spacing_m / (2 * sigma * speed),
        )
    pulses = min(256.0, _CHUNK_SAMPLES / (scene.channels * scene.range_bins), seconds * scene.prf_hz)
    return 1 << max(4, int(math.log2(max(pulses, 1.0))))


def _semicircle(distance: FloatArray) -> FloatArray:
    return np.asarray(np.exp(2.3 * _TAPS * (np.sqrt(np.maximum(1 - (2 * distance / _TAPS) ** 2, 0)) - 1)))


@cache
def _tap_table() -> FloatArray:
    """Return the weights of a tone that lies step / _TAP_STEPS of a cell further on, flattened.

    Each step has one vector that spreads a real part over interleaved cells, and one for an imaginary part.
    """
    fraction = (np.arange(_TAP_STEPS) + 0.5) / _TAP_STEPS
    table = np.zeros((_TAP_STEPS, 2, _VECTOR_CELLS, 2), np.float32)
    weights = _semicircle(np.arange(_TAPS) - fraction[:, None] - (_TAPS / 2 - 1))
    table[:, 0, :_TAPS, 0] = table[:, 1, :_TAPS, 1] = weights
    return table.ravel()


def _tap_response(cycles: FloatArray) -> FloatArray:
    """Return the taper that spreading leaves on the grid's transform, at so many cycles a cell."""
    distance = (np.arange(200) + 0.5) * _TAPS / 200 - _TAPS / 2
    return np.asarray(np.cos(2 * np.pi * np.outer(cycles, distance)) @ _semicircle(distance) * _TAPS / 200)


@part
def _sight(ground: Scatterers, first: int, antenna: Antenna, out: FloatArray) -> None:
    """Write the (3, _BATCH) range, range rate and direction u of the scatterers from ``first`` on."""
    (x0, y0, z0), (vx, vy, vz), (ax, ay, az) = antenna.place_m, antenna.velocity_mps, antenna.axis
    xs, ys, zs = ground.places_m[0, first:], ground.places_m[1, first:], ground.places_m[2, first:]
    for index in range(_BATCH):
        x, y, z = xs[index] - x0, ys[index] - y0, zs[index] - z0
        range_m = math.sqrt(x * x + y * y + z * z)
        inverse = 1 / range_m
        out[index] = range_m
        out[_BATCH + index] = -(x * vx + y * vy + z * vz) * inverse
        out[2 * _BATCH + index] = (x * ax + y * ay + z * az) * inverse


@kernel
def spread(
    ground: Scatterers,
    antenna: Antenna,
    scales: GridScales,
    tables: tuple[FloatArray, ComplexArray],
    grid: FloatArray,
) -> None:
    """Add each scatterer to a (range, Doppler, 2) grid, whose Doppler has _VECTOR_CELLS of overflow."""
    (taps, phasors), pattern, cells = tables, antenna.pattern, grid.reshape(-1)
    rows, pitch, seen = grid.shape[0], grid.shape[1], np.empty(3 * _BATCH)
    tones, places = np.empty(_BATCH, np.complex64), np.empty((2, _BATCH), np.int64)
    amplitudes, velocities_mps = ground.amplitudes, ground.velocities_mps
    for first in range(0, len(amplitudes), _BATCH):
        _sight(ground, first, antenna, seen)
        for index in range(_BATCH):
            range_m, own_mps = seen[index], velocities_mps[first + index]
            cycles = scales.cycles_per_m * (range_m + own_mps * antenna.time_s)
            tones[index] = amplitudes[first + index] * echo_gain(
                pattern, seen[2 * _BATCH + index], cycles, phasors
            )
            row = (range_m - scales.start_m) * scales.rows_per_m
            column = (seen[_BATCH + index] + own_mps) * scales.columns_per_mps
            places[0, index] = np.floor((row - (_TAPS / 2 - 1)) * _TAP_STEPS)
            places[1, index] = np.floor((column - (_TAPS / 2 - 1)) * _TAP_STEPS)
        for turn in range(_BATCH):
            index = turn * _STRIDE & (_BATCH - 1)
            down, along, tone = places[0, index], places[1, index], tones[index]
            if not 0 <= down < (rows - _TAPS) * _TAP_STEPS:
                continue
            at = 2 * simd.LANES * (along & (_TAP_STEPS - 1))
            line = load(taps, at) * tone.real + load(taps, at + simd.LANES) * tone.imag
            corner = (down >> _TAP_BITS) * pitch + (along >> _TAP_BITS & (pitch - _VECTOR_CELLS - 1))
            for tap in range(_TAPS):
                weight = taps[np.uint64(2 * simd.LANES * (down & (_TAP_STEPS - 1)) + 2 * tap)]
                at = 2 * (corner + tap * pitch)
                store(cells, at, load(cells, at) + line * weight)


class GroundEcho:
    """Makes the ground's echo on the wider swath, chunk by chunk."""

    def __init__(self, world: World, ground: Ground, patterns: ComplexArray) -> None:
        scene = world.scene
        self._world, self._ground, self._patterns = world, ground, patterns
        self._pulses = pulses = chunk_pulses(scene)
        self._tail: tuple[int, ComplexArray] | None = None
        bins, per_m = padded_bins(scene), -2 / scene.wavelength_m
        self._scales = GridScales(
            per_m, scene.range_m(-MARGIN_BINS), 2 / scene.range_spacing_m, per_m * 4 * pulses / scene.prf_hz
        )
        self._ranges_m = np.maximum(
            scene.range_m(-MARGIN_BINS) + scene.range_spacing_m * np.arange(bins), 0.5
        )
        self._grid = np.zeros((2 * bins, 4 * pulses + _VECTOR_CELLS, 2), np.float32)
        self._lags, self._frequencies = np.arange(-pulses, pulses), scipy.fft.fftfreq(bins)
        fade = (1 - np.abs(self._lags) / pulses) / _tap_response(self._lags / (4 * pulses))
        self._fade = (fade / np.sqrt(self._ranges_m[:, None])).astype(np.float32)
        self._flatten = (1 / _tap_response(self._frequencies / 2)).astype(np.float32)[:, None]

    def chunk(self, index: int) -> ComplexArray:
        """Return the (pulse, channel, range) echo of the chunk that starts at index × chunk_pulses."""
        if self._tail is None or self._tail[0] != index:
            self._tail = index, self._segment(index)[..., self._pulses :]
        following = self._segment(index + 1)
        echo = self._tail[1] + following[..., : self._pulses]
        self._tail = index + 1, following[..., self._pulses :]
        return echo.transpose(2, 0, 1)

    def _segment(self, index: int) -> ComplexArray:
        """Return the faded (channel, range, pulse) echo for one chunk either side of a chunk's start."""
        scene, pulses, bins = self._world.scene, self._pulses, len(self._ranges_m)
        time_s = index * pulses / scene.prf_hz
        pose = self._world.pose(time_s + self._lags / scene.prf_hz)
        centres_m = pose.at(np.array(scene.phase_centers_m))
        velocities_mps = (centres_m[pulses + 1] - centres_m[pulses - 1]) * (scene.prf_hz / 2)
        walk, bend = self._beam_centre_history(pose.origin_m)
        ground = self._ground.scatterers(time_s)
        grid, echo = self._grid, np.empty((scene.channels, bins, 2 * pulses), np.complex64)
        for channel, pattern in enumerate(self._patterns):
            antenna = Antenna(
                centres_m[pulses, channel], velocities_mps[channel], pose.axis[pulses], pattern, time_s
            )
            grid.fill(0)
            spread(ground, antenna, self._scales, (_tap_table(), PHASORS), grid)
            grid[:, :_VECTOR_CELLS] += grid[:, -_VECTOR_CELLS:]
            cells = grid.view(np.complex64)[:, :-_VECTOR_CELLS, 0]
            series = scipy.fft.ifft(cells, norm="forward", overwrite_x=True)
            spectrum = scipy.fft.fft(
                np.hstack([series[:, -pulses:], series[:, :pulses]]), axis=0, overwrite_x=True
            )
            spectrum = np.vstack([spectrum[: bins // 2], spectrum[-bins // 2 :]]) * walk
            echo[channel] = scipy.fft.ifft(spectrum, axis=0, overwrite_x=True) * bend
        return echo

    def _beam_centre_history(self, origins_m: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """Return the beam centre's (range frequency, pulse) walk, and its (range, pulse) bend in phase."""
        scene, middle = self._world.scene, self._pulses
        azimuths = scene.beam_azimuth_rad(self._ranges_m)
        along_m = origins_m[middle, 0] + self._ranges_m * np.sin(azimuths)
        sight_m = self._world.ground(along_m, self._ranges_m * np.cos(azimuths)) - origins_m[middle]
        moved_m = origins_m - origins_m[middle]
        squares = np.vecdot(sight_m, sight_m)[:, None]
        history_m = np.sqrt(squares - 2 * sight_m @ moved_m.T + np.vecdot(moved_m, moved_m)) - np.sqrt(
            squares
        )
        bend_m = history_m - (history_m[:, [middle + 1]] - history_m[:, [middle - 1]]) / 2 * self._lags
        walk = phasor(-np.outer(self._frequencies, history_m[len(history_m) // 2] / scene.range_spacing_m))
        return walk * self._flatten, phasor(self._scales.cycles_per_m * bend_m) * self._fade
