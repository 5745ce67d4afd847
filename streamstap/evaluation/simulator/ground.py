"""The echo of the ground: a thousand or so scatterers in the beam of every range bin.

Over a short segment, each scatterer is a tone times the Doppler drift that its whole range bin shares.
The tone's phase, frequency and gain come from the exact geometry of each phase centre at the segment's
middle, and a non-uniform FFT sums the tones. Neighbouring segments are cross-faded. Unlike a convolution
with the azimuth chirp, this lets every scatterer have a velocity of its own, and lets the platform stand.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamstap._native.jit import kernel
from streamstap.evaluation.simulator.randomness import Draw, complex_normal, generator
from streamstap.evaluation.simulator.scene import Scene
from streamstap.model.arrays import ComplexArray, FloatArray

SCATTERERS_PER_SIGMA = 128  # at 9 km about one for each Doppler bin of a one-second CPI
REACH_SIGMAS = 4.5  # the beam holds -52 dB of its power beyond this
TILE_SCATTERERS = 64
BINS_AT_ONCE = 16  # keeps the temporaries in cache
CHUNK_SAMPLES = 2**22

# Five taps of the "exponential of semicircle" kernel on a twice oversampled grid err by about -75 dB.
TAPS = 5
TAP_STEPS = 8192


class Scatterers(NamedTuple):
    """Arrays of (range bin, scatterer). ``offset_m`` is how far the platform has flown when the beam's
    centre crosses the scatterer."""

    offset_m: FloatArray
    amplitude: ComplexArray
    wind_mps: FloatArray


def chunk_pulses(scene: Scene) -> int:
    """Return the step between segments: the longest power of two that keeps them true to the geometry."""
    pulses = min(1024.0, CHUNK_SAMPLES / (scene.channels * scene.range_bins))
    if scene.platform_speed_mps > 0:
        speed, sigma, squint = scene.platform_speed_mps, scene.beam_sigma_rad, abs(scene.squint_rad)
        drift_hz_per_s = 2 * speed**2 / (scene.wavelength_m * scene.range_start_m)
        drift_error = drift_hz_per_s * (math.cos(squint) ** 3 - math.cos(squint + 2 * sigma) ** 3)
        drift_error /= math.cos(squint)
        phase_limit_s = math.sqrt(0.06 * 4 / (math.pi * drift_error))  # 0.06 rad, two sigmas off centre
        beam_limit_s = 0.3 * sigma * scene.range_start_m / speed
        pulses = min(pulses, scene.prf_hz * min(phase_limit_s, beam_limit_s))
    return 1 << max(4, int(math.log2(max(pulses, 1.0))))


def _semicircle(distance: FloatArray) -> FloatArray:
    shape: FloatArray = np.exp(2.3 * TAPS * (np.sqrt(np.maximum(1 - (2 * distance / TAPS) ** 2, 0)) - 1))
    return shape


@cache
def _tap_table() -> FloatArray:
    """Return the (step, tap) weights of a tone that lies step / TAP_STEPS of a cell further on."""
    fraction = (np.arange(TAP_STEPS) + 0.5) / TAP_STEPS
    return _semicircle(np.arange(TAPS) - fraction[:, None] - (TAPS / 2 - 1)).astype(np.float32)


@kernel
def _spread(cells: FloatArray, tones: ComplexArray, table: FloatArray, grid: ComplexArray) -> None:
    """Add (row, tone) tones at fractional ``cells`` to a periodic (row, cell) grid, a power of two long."""
    mask = grid.shape[1] - 1
    for row in range(cells.shape[0]):
        for index in range(cells.shape[1]):
            step = math.floor((cells[row, index] - (TAPS / 2 - 1)) * TAP_STEPS)
            first, weights, tone = step // TAP_STEPS, step % TAP_STEPS, tones[row, index]
            for tap in range(TAPS):
                weight = table[weights, tap]
                grid[row, (first + tap) & mask] += np.complex64(
                    complex(tone.real * weight, tone.imag * weight)
                )


def phasor(cycles: FloatArray) -> ComplexArray:
    """Return exp(j2π cycles) as complex64. Whole cycles go first, in double precision."""
    angle = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


class Ground:
    """Makes the ground's echo chunk by chunk, and holds only the tiles of ground that the beam covers."""

    def __init__(self, scene: Scene, seed: int, clutter_db: float) -> None:
        self._scene, self._seed = scene, seed
        self._pulses = chunk_pulses(scene)
        self._tiles: dict[int, Scatterers] = {}
        self._tail: tuple[int, ComplexArray] | None = None

        bins = np.arange(scene.range_bins)
        self.ranges_m = scene.range_start_m + scene.range_spacing_m * bins
        footprint_m = scene.beam_sigma_rad * self.ranges_m / math.cos(scene.squint_rad)
        self._spacing_m = float(footprint_m[-1]) / SCATTERERS_PER_SIGMA
        brightness = np.ones(scene.range_bins)
        for first_bin, step_db in scene.brightness_steps:
            brightness[first_bin:] *= 10 ** (step_db / 10)
        in_beam = math.sqrt(2 * math.pi) * footprint_m / self._spacing_m
        self._power = 10 ** (clutter_db / 10) * brightness / brightness.mean() / in_beam

        # The triangular cross-fade, divided by the taper that spreading on the grid leaves in time.
        self._lags = np.arange(-self._pulses, self._pulses)
        distance = (np.arange(200) + 0.5) * TAPS / 200 - TAPS / 2
        taper = np.cos(np.pi * np.outer(self._lags, distance) / (2 * self._pulses)) @ _semicircle(distance)
        fade = (1 - np.abs(self._lags) / self._pulses) / (taper * TAPS / 200)
        across_mps = scene.platform_speed_mps * math.cos(scene.squint_rad)
        bend_m = (across_mps * self._lags / scene.prf_hz) ** 2 / (2 * self.ranges_m[:, None])
        self._envelope = phasor(-2 * bend_m / scene.wavelength_m) * fade.astype(np.float32)

    def scatterers(self, time_s: float) -> Scatterers:
        """Return the scatterers within the beam's reach."""
        scene = self._scene
        edges = np.tan(scene.squint_rad + np.array([-1, 1]) * REACH_SIGMAS * scene.beam_sigma_rad)
        reach_m = self.ranges_m[-1] * math.cos(scene.squint_rad) * (edges - math.tan(scene.squint_rad))
        first, last = np.floor((scene.platform_speed_mps * time_s + reach_m) / self._spacing_m).astype(int)
        wanted = range(int(first) // TILE_SCATTERERS, int(last) // TILE_SCATTERERS + 1)
        self._tiles = {index: self._tiles.get(index) or self._tile(index) for index in wanted}
        return Scatterers(*(np.concatenate(part, axis=1) for part in zip(*self._tiles.values(), strict=True)))

    def chunk(self, index: int) -> ComplexArray:
        """Return the (pulse, channel, range) echo of the chunk that starts at index × chunk_pulses."""
        if self._tail is None or self._tail[0] != index:
            self._tail = index, self._segment(index)[..., self._pulses :]
        following = self._segment(index + 1)
        echo = self._tail[1] + following[..., : self._pulses]
        self._tail = index + 1, following[..., self._pulses :]
        return echo.transpose(2, 0, 1)

    def _tile(self, index: int) -> Scatterers:
        scene, rng = self._scene, generator(self._seed, Draw.GROUND, index)
        shape = (scene.range_bins, TILE_SCATTERERS)
        cells = index * TILE_SCATTERERS + np.arange(TILE_SCATTERERS)
        # The jitter keeps the ground from acting as a grating, whose echo would repeat.
        offset_m = (cells + rng.random(shape)) * self._spacing_m
        power = self._power[:, None]
        if (order := scene.texture_shape) is not None:
            patches, patch_of = np.unique(
                cells * self._spacing_m // scene.texture_patch_m, return_inverse=True
            )
            draws = [generator(self._seed, Draw.TEXTURE, int(patch)) for patch in patches]
            texture = np.stack([draw.gamma(order, 1 / order, scene.range_bins) for draw in draws], axis=1)
            power = power * texture[:, patch_of]
        amplitude = complex_normal(rng, shape) * np.sqrt(power).astype(np.float32)
        return Scatterers(offset_m, amplitude, scene.wind_mps * rng.standard_normal(shape))

    def _segment(self, index: int) -> ComplexArray:
        """Return the faded (channel, range, pulse) echo for one chunk either side of a chunk's start."""
        scene, pulses = self._scene, self._pulses
        time_s = index * pulses / scene.prf_hz
        ground = self.scatterers(time_s)
        cycles_per_m = -2 / scene.wavelength_m
        cells_per_mps = cycles_per_m * 4 * pulses / scene.prf_hz
        echo = np.empty((scene.channels, scene.range_bins, 2 * pulses), np.complex64)
        for start in range(0, scene.range_bins, BINS_AT_ONCE):
            rows = slice(start, start + BINS_AT_ONCE)
            across_m = self.ranges_m[rows, None] * math.cos(scene.squint_rad)
            lead_m = across_m * math.tan(scene.squint_rad) - scene.platform_speed_mps * time_s
            wind_mps = ground.wind_mps[rows]
            for channel, centre_m in enumerate(scene.phase_centers_m):
                ahead_m = ground.offset_m[rows] + (lead_m - centre_m)
                range_m = np.sqrt(ahead_m * ahead_m + across_m * across_m)
                sine = ahead_m / range_m
                tones = phasor(cycles_per_m * (range_m + wind_mps * time_s))
                tones *= ground.amplitude[rows]
                tones *= scene.beam_gain(np.arcsin(sine.astype(np.float32)))
                grid = np.zeros((len(tones), 4 * pulses), np.complex64)
                _spread(
                    cells_per_mps * (wind_mps - scene.platform_speed_mps * sine), tones, _tap_table(), grid
                )
                series = scipy.fft.ifft(grid, norm="forward", overwrite_x=True)
                echo[channel, rows, :pulses] = series[:, -pulses:] * self._envelope[rows, :pulses]
                echo[channel, rows, pulses:] = series[:, :pulses] * self._envelope[rows, pulses:]
        return echo
