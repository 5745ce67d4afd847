"""Blocks whose pulse index leaps ahead are held until the next ones show whether to believe it.

One wrong ``first_pulse``, taken for an outage, would make every later block late.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec import structs

from streamstap.model.frames import seconds_between
from streamstap.model.pulses import PulseBlock

# A block leaps if it starts this many waits ahead; no network reorders so far.
_LEAP_WAITS = 16
_MOST_SOURCES = 256  # of channels


@dataclass(slots=True)
class _Source:
    """One producer's run. ``next_ns`` is the time of pulse ``newest``, one past the highest that it sent."""

    run: str
    newest: int
    next_ns: int = 0
    on_time: bool = False  # whether its last two blocks' times agreed with their indices
    held: list[PulseBlock] = field(default_factory=list)  # at most one
    passed: int = 0  # the pulses that have come since that one, without leaping


class _Missing(NamedTuple):
    """The seconds missing before a block, by its time and by its index, and how far a time may be off."""

    by_time: float
    by_index: float
    slack: float


def _missing(source: _Source, block: PulseBlock) -> _Missing:
    radar, step_s = block.radar, 1 / block.radar.prf_hz
    # A frame's pulses keep time, but frames start early and late.
    if (frame := radar.frame_pulses) and block.first_pulse // frame != (source.newest - 1) // frame:
        step_s = radar.frame_period_s or step_s
    by_index = seconds_between(radar, source.newest, block.first_pulse)
    return _Missing((block.time_ns - source.next_ns) / 1e9, by_index, step_s / 2)


class JumpGuard:
    """``wait_pulses`` is how far blocks may be out of order. ``stray`` counts the pulses that it drops."""

    def __init__(self, wait_pulses: int) -> None:
        self.stray = 0
        self.wait_pulses = wait_pulses
        self._sources: dict[tuple[int, ...] | None, _Source] = {}

    @property
    def held(self) -> list[PulseBlock]:
        return [block for source in self._sources.values() for block in source.held]

    def push(self, block: PulseBlock) -> list[PulseBlock]:
        """Return the blocks that may go on, in the order that they came."""
        source, going = self._sources.get(block.channel_indices), []
        if source is None or source.run != block.run:
            if source is not None or len(self._sources) >= _MOST_SOURCES:
                going = self._settle(source or self._sources.pop(next(iter(self._sources))))
            source = self._sources[block.channel_indices] = _Source(block.run, block.first_pulse)
        for held in source.held[:]:
            if held.first_pulse < block.first_pulse <= held.first_pulse + held.pulses + self._leap or (
                block.first_pulse - source.newest > self._leap >= abs(held.first_pulse - block.first_pulse)
            ):
                going.append(self._accept(source, source.held.pop()))
                continue
            source.passed += block.pulses
            later = source.on_time and block.time_ns > held.time_ns and block.first_pulse < held.first_pulse
            if later or source.passed > self.wait_pulses or self._leaps(source, block):
                self.stray += source.held.pop().pulses
        if self._leaps(source, block):
            kept = block.samples.copy() if block.samples.flags.writeable else block.samples
            source.held, source.passed = [structs.replace(block, samples=kept)], 0
            return going
        return [*going, self._accept(source, block)]

    def release(self) -> list[PulseBlock]:
        """Stop waiting. A held block is believed unless its time belies it, or others came after it."""
        return [block for source in self._sources.values() for block in self._settle(source)]

    def forget(self) -> None:
        """Take the next blocks' indices as they come."""
        self.stray += sum(block.pulses for block in self.held)
        self._sources.clear()

    @property
    def _leap(self) -> int:
        return _LEAP_WAITS * self.wait_pulses

    def _leaps(self, source: _Source, block: PulseBlock) -> bool:
        if (ahead := block.first_pulse - source.newest) <= 0:
            return False
        by_time, by_index, slack = _missing(source, block)
        if source.on_time and abs(by_time) < slack < by_index:  # its time says that nothing is missing
            return True
        # A long block, or the last, after an outage that its time bears out is not kept waiting.
        urgent = block.pulses > self.wait_pulses or block.last
        return ahead > self._leap and not (urgent and by_index / 2 < by_time < 2 * by_index)

    def _settle(self, source: _Source) -> list[PulseBlock]:
        held, source.held = source.held, []
        missing = (_missing(source, block) for block in held)
        if source.passed or any(source.on_time and 2 * it.by_time < it.by_index for it in missing):
            self.stray += sum(block.pulses for block in held)
            return []
        return [self._accept(source, block) for block in held]

    @staticmethod
    def _accept(source: _Source, block: PulseBlock) -> PulseBlock:
        if (stop := block.first_pulse + block.pulses) > source.newest:
            by_time, by_index, slack = _missing(source, block)
            source.on_time = abs(by_time - by_index) < slack
            source.newest = stop
            source.next_ns = block.time_ns + round(
                1e9 * seconds_between(block.radar, block.first_pulse, stop)
            )
        return block
