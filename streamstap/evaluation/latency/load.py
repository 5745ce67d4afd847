"""Simulated pulses that are made once and then sent round and round, with no work on the samples."""

from pathlib import Path
from typing import Literal

import numpy as np
from msgspec import Struct, structs

from streamstap.evaluation.simulator import SCENES, Scene
from streamstap.evaluation.simulator.placement import Flight
from streamstap.evaluation.wide_swath import wide_swath
from streamstap.model.arrays import AnyArray
from streamstap.model.errors import InputError
from streamstap.model.pulses import PulseBlock

# More than a core's share of a cache, so that the samples come from memory as live ones would.
LOOP_BYTES = 48 << 20
MIN_LOOP_CPIS, MAX_LOOP_CPIS = 2, 8
MAX_CPI_BYTES = 1 << 30
INT16_PEAK = 30_000
BINS_PER_MOVER = 64
CHANNEL_SPACING_M = 0.131  # that of the named scenes

LoadName = Literal["calm", "gusty"]
LOADS: dict[LoadName, str] = {
    "calm": "calm air, with a mover in every 64 bins",
    "gusty": "gusts, with 15 movers in every 64 bins",
}
# A gust must have time to turn the aircraft.
_LEAST_GUSTY_CPIS = 4


class Shape(Struct, frozen=True, kw_only=True):
    """What the feed looks like. At a speed of 1 it delivers ``prf_hz`` pulses a second."""

    cpi_pulses: int
    channels: int
    range_bins: int
    block_pulses: int
    dtype: Literal["cf32_le", "ci16_le"]
    prf_hz: float

    def samples_per_s(self, speed: float) -> float:
        return speed * self.prf_hz * self.channels * self.range_bins

    def __str__(self) -> str:
        return (
            f"{self.cpi_pulses} x {self.channels} x {self.range_bins} {self.dtype}"
            f" at {self.prf_hz:g} Hz, in blocks of {self.block_pulses} pulses"
        )


class Load:
    """An endless feed of ground and movers. The loop is whole CPIs, so its seam lies between two."""

    def __init__(self, shape: Shape, cache: Path | None = None, name: LoadName = "calm") -> None:
        cpi_bytes = 8 * max(shape.cpi_pulses, shape.block_pulses) * shape.channels * shape.range_bins
        if cpi_bytes > MAX_CPI_BYTES:
            raise InputError(f"{shape} takes over 1 GiB for a CPI or a block; choose a smaller shape")
        scene = Scene(
            prf_hz=shape.prf_hz,
            range_bins=shape.range_bins,
            phase_centers_m=tuple(CHANNEL_SPACING_M * channel for channel in range(shape.channels)),
            texture_shape=4.0,
            movers=shape.range_bins // BINS_PER_MOVER,
            mover_radial_mps=(1.5, 8.0),
            cpi_pulses=shape.cpi_pulses,
        )
        cpis = min(max(round(LOOP_BYTES / cpi_bytes), MIN_LOOP_CPIS), MAX_LOOP_CPIS)
        if name == "gusty":
            cpis, movers = max(cpis, _LEAST_GUSTY_CPIS), 15 * shape.range_bins // BINS_PER_MOVER
            sized = ("prf_hz", "range_bins", "phase_centers_m", "cpi_pulses")
            scene = structs.replace(
                SCENES["gusts"],
                movers=movers,
                mover_gap_bins=0.25,
                **{it: getattr(scene, it) for it in sized},
            )
        cube: AnyArray = wide_swath(scene, cpis, cache)
        if shape.dtype == "ci16_le":
            parts = cube.view(np.float32).reshape(*cube.shape, 2)
            cube = np.rint(parts * (INT16_PEAK / np.abs(parts).max())).astype("<i2")
        self.shape = shape
        self._loop_pulses = len(cube)
        # The start is repeated after the end, so that a block across the seam is a plain view too.
        self._samples = cube.take(np.arange(len(cube) + shape.block_pulses), axis=0, mode="wrap")
        self._samples.flags.writeable = False
        self._radar, self._platform = scene.radar(), Flight(scene).platform(0.0)

    def block(self, first: int, stop: int, stream: str, run: str, *, last: bool = False) -> PulseBlock:
        """Return a view of the pulses from ``first`` up to ``stop``, at most ``block_pulses`` of them."""
        offset = first % self._loop_pulses
        return PulseBlock(
            samples=self._samples[offset : offset + stop - first],
            radar=self._radar,
            first_pulse=first,
            time_ns=round(first * 1e9 / self.shape.prf_hz),
            stream=stream,
            run=run,
            platform=self._platform,
            last=last,
        )
