"""Where the antennas and the scatterers are: the aircraft's crab and gusts, and the hills.

Places are in metres, in a frame with x along the nominal track, y level towards the look side and z up. The
track is the x axis.
"""

import math
from typing import NamedTuple

import numpy as np

from streamstap.evaluation.simulator.randomness import Draw, generator
from streamstap.evaluation.simulator.scene import Scene
from streamstap.model.arrays import FloatArray

# Gusts and hills are each a sum of this many waves, whose lengths span a factor of three.
_WAVES = 6
_WAVE_RATES = np.geomspace(3**-0.5, 3**0.5, _WAVES)


class Pose(NamedTuple):
    """The array's origin and its unit axis, each (..., 3)."""

    origin_m: FloatArray
    axis: FloatArray

    def at(self, offsets_m: FloatArray) -> FloatArray:
        """Return the (..., offset, 3) places that lie so far forward along the axis."""
        return np.asarray(self.origin_m[..., None, :] + offsets_m[:, None] * self.axis[..., None, :])


class World:
    """The geometry that a scene and a seed fix."""

    def __init__(self, scene: Scene, seed: int) -> None:
        self.scene = scene
        self._gust_phases = generator(seed, Draw.GUSTS).uniform(0, 2 * np.pi, (4, _WAVES))
        self._hill_phases, bearings = generator(seed, Draw.HILLS).uniform(0, 2 * np.pi, (2, _WAVES))
        self._hill_wavenumbers = 2 * np.pi * _WAVE_RATES / scene.hill_length_m * np.exp(1j * bearings)

    def pose(self, times_s: FloatArray) -> Pose:
        """Return the array's pose at each time. A positive crab or yaw turns the beam forward."""
        scene = self.scene
        angles = 2 * np.pi * times_s[..., None, None] * _WAVE_RATES / scene.gust_period_s + self._gust_phases
        yaw, pitch, sway, heave = np.moveaxis(np.sin(angles).sum(axis=-1) * math.sqrt(2 / _WAVES), -1, 0)
        yaw, pitch = (
            np.radians(scene.crab_deg + scene.gust_yaw_deg * yaw),
            np.radians(scene.gust_pitch_deg * pitch),
        )
        origin_m = scene.platform_speed_mps * times_s, scene.gust_sway_m * sway, scene.gust_sway_m * heave
        axis = np.cos(yaw) * np.cos(pitch), -np.sin(yaw) * np.cos(pitch), np.sin(pitch)
        return Pose(np.stack(origin_m, axis=-1), np.stack(axis, axis=-1))

    def height_m(self, along_m: FloatArray, across_m: FloatArray) -> FloatArray:
        """Return the ground's height over level, whose rms is that of one wave of amplitude ``hills_m``."""
        height_m = np.zeros(np.broadcast(along_m, across_m).shape)
        if self.scene.hills_m:
            for wavenumber, phase in zip(self._hill_wavenumbers, self._hill_phases, strict=True):
                height_m += np.sin(wavenumber.real * along_m + wavenumber.imag * across_m + phase)
        return height_m * (self.scene.hills_m / math.sqrt(_WAVES))

    def ground(self, along_m: FloatArray, across_m: FloatArray) -> FloatArray:
        """Return the (..., 3) place on the ground at a slant distance ``across_m`` from the track.

        A distance too short to reach the ground gives a place straight below.
        """
        down_m = np.clip(
            self.scene.altitude_m - self.height_m(along_m, across_m), -abs(across_m), abs(across_m)
        )
        beside_m = np.copysign(np.sqrt(np.square(across_m) - np.square(down_m)), across_m)
        return np.stack(np.broadcast_arrays(along_m, beside_m, -down_m), axis=-1)
