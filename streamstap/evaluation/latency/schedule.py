"""When each block of a trial is due. It is fixed beforehand, whatever the node then does."""

import math

from msgspec import Struct

from streamstap.evaluation.latency.load import Shape
from streamstap.model.errors import InputError

MAX_CPIS = 1_000_000  # every timing is kept, in 56 bytes
MIN_WARM_UP_CPIS = 4  # the cold fit, and the first use of each buffer


class Schedule(Struct, frozen=True, kw_only=True):
    """``warm_up_cpis`` and then ``cpis`` CPIs, which start ``step_pulses`` apart."""

    shape: Shape
    step_pulses: int
    speed: float
    warm_up_cpis: int
    cpis: int

    @property
    def period_s(self) -> float:
        return self.step_pulses / (self.speed * self.shape.prf_hz)

    @property
    def pulses(self) -> int:
        return self.shape.cpi_pulses + (self.warm_up_cpis + self.cpis - 1) * self.step_pulses

    def due_s(self, pulse: int) -> float:
        """Return when the block that holds ``pulse`` is due: as soon as a radar would have filled it."""
        block = self.shape.block_pulses
        return min((pulse // block + 1) * block, self.pulses) / (self.speed * self.shape.prf_hz)

    def measured(self, first_pulse: int, pulses: int) -> range:
        """Return the CPIs that start in a report's pulses and end there too, from 0 after the warm-up."""
        first = -(-first_pulse // self.step_pulses)
        stop = (first_pulse + pulses - self.shape.cpi_pulses) // self.step_pulses + 1
        return range(max(first - self.warm_up_cpis, 0), max(min(stop - self.warm_up_cpis, self.cpis), 0))


def plan(
    shape: Shape, step_pulses: int, speed: float, *, warm_up_s: float, seconds: float, cpis: int
) -> Schedule:
    """Return a schedule that measures for at least ``seconds`` and at least ``cpis``."""
    cpis_per_s = speed * shape.prf_hz / step_pulses
    if not max(cpis, seconds * cpis_per_s, warm_up_s * cpis_per_s) <= MAX_CPIS:
        raise InputError(f"that run would have over {MAX_CPIS} CPIs; shorten it or lower --speed")
    return Schedule(
        shape=shape,
        step_pulses=step_pulses,
        speed=speed,
        warm_up_cpis=max(MIN_WARM_UP_CPIS, math.ceil(warm_up_s * cpis_per_s)),
        cpis=max(1, cpis, math.ceil(seconds * cpis_per_s)),
    )
