"""The antennas' patterns, as functions of u, the sine of the angle from the array's broadside."""

import math

import numpy as np

from streamstap.evaluation.simulator.randomness import Draw, generator
from streamstap.evaluation.simulator.scene import Scene
from streamstap.model.arrays import ComplexArray, FloatArray

# The ground is simulated as far out as the two-way pattern, or its sidelobes' envelope, takes to fall so far.
_REACH_DB = 44.0
_SIDELOBE_REACH_DB = 52.0
_MOST_REACH_RAD = 1.2
_TABLE_STEPS_PER_SIGMA = 64


def beam_gain(scene: Scene, u: FloatArray, aim_rad: FloatArray | float = 0.0) -> FloatArray:
    """Return the two-way gain in amplitude, with the receiving antenna turned forward by ``aim_rad``."""
    if scene.antenna_lengths_m is None:
        off_centre_rad = np.arcsin(u) - scene.squint_rad - aim_rad / 2
        return np.asarray(np.exp(-np.square(off_centre_rad / (2 * scene.beam_sigma_rad))))
    transmit, receive = (length_m / scene.wavelength_m for length_m in scene.antenna_lengths_m)
    off_centre = u - math.sin(scene.squint_rad)
    return np.asarray(np.sinc(transmit * off_centre) * np.sinc(receive * (off_centre - aim_rad)))


def reach_rad(scene: Scene) -> float:
    """Return how far from the beam's centre the ground still matters."""
    if scene.antenna_lengths_m is None:
        return scene.beam_sigma_rad * math.sqrt(_REACH_DB * math.log(10) / 5)
    sine = scene.wavelength_m / math.pi / math.sqrt(math.prod(scene.antenna_lengths_m))
    return min(math.asin(min(sine * 10 ** (_SIDELOBE_REACH_DB / 40), 1.0)), _MOST_REACH_RAD)


def pattern_table(scene: Scene, seed: int) -> ComplexArray:
    """Return each channel's two-way pattern, (channel, step), at even steps of u from −1 to 1.

    Each receiving antenna has its own aim, and its own phase that swings once over the main lobe.
    """
    rng, sigma = generator(seed, Draw.ANTENNAS), scene.beam_width_rad
    aims, swings = rng.standard_normal((2, scene.channels, 1))
    u = np.linspace(-1, 1, round(2 * _TABLE_STEPS_PER_SIGMA / min(sigma, 0.1)) + 1)
    turns = (u - math.sin(scene.squint_rad)) / (8 * sigma) + rng.random((scene.channels, 1))
    phase_rad = scene.antenna_phase_rad * math.sqrt(2) * swings * np.sin(2 * np.pi * turns)
    return np.asarray(
        beam_gain(scene, u, scene.antenna_aim_rad * aims) * np.exp(1j * phase_rad), np.complex64
    )
