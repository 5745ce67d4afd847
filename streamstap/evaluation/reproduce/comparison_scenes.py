"""Simulated ground, made once, and copies of it that hold movers of known speed and SNR."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import structs

from streamstap.evaluation.scoring import GATE_BINS
from streamstap.evaluation.simulator import SCENES, Mover, Scene, Simulator
from streamstap.evaluation.simulator.antennas import beam_gain
from streamstap.evaluation.simulator.points import path_of
from streamstap.evaluation.simulator.receivers import channel_errors
from streamstap.model.arrays import BoolArray, ComplexArray, FloatArray

PULSES = 128
# The filters settle on these first CPIs, which hold no mover and are not scored.
RUN_IN_CPIS = 4
_MOVER_SPACING_BINS = 16

# For each CPI, its detections as (detection, 2): range bin, and Doppler in cycles a pulse.
Places = list[FloatArray]


class Injection(NamedTuple):
    """A cube with fresh movers in each scored CPI. The other arrays are (CPI, mover)."""

    cube: ComplexArray
    range_bins: FloatArray
    dopplers: FloatArray  # in cycles a pulse

    def hits(self, found: Places) -> BoolArray:
        """Say which movers have a detection within the usual gate."""
        hits = []
        for places, bins, dopplers in zip(found, self.range_bins, self.dopplers, strict=True):
            in_range = np.abs(places[:, :1] - bins)
            in_doppler = np.abs((places[:, 1:] - dopplers + 0.5) % 1 - 0.5) * PULSES
            hits.append((np.maximum(in_range, in_doppler) <= GATE_BINS).any(axis=0))
        return np.array(hits)


class Ground:
    """A named scene without its movers. ``cube`` is (pulse, channel, range)."""

    def __init__(self, name: str, seed: int, cpis: int) -> None:
        self.scene: Scene = structs.replace(SCENES[name], movers=0, cpi_pulses=PULSES)
        self._simulator = Simulator(self.scene, seed)
        self.cube = self._simulator.block((RUN_IN_CPIS + cpis) * PULSES).samples
        self.errors = channel_errors(self.scene, seed)
        self.cells = cpis * PULSES * self.scene.range_bins
        self.slots = cpis, self.scene.range_bins // _MOVER_SPACING_BINS

    def inject(self, speeds_mps: FloatArray, snrs_db: FloatArray, rng: np.random.Generator) -> Injection:
        """Add (CPI, mover) movers, closing or opening, anywhere in the scene's share of the beam.

        The SNR is for one sample of one channel, after the beam. Movers fall between bins and between rows.
        """
        scene, cube = self.scene, self.cube.copy()
        bins = _MOVER_SPACING_BINS * (np.arange(self.slots[1]) + rng.uniform(0.2, 0.8, self.slots))
        azimuths = scene.beam_sigma_rad * scene.mover_beam_sigmas * rng.uniform(-1, 1, self.slots)
        velocities = speeds_mps * rng.choice([-1, 1], self.slots)
        powers_db = snrs_db - 20 * np.log10(beam_gain(scene, np.sin(azimuths)))
        for cpi in range(self.slots[0]):
            first = (RUN_IN_CPIS + cpi) * PULSES
            points = []
            for at, velocity, azimuth, power_db in zip(
                bins[cpi], velocities[cpi], azimuths[cpi], powers_db[cpi], strict=True
            ):
                mover = Mover(
                    range_bin=at,
                    radial_velocity_mps=velocity,
                    azimuth_rad=azimuth,
                    power_db=power_db,
                    first_pulse=first + PULSES // 2,
                )
                # Described at mid-CPI, but there for all of it.
                points.append(structs.replace(path_of(scene, mover, 0), first_pulse=first))
            cube[first : first + PULSES] += self._simulator.echo_of(points, first, PULSES)
        closing_mps = scene.platform_speed_mps * np.sin(azimuths) - velocities
        return Injection(cube, bins, 2 * closing_mps / (scene.wavelength_m * scene.prf_hz))


def static_power(scene: Scene) -> float:
    """Return the mean power that the static points add to one sample."""
    low, high = (value * math.log(10) / 10 for value in scene.static_db)
    brightness = (math.exp(high) - math.exp(low)) / (high - low) if high > low else math.exp(low)
    return scene.static_points * brightness * math.sqrt(2 * math.pi) / 4 / scene.range_bins
