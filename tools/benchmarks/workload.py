"""Simulated pulses to time the chain on: textured ground, channel errors and movers."""

import os
from collections.abc import Iterator
from pathlib import Path

from msgspec import structs
from numpy.lib import format as npy_format

from streamstap.evaluation.cases import simulated_cube
from streamstap.evaluation.simulator import Scene
from streamstap.evaluation.simulator.placement import Flight
from streamstap.model.arrays import ComplexArray
from streamstap.model.pulses import PulseBlock

from .rows import Options

# Simulating is far slower than processing, so a few CPIs go round and round. This many bytes of them
# are more than a core's share of any cache, so each CPI comes from memory, as a live one would.
LOOP_BYTES = 160e6
SMOKE_BINS = 128
USUAL_SHAPE = (256, 3, 4096)


class Workload:
    """An endless stream of CPIs of one shape, with a mover in every 64 range bins."""

    def __init__(self, pulses: int, channels: int, bins: int, options: Options) -> None:
        bins = min(bins, SMOKE_BINS) if options.smoke else bins
        self.shape = f"{pulses} x {channels} x {bins}"
        self.scene = Scene(
            prf_hz=2171.0,
            range_bins=bins,
            phase_centers_m=tuple(0.131 * channel for channel in range(channels)),
            texture_shape=4.0,
            movers=bins // 64,
            mover_radial_mps=(1.5, 8.0),
            cpi_pulses=pulses,
        )
        self.loop_cpis = 2 if options.smoke else max(2, round(LOOP_BYTES / (8 * pulses * channels * bins)))
        cube = simulated_cube(self.scene, 0, self.loop_cpis, options.cache)
        self._cpis = cube.reshape(self.loop_cpis, pulses, channels, bins)
        self._radar, self._flight = self.scene.radar(), Flight(self.scene)

    def settings(self) -> dict[str, object]:
        """Return what a config must say to read the saved file."""
        radar = {
            f"radar.{key}": value for key, value in structs.asdict(self._radar).items() if value is not None
        }
        return {"cpi.pulses": self.scene.cpi_pulses, **radar}

    def save(self, path: Path, cpis: int) -> None:
        """Write so many CPIs as a .npy file, and wait for the disk, which would disturb the timing."""
        pulses, *rest = self.cube(0).shape
        header = {"descr": self._cpis.dtype.str, "fortran_order": False, "shape": (cpis * pulses, *rest)}
        with path.open("wb") as file:
            npy_format.write_array_header_1_0(file, header)
            for cpi in range(cpis):
                file.write(self.cube(cpi).tobytes())
            file.flush()
            os.fsync(file.fileno())

    def cube(self, cpi: int) -> ComplexArray:
        samples: ComplexArray = self._cpis[cpi % self.loop_cpis]
        return samples

    def blocks(self, cpi: int, block_pulses: int | None = None) -> Iterator[PulseBlock]:
        """Yield one CPI as views of the loop: whole, or ``block_pulses`` at a time."""
        pulses, prf_hz = self.scene.cpi_pulses, self.scene.prf_hz
        step = block_pulses or pulses
        for offset in range(0, pulses, step):
            first = cpi * pulses + offset
            yield PulseBlock(
                samples=self.cube(cpi)[offset : offset + step],
                radar=self._radar,
                first_pulse=first,
                time_ns=round(first * 1e9 / prf_hz),
                platform=self._flight.platform(first / prf_hz),
            )
