"""Three-channel scenes with known movers, on simulated ground or on Gotcha's, and a plain imager."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec import structs

from streamstap.evaluation.simulator import Scene, Simulator
from streamstap.evaluation.simulator.randomness import complex_normal
from streamstap.evaluation.simulator.receivers import channel_errors
from streamstap.evaluation.simulator.scene import Mover
from streamstap.imaging.grid import Grid, east_north_frame, make_grid
from streamstap.imaging.profiles import Aperture, Profiles
from streamstap.io.files.gotcha_sar import FRAME, PhaseHistory, read_phase_history
from streamstap.model.arrays import ComplexArray, FloatArray
from streamstap.model.errors import InputError
from streamstap.model.pulses import SPEED_OF_LIGHT_MPS
from streamstap.pipeline.images.apertures import aperture_of, path_of, whole_blocks
from streamstap.pipeline.images.survey import survey

CHANNELS, GROUND_DB, MOVER_DB = 3, 30.0, 10.0
# The Gotcha files have no times. This rate makes their track one of 105 m/s.
GOTCHA_PRF_HZ = 100.0
# Where each is half-way through the aperture, and its velocity along x in m/s. They appear within 70 m.
GOTCHA_MOVERS = (-20.0, -15.0, 0.45), (-5.0, 12.0, -0.4), (12.0, -3.0, 0.35), (26.0, 24.0, -0.5)
# A beam whose ground has about 25 temporal modes in 150 pulses, as in the paper, and channels two pulses
# apart.
_LEAD_PULSES = 2
_SIMULATED = Scene(
    phase_centers_m=(0.0, 0.11, 0.22),
    beam_sigma_rad=0.0077,
    range_bins=256,
    range_window="hamming",
    clutter_db=GROUND_DB,
    texture_shape=4.0,
    texture_patch_m=40.0,
    static_points=25,
    static_db=(15.0, 30.0),
    movers=0,
)
_SIMULATED_RADIAL_MPS = 2.3, -2.0, 1.7, -2.6, 2.9, -1.5


class ImageScene(NamedTuple):
    """Channels are aligned, so that one aperture serves them all. The noise has unit power."""

    name: str
    whole: Profiles  # a layer for each channel
    movers: ComplexArray  # (mover, pulse, bin): each alone, in the first channel
    grid: Grid


def joined_history(files: Sequence[Path]) -> PhaseHistory:
    histories = [read_phase_history(file) for file in files]
    if None in histories:
        raise InputError(f"{files[histories.index(None)]} is not Gotcha phase history")
    spectra, frequencies_hz, antennas_m, removed_m = zip(*filter(None, histories), strict=True)
    return PhaseHistory(np.vstack(spectra), frequencies_hz[0], np.vstack(antennas_m), np.hstack(removed_m))


def plain_backprojection(history: PhaseHistory, axis_m: FloatArray) -> FloatArray:
    """Return the (y, x) amplitudes on level ground by the textbook's loop, to check the kernel against."""
    bins, length = history.spectra.shape[1], 4096
    profiles = np.fft.fftshift(np.fft.ifft(history.spectra, length), axes=1) * length / bins
    ranges_m = (np.arange(length) - length // 2) * history.spacing_m * bins / length
    (x_m, y_m), image = np.meshgrid(axis_m, axis_m), np.zeros((len(axis_m), len(axis_m)), complex)
    per_m = 4 * np.pi * history.frequencies_hz[0] / SPEED_OF_LIGHT_MPS
    for profile, (x, y, z), removed_m in zip(profiles, history.antennas_m, history.removed_m, strict=True):
        beyond_m = np.sqrt((x_m - x) ** 2 + (y_m - y) ** 2 + z**2) - removed_m
        image += np.interp(beyond_m, ranges_m, profile, 0, 0) * np.exp(1j * per_m * beyond_m)
    return np.abs(image) / len(profiles)


def sharpness(amplitudes: FloatArray) -> float:
    """Return Σ a⁴ / (Σ a²)², which blur lowers."""
    powers = amplitudes.astype(float) ** 2
    return float(np.sum(powers**2) / powers.sum() ** 2)


def on_gotcha_ground(
    history: PhaseHistory, seed: int, bin_phase_error_rad: float = 0.0, ground_db: float = GROUND_DB
) -> ImageScene:
    """Return the measured channel under simulated ones, with their errors, movers and noise.

    Channel k is k pulses ahead of the first, so it has its echo from the same place k pulses earlier.
    """
    ground, (pulses, bins) = history.profiles("none"), history.spectra.shape
    scene = Scene(range_bins=bins, bin_phase_error_rad=bin_phase_error_rad)
    lines = ground.layers * (10 ** (ground_db / 20) / math.sqrt(np.mean(np.abs(ground.layers) ** 2)))
    echoes = np.empty((len(GOTCHA_MOVERS), CHANNELS, pulses, bins), np.complex64)
    for mover, channel in np.ndindex(echoes.shape[:2]):
        (x_m, y_m, speed_mps), times_s = (
            GOTCHA_MOVERS[mover],
            (np.arange(pulses) - channel - pulses / 2) / GOTCHA_PRF_HZ,
        )
        places_m = np.outer(times_s, [speed_mps, 0, 0]) + np.array([x_m, y_m, 0])
        beyond_m = np.linalg.norm(history.antennas_m - places_m, axis=1) - history.removed_m
        spectra = np.exp(-4j * np.pi / SPEED_OF_LIGHT_MPS * np.outer(beyond_m, history.frequencies_hz))
        echoes[mover, channel] = (
            10 ** (MOVER_DB / 20) * history._replace(spectra=spectra).profiles("none").layers[0]
        )
    layers = (lines + echoes.sum(axis=0)) * channel_errors(scene, seed)[:, None]
    layers += complex_normal(np.random.default_rng(seed), layers.shape)
    whole = ground._replace(layers=layers.astype(np.complex64))
    return ImageScene("Gotcha ground", whole, echoes[:, 0], make_grid(FRAME, 70.0, 0.35))


def on_simulated_ground(pulses: int, seed: int, bin_phase_error_rad: float = 0.0) -> ImageScene:
    random, count = np.random.default_rng(seed), len(_SIMULATED_RADIAL_MPS)
    movers = [
        Mover(
            range_bin=float(at),
            radial_velocity_mps=speed,
            azimuth_rad=random.uniform(-0.004, 0.006),
            power_db=MOVER_DB,
        )
        for at, speed in zip(
            np.linspace(40, 216, count) + random.uniform(-8, 8, count), _SIMULATED_RADIAL_MPS, strict=True
        )
    ]
    scene, spare = (
        structs.replace(_SIMULATED, bin_phase_error_rad=bin_phase_error_rad),
        _LEAD_PULSES * (CHANNELS - 1),
    )
    block = Simulator(structs.replace(scene, scripted=tuple(movers)), seed).block(pulses + spare)
    bare = structs.replace(scene, clutter_db=None, static_points=0, noise=False)
    alone = [
        Simulator(structs.replace(bare, scripted=(it,)), seed).block(pulses + spare).samples[spare:, 0]
        for it in movers
    ]
    layers = np.array([block.samples[spare - _LEAD_PULSES * k :, k][:pulses] for k in range(CHANNELS)])
    (middle_m, aim), ((_, cpi),) = survey([block], block.pulses, None), whole_blocks([block])
    path = path_of(cpi)
    assert path is not None
    aperture, radar = aperture_of(cpi, path, aim), block.radar
    aperture = Aperture(*(values[spare:] for values in aperture))
    whole = Profiles(layers, aperture, radar.range_spacing_m, radar.wavelength_m, np.ones(pulses))
    return ImageScene(
        "simulated ground", whole, np.array(alone), make_grid(east_north_frame(middle_m), 600.0, 3.0)
    )
