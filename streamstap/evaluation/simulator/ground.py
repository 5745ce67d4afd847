"""The scatterers of the ground and the sea: at least two to a resolution cell, made tile by tile."""

import math
from typing import NamedTuple

import numpy as np

from streamstap.evaluation.simulator.antennas import beam_gain, reach_rad
from streamstap.evaluation.simulator.randomness import Draw, complex_normal, generator
from streamstap.evaluation.simulator.receivers import MARGIN_BINS, padded_bins
from streamstap.evaluation.simulator.world import World
from streamstap.model.arrays import ComplexArray, FloatArray

_PER_DOPPLER_CELL = 2.0
_LEAST_PER_SIGMA, _MOST_PER_SIGMA = 24, 512
# Rows lie along the track, about one range bin apart. A tile has this many rows of this many scatterers.
TILE = 32


class Scatterers(NamedTuple):
    """Arrays with one entry for each scatterer. Its own velocity shows in its phase, but never moves it."""

    places_m: FloatArray  # (3, scatterer), in the World's frame
    amplitudes: ComplexArray  # times the square root of the range in metres
    velocities_mps: FloatArray  # away from the radar


class Ground:
    """Holds only the tiles that the beam and the swath cover."""

    def __init__(self, world: World, seed: int, clutter_db: float) -> None:
        scene = world.scene
        self._world, self._seed = world, seed
        self._tiles: dict[tuple[int, int], Scatterers] = {}
        self._joined: Scatterers | None = None

        middle_m, self._cosine = scene.range_m(scene.range_bins / 2), math.cos(scene.middle_azimuth_rad)
        footprint_m = scene.beam_width_rad * middle_m / self._cosine
        aperture_m = scene.platform_speed_mps * scene.cpi_pulses / scene.prf_hz
        cells = footprint_m * 2 * aperture_m / (scene.wavelength_m * middle_m)
        self._spacing_m = footprint_m / min(max(_PER_DOPPLER_CELL * cells, _LEAST_PER_SIGMA), _MOST_PER_SIGMA)
        self._row_m = scene.range_spacing_m * self._cosine

        self._brightness = np.ones(scene.range_bins)
        for first_bin, step_db in scene.brightness_steps:
            self._brightness[first_bin:] *= 10 ** (step_db / 10)
        angles, step = np.linspace(-1, 1, 4001, retstep=True)
        reach = reach_rad(scene)
        beam_rad = np.square(beam_gain(scene, np.sin(scene.squint_rad + reach * angles))).sum() * reach * step
        self._brightness *= 10 ** (clutter_db / 10) / self._brightness.mean()
        self._brightness *= self._spacing_m * self._cosine / beam_rad

    def scatterers(self, time_s: float) -> Scatterers:
        """Return the scatterers within the beam's reach and the wider swath, and some beyond."""
        wanted = self._covered(time_s)
        if self._joined is None or wanted != list(self._tiles):
            self._tiles = {place: self._tiles.get(place) or self._tile(*place) for place in wanted}
            self._joined = Scatterers(*map(np.hstack, zip(*self._tiles.values(), strict=True)))
        return self._joined

    def _covered(self, time_s: float) -> list[tuple[int, int]]:
        """Return the (along, across) index of each tile that meets a ring sector about the platform."""
        scene, tiles = self._world.scene, list[tuple[int, int]]()
        near_m = max(scene.range_m(-MARGIN_BINS), 0.0)
        far_m = scene.range_m(padded_bins(scene) - MARGIN_BINS)
        centres_rad = scene.beam_azimuth_rad(np.array([scene.range_start_m, far_m]))
        edges_rad = np.clip(
            [centres_rad.min() - reach_rad(scene), centres_rad.max() + reach_rad(scene)], -1.5, 1.5
        )
        flown_m, length_m = scene.platform_speed_mps * time_s, TILE * self._spacing_m
        ahead_m = np.outer([near_m, far_m], np.sin(edges_rad))
        first, last = (math.floor((flown_m + each) / length_m) for each in (ahead_m.min(), ahead_m.max()))
        for along in range(first, last + 1):
            back_m = along * length_m - flown_m
            least_m, most_m = max(back_m, -back_m - length_m, 0), max(-back_m, back_m + length_m)
            inner_m = max(math.sqrt(max(near_m**2 - most_m**2, 0)), near_m * float(np.cos(edges_rad).min()))
            outer_m = math.sqrt(max(far_m**2 - least_m**2, 0))
            rows = [
                (each / self._cosine - scene.range_start_m) / scene.range_spacing_m
                for each in (inner_m, outer_m)
            ]
            low, high = (math.floor((row + 0.5) / TILE) for row in rows)
            tiles += [(along, across) for across in range(low, high + 1)]
        return tiles

    def _tile(self, along: int, across: int) -> Scatterers:
        scene, rng = self._world.scene, generator(self._seed, Draw.GROUND, along, across)
        shape = TILE, TILE
        cells, rows = along * TILE + np.arange(TILE), across * TILE + np.arange(TILE)[:, None]
        # The jitter keeps the ground from acting as a grating, whose echo would repeat.
        along_m = (cells + rng.random(shape)) * self._spacing_m
        across_m = scene.range_start_m * self._cosine + (rows + rng.random(shape) - 0.5) * self._row_m
        power = self._brightness[np.clip(rows, 0, scene.range_bins - 1)] * (across_m > 0)
        if (order := scene.texture_shape) is not None:
            patches, patch_of = np.unique(
                cells * self._spacing_m // scene.texture_patch_m, return_inverse=True
            )
            draws = [generator(self._seed, Draw.TEXTURE, int(patch), across) for patch in patches]
            power = (
                power * np.stack([draw.gamma(order, 1 / order, TILE) for draw in draws], axis=1)[:, patch_of]
            )
        sea = rows >= (math.inf if scene.coast_bin is None else scene.coast_bin)
        spread_mps = np.where(sea, scene.sea_spread_mps, scene.wind_mps)
        return Scatterers(
            self._world.ground(along_m, across_m).reshape(-1, 3).T.copy(),
            (complex_normal(rng, shape) * np.sqrt(power).astype(np.float32)).ravel(),
            (scene.sea_mps * sea + spread_mps * rng.standard_normal(shape)).ravel(),
        )
