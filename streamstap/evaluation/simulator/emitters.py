"""Jammers, other radars and narrowband transmitters: noise that travels one way to each receiving antenna."""

import math

import numpy as np
import scipy.fft

from streamstap.evaluation.simulator.randomness import Draw, complex_normal, generator
from streamstap.evaluation.simulator.receivers import band
from streamstap.evaluation.simulator.scene import Emitter, PulsedRadar, Transmitter
from streamstap.evaluation.simulator.sight import phasor
from streamstap.evaluation.simulator.world import World
from streamstap.model.arrays import ComplexArray, FloatArray, IntArray


def add_emitters(world: World, seed: int, first_pulse: int, out: ComplexArray) -> None:
    """Add what every emitter sends to ``out``, (pulse, channel, range) on the wider swath."""
    scene, pulses = world.scene, first_pulse + np.arange(len(out))
    for index, emitter in enumerate((*scene.jammers, *scene.pulsed_radars, *scene.transmitters)):
        since = pulses - emitter.first_pulse
        on = (since >= 0) & (since < (emitter.pulses or math.inf))
        if isinstance(emitter, PulsedRadar):
            on &= (since + emitter.interval_pulses / 2) % emitter.interval_pulses < 1
        if on.any():
            noise = complex_normal(
                generator(seed, Draw.EMITTERS, index, first_pulse), (int(on.sum()), out.shape[2])
            )
            paths = _paths(world, emitter, pulses[on], out.shape[2])
            spectra = np.multiply(paths, noise[:, None]) * _spectrum(emitter, band(scene))
            out[on] += scipy.fft.ifft(np.asarray(spectra, np.complex64), norm="ortho")


def _spectrum(emitter: Emitter, weights: FloatArray) -> FloatArray:
    """Return each range frequency's amplitude, for the stated power after the band's ``weights``."""
    sent = np.ones(len(weights))
    if isinstance(emitter, Transmitter):
        distance = np.abs((scipy.fft.fftfreq(len(weights)) - emitter.frequency + 0.5) % 1 - 0.5)
        sent *= distance <= max(emitter.bandwidth / 2, distance.min())
    received = float(np.mean(np.square(sent * weights)))
    return (sent * math.sqrt(10 ** (emitter.power_db / 10) / received if received else 0)).astype(np.float32)


def _paths(world: World, emitter: Emitter, pulses: IntArray, bins: int) -> ComplexArray:
    """Return the (pulse, channel, range frequency) phase of the path to each receiving antenna.

    The first channel's antenna transmits, so a receiving one lies twice as far from it as its phase centre.
    """
    scene = world.scene
    flown_m = scene.platform_speed_mps * emitter.first_pulse / scene.prf_hz
    sine, cosine = math.sin(emitter.azimuth_rad), math.cos(emitter.azimuth_rad)
    place_m = world.ground(np.array(flown_m + emitter.range_m * sine), np.array(emitter.range_m * cosine))
    antennas_m = world.pose(pulses / scene.prf_hz).at(
        2 * np.array(scene.phase_centers_m) - scene.phase_centers_m[0]
    )
    paths_m = np.linalg.norm(place_m - antennas_m, axis=-1)
    cycles_per_m = 1 / scene.wavelength_m + scipy.fft.fftfreq(bins) / (2 * scene.range_spacing_m)
    return phasor(-(paths_m - paths_m[:, :1])[..., None] * cycles_per_m)
