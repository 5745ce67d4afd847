"""The measured recordings that the detector is scored on. None of them ships with streamstap."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.fft
import scipy.io
from msgspec import structs

from streamstap.evaluation.scoring import match
from streamstap.evaluation.simulator import Scene, Simulator, TrueMover
from streamstap.evaluation.simulator.receivers import channel_errors
from streamstap.model.arrays import ComplexArray
from streamstap.model.pulses import PulseBlock
from streamstap.model.reports import Report

GOTCHA_FILES = tuple(f"data_3dsar_pass1_az00{number}_HH.mat" for number in range(1, 5))
MOUNTAINTOP_FILE = "mountaintop_t38pre01v1_cpi_6.mat"
MOUNTAINTOP_JAMMER_FILE = "mountaintop_stap3001v1.mat"

GOTCHA_CLUTTER_DB = 20.0
# What is simulated over the Gotcha ground. The range axis is the recording's own, the phase centres are
# two whole pulses apart, and 10 dB over 64 pulses is about the open scene's 5 dB over 256.
GOTCHA_SCENE = Scene(
    range_bins=424,
    range_spacing_m=0.2403,
    phase_centers_m=(0.0, 0.11, 0.22),
    clutter_db=None,
    mover_db=10.0,
    cpi_pulses=64,
)

# From the programme's notes: a test target at a quarter of the PRF. Its other values are not known.
MOUNTAINTOP_TARGET = TrueMover(
    id=0,
    range_bin=146.0,
    range_m=151_545.0,
    doppler_hz=156.25,
    radial_velocity_mps=0.0,
    azimuth_rad=0.0,
    snr_db=0.0,
)


def gotcha_ground(files: Sequence[Path]) -> ComplexArray:
    """Return the (pulse, range) echo of one channel, at unit mean power."""
    history = np.hstack([scipy.io.loadmat(file, simplify_cells=True)["data"]["fp"] for file in files]).T
    echo = scipy.fft.fftshift(scipy.fft.ifft(history, axis=1), axes=1)
    ground: ComplexArray = (echo / np.sqrt(np.mean(np.abs(echo) ** 2))).astype(np.complex64)
    return ground


def over_measured_ground(ground: ComplexArray, scene: Scene, seed: int) -> ComplexArray:
    """Return a cube of whole CPIs: one measured channel, delayed to make the others, under simulated
    channel errors, movers and noise."""
    leads = [round(centre * scene.prf_hz / scene.platform_speed_mps) for centre in scene.phase_centers_m]
    pulses = (len(ground) - max(leads)) // scene.cpi_pulses * scene.cpi_pulses
    channels = np.stack([ground[lead : lead + pulses] for lead in leads], axis=1)
    channels *= channel_errors(scene, seed) * 10 ** (GOTCHA_CLUTTER_DB / 20)
    channels += Simulator(scene, seed).block(pulses).samples
    return channels


def with_mountaintop_jammer(block: PulseBlock, file: Path) -> dict[str, PulseBlock]:
    """Return the target's recording plus each of the jammer's two CPIs, at full strength and 5 dB down."""
    recorded, (pulses, channels, bins) = scipy.io.loadmat(file), block.samples.shape
    jammers = {name: recorded[name].reshape(pulses, -1, channels)[:, :bins].mT for name in ("cpi1", "cpi2")}
    return {
        f"{name} at {db} dB": structs.replace(block, samples=block.samples + 10 ** (db / 20) * jammer)
        for name, jammer in jammers.items()
        for db in (0, -5)
    }


def mountaintop_rank(report: Report) -> int | None:
    """Return the known target's place among the detections, 1 for the strongest, or None if it is missed."""
    for target, _ in match(report, [MOUNTAINTOP_TARGET]).pairs:
        return 1 + sum(other.snr_db > target.snr_db for other in report.detections)
    return None
