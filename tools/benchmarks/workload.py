"""The simulator's flights, at the sizes that the chain is timed on."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.fft
from msgspec import structs
from numpy.lib import format as npy_format
from scipy import signal

from streamstap.evaluation.cases import CASES
from streamstap.evaluation.simulator.placement import Flight
from streamstap.evaluation.wide_swath import wide_swath
from streamstap.model.arrays import ComplexArray
from streamstap.model.pulses import SPEED_OF_LIGHT_MPS, PulseBlock

from .rows import Options

# Simulating is far slower than processing, so a few CPIs go round and round. This many bytes of them
# are more than a core's share of any cache, so each CPI comes from memory, as a live one would.
LOOP_BYTES = 200e6
SMOKE_BINS = 128
USUAL_SHAPE = (256, 3, 4096)
BINS_PER_MOVER = 32
CHIRP_SAMPLES = 256


class Workload:
    """An endless stream of CPIs from one of the flights of tools/scenes.py.

    Static points, and a highway's movers, are as dense as there. Other flights have a mover in every 32 bins.
    """

    def __init__(self, flight: str, shape: tuple[int, int, int], options: Options) -> None:
        (pulses, channels, bins), scene = shape, CASES[flight].scene
        bins = min(bins, SMOKE_BINS) if options.smoke else bins
        self.shape, widening = f"{pulses} x {channels} x {bins}", bins / scene.range_bins
        self.scene = structs.replace(
            scene,
            range_bins=bins,
            phase_centers_m=tuple(round(0.131 * channel, 3) for channel in range(channels)),
            movers=round(scene.movers * widening) if flight == "highway" else bins // BINS_PER_MOVER,
            static_points=round(scene.static_points * widening),
            static_sidelobe_points=round(scene.static_sidelobe_points * widening),
            cpi_pulses=pulses,
        )
        self.loop_cpis = 2 if options.smoke else max(2, round(LOOP_BYTES / (8 * pulses * channels * bins)))
        self._cpis = wide_swath(self.scene, self.loop_cpis, options.cache).reshape(-1, pulses, channels, bins)
        self._radar, self._flight = self.scene.radar(), Flight(self.scene)
        self._domain: dict[str, object] = {}

    def to_frequency(self) -> None:
        """Turn the range bins into the frequency samples that would give them."""
        self._cpis, self._domain = scipy.fft.fft(self._cpis, norm="ortho"), {"file.domain": "frequency"}
        self._cpis /= np.hamming(self._cpis.shape[-1]).astype(np.float32)  # the chain puts this window back

    def to_raw(self) -> None:
        """Turn them into the echoes of a chirp that fills the sampled band."""
        rate_hz, time = (
            SPEED_OF_LIGHT_MPS / (2 * self.scene.range_spacing_m),
            np.arange(CHIRP_SAMPLES) - CHIRP_SAMPLES / 2,
        )
        chirp = (np.exp(1j * np.pi * time**2 / CHIRP_SAMPLES) / np.hamming(CHIRP_SAMPLES)).astype(
            np.complex64
        )
        self._cpis = np.stack([signal.fftconvolve(cpi, chirp[None, None], axes=-1) for cpi in self._cpis])
        self._domain = {
            "file.domain": "raw",
            "waveform.chirp_bandwidth_hz": rate_hz,
            "waveform.chirp_duration_s": CHIRP_SAMPLES / rate_hz,
        }

    def settings(self) -> dict[str, object]:
        """Return what a config must say to read the saved file."""
        radar = {
            f"radar.{key}": value for key, value in structs.asdict(self._radar).items() if value is not None
        }
        return {"cpi.pulses": self.scene.cpi_pulses, **radar, **self._domain}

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
