"""Running counts over every block: continuity and the health of each channel. Memory does not grow."""

import numpy as np

from streamstap.evaluation.inspection.findings import Channel
from streamstap.ingest.holes import Holes
from streamstap.model.arrays import AnyArray, FloatArray
from streamstap.model.frames import pulse_time_s
from streamstap.model.pulses import PulseBlock, as_complex

# A channel 60 dB under the strongest carries nothing of use.
_DEAD_RATIO = 1e-6
# Fewer values than this at an extreme may be chance.
_LEAST_PILE = 8


class Continuity:
    """Gaps, late and repeated pulses and restarts, from the blocks' indices and times."""

    def __init__(self) -> None:
        self.holes = Holes()  # of the latest run
        self.missing = self.late = self.repeated = self.restarts = self.earlier_gaps = 0
        self.timestamp_prf_hz: float | None = None
        self._run: str | None = None
        self._first_pulse = self._first_ns = 0

    def add(self, block: PulseBlock) -> None:
        first, stop = block.first_pulse, block.first_pulse + block.pulses
        if block.run != self._run:
            self.restarts += self._run is not None
            self.earlier_gaps += len(self.holes.spans) + self.holes.forgotten
            self._run, self.holes = block.run, Holes()
            self._first_pulse, self._first_ns = first, block.time_ns
        missing, newest = self.holes.pulses, (self.holes.heard or (first, first))[1]
        new = self.holes.add(first, stop)
        self.missing += self.holes.pulses - missing
        self.late += new - max(stop - max(first, newest), 0)
        self.repeated += block.pulses - new
        if first > self._first_pulse and block.time_ns > self._first_ns:
            stated_s = float(pulse_time_s(block.radar, first) - pulse_time_s(block.radar, self._first_pulse))
            self.timestamp_prf_hz = block.radar.prf_hz * stated_s * 1e9 / (block.time_ns - self._first_ns)


class _Rail:
    """The largest value so far. Clipping piles more values on it than lie just below it, at any scale."""

    def __init__(self) -> None:
        self._level, self._on, self._below = 0.0, 0, 0

    def add(self, values: FloatArray) -> None:
        if (top := float(values.max())) > self._level:
            self._level, self._on, self._below = top, 0, 0
        if self._level > 0:
            step = max(0.02 * self._level, 1.0 if self._level.is_integer() else 0.0)
            near = values[values >= self._level - step]
            on = int(np.count_nonzero(near == self._level))
            self._on, self._below = self._on + on, self._below + near.size - on

    @property
    def clipped(self) -> int:
        full_scale = self._level in (2**15 - 1, 2**15)
        return self._on if full_scale or self._on >= max(_LEAST_PILE, self._below) else 0


class Health:
    """Power, clipping, NaN and silence in each channel's samples, as they were stored."""

    def __init__(self, channels: int, real_valued: bool = False) -> None:
        self._samples, self._parts = 0, 1 if real_valued else 2
        self._energy = np.zeros(channels)
        self._non_finite = np.zeros(channels, int)
        self._zero_pulses = np.zeros(channels, int)
        self._varies = np.zeros(channels, bool)
        self._opening: AnyArray | None = None
        self._rails = [(_Rail(), _Rail()) for _ in range(channels)]

    def add(self, samples: AnyArray) -> None:
        cube = as_complex(samples)
        finite = np.isfinite(cube)
        self._samples += cube.shape[0] * cube.shape[2]
        self._zero_pulses += (cube == 0).all(axis=2).sum(axis=0)
        if not finite.all():
            self._non_finite += (~finite).sum(axis=(0, 2))
            cube = np.where(finite, cube, 0)
        if self._opening is None:
            self._opening = cube[:1, :, :1].copy()
        self._varies |= (cube != self._opening).any(axis=(0, 2))
        for channel, (upper, lower) in enumerate(self._rails):
            values = cube[:, channel].astype(np.complex128, order="C").view(np.float64).ravel()
            self._energy[channel] += values @ values
            upper.add(values)
            lower.add(-values)

    def channels(self) -> list[Channel]:
        power = self._energy / np.maximum(self._samples - self._non_finite, 1)
        # Against the middle channel, so that one wild sample does not make all the others look dead.
        typical = np.sort(power)[len(power) // 2]
        alive = self._varies & (power > _DEAD_RATIO * typical)
        return [
            Channel(
                state="ok" if alive[at] else "dead",
                power_db=round(10 * float(np.log10(power[at])), 2) if power[at] else None,
                clipped_share=(upper.clipped + lower.clipped) / (self._parts * self._samples)
                if alive[at]
                else 0.0,
                non_finite_samples=int(self._non_finite[at]),
                zero_pulses=int(self._zero_pulses[at]),
            )
            for at, (upper, lower) in enumerate(self._rails)
        ]
