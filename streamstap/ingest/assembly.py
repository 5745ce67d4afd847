"""CPI assembly: blocks of any length, in nearly any order, become whole CPIs and outages."""

from collections import deque

from streamstap.ingest.counters import PulseCounters
from streamstap.ingest.cpi import Cpi
from streamstap.ingest.grid import grid_for
from streamstap.ingest.join import JoinCounters, Joiner
from streamstap.ingest.jumps import JumpGuard
from streamstap.ingest.run import REMEMBERED, Run
from streamstap.model.config import Config, CpiConfig
from streamstap.model.errors import InputError
from streamstap.model.pulses import PulseBlock

MIN_CHANNELS, MAX_CHANNELS = 2, 64
# A stream that brings only pulses from behind, for this many CPIs in a row, has really gone back.
REWIND_CPIS = 8


def check_channels(block: PulseBlock) -> None:
    if not MIN_CHANNELS <= block.array_channels <= MAX_CHANNELS:
        raise InputError(
            f"samples of shape {block.samples.shape} read as {block.array_channels} channel(s), but STAP"
            f" takes {MIN_CHANNELS} to {MAX_CHANNELS}; record more receivers, or check that the axes are"
            " pulse, channel, range"
        )


class Assembler:
    """Turn the blocks of one stream into CPIs, in pulse order.

    Between calls it holds less than one CPI of pulses in order, and at most the reorder window out of order.
    Blocks of only some channels wait before that, within the bounds of ``joiner``, and so may one block of
    each producer whose index leaps ahead. The pieces of a returned CPI may be views of the block just pushed:
    use them before changing that array.

    With a whole ``Config``, a radar's frames set the CPI's length unless the user has. A bare ``CpiConfig``
    always sets it.
    """

    def __init__(self, config: Config | CpiConfig) -> None:
        self.counters = PulseCounters()
        self.config = config if isinstance(config, Config) else Config(cpi=config, cpi_pulses_given=True)
        cpi = self.config.cpi
        # Each block sets their windows anew, as its frames may set the CPI's length.
        self.joiner = Joiner(cpi.join_pulses, cpi.join_mib << 20, reorder_pulses=cpi.pulses)
        self._guard = JumpGuard(cpi.pulses)
        self.rewinds = 0
        self._lost = 0  # in the runs that have ended
        self._behind: tuple[int, int] | None = None  # the span of the latest blocks, if all came in vain
        self._latest_ns = -(2**63)  # of the blocks that were of use
        self._run: Run | None = None
        self._ended: deque[str] = deque(maxlen=REMEMBERED)

    @property
    def running(self) -> bool:
        """Whether a run has begun and not ended."""
        return self._run is not None or self.joiner.running

    @property
    def lost_pulses(self) -> int:
        """Pulses that have not come, though earlier and later ones of their run have. Late ones lower it."""
        return self._lost + (self._run.holes.pulses if self._run else 0)

    @property
    def pending_pulses(self) -> int:
        """Pulses that are neither in a whole CPI yet nor dropped."""
        held = sum(block.pulses for block in self._guard.held)
        return held + self.joiner.pending_pulses + (self._run.pending_pulses if self._run else 0)

    @property
    def pending_bytes(self) -> int:
        """Bytes of samples held, those kept for the overlap included."""
        held = sum(block.samples.nbytes for block in self._guard.held)
        return held + self.joiner.pending_bytes + (self._run.pending_bytes if self._run else 0)

    def push(self, block: PulseBlock) -> list[Cpi]:
        """Take a block and return the CPIs and outages that it settles."""
        check_channels(block)
        grid = grid_for(self.config, block.radar)
        self.joiner.reorder_pulses = grid.reorder_pulses
        self._guard.wait_pulses = max(grid.reorder_pulses, grid.pulses)
        self.counters.received += block.pulses
        return self._believe(self._guard.push(block))

    def _believe(self, blocks: list[PulseBlock]) -> list[Cpi]:
        cpis, counters = [], self.counters
        for block in blocks:
            counters.received -= block.pulses  # the joiner counts a pulse once for all its channels
            late, repeated = counters.late, counters.repeated
            cpis += self._assemble(block)
            # Repeats with later times are no repeats: the count has started again.
            in_vain = (
                counters.late - late + (counters.repeated - repeated) * (block.time_ns > self._latest_ns)
            )
            if block.pulses and in_vain >= block.pulses:
                cpis += self._note_behind(block)
            elif counters.repeated - repeated < block.pulses:
                self._behind, self._latest_ns = None, block.time_ns
        counters.stray = self._guard.stray
        return cpis

    def _note_behind(self, block: PulseBlock) -> list[Cpi]:
        first, stop = block.first_pulse, block.first_pulse + block.pulses
        span = REWIND_CPIS * grid_for(self.config, block.radar).pulses
        if self._behind is None or not self._behind[0] <= first <= self._behind[1] + span / 4:
            self._behind = first, stop
            return []
        self._behind = self._behind[0], max(self._behind[1], stop)
        if stop - self._behind[0] < span:
            return []
        cpis, self._behind, self.rewinds = self._take_joined(self.joiner.rewind()), None, self.rewinds + 1
        self._guard.forget()
        if run := self._run:
            self._lost -= run.holes.pulses_from(stop)  # they were never sent
            cpis += self._end_run()
            self._ended.pop()
        return cpis

    def _assemble(self, block: PulseBlock) -> list[Cpi]:
        if block.channel_indices is not None:
            return self._take_joined(self.joiner.push(block))
        self.counters.received += block.pulses
        supersedes = self.joiner.running and not self.joiner.uses(block.run) and block.run not in self._ended
        return (self._take_joined(self.joiner.finish()) if supersedes else []) + self._take(block)

    def _take_joined(self, blocks: list[PulseBlock]) -> list[Cpi]:
        counted, self.joiner.counters = self.joiner.counters, JoinCounters()
        for fate in ("received", "repeated", "late", "old_run"):
            self.counters.count(fate, getattr(counted, fate))
        return [cpi for block in blocks for cpi in self._take(block)]

    def _take(self, block: PulseBlock) -> list[Cpi]:
        cpis = []
        if self._run is None or block.run != self._run.name:
            if block.run in self._ended:
                self.counters.old_run += block.pulses
                return []
            cpis = self._end_run()
            self._run = Run(block, self.config, self.counters)
        cpis += self._run.push(block)
        return cpis + self._end_run() if self._run.complete else cpis

    def release(self) -> list[Cpi]:
        """Stop waiting for missing blocks, as when the stream has gone quiet. A CPI still filling is kept."""
        cpis = self._believe(self._guard.release()) + self._take_joined(self.joiner.release())
        if self._run is None:
            return cpis
        return cpis + (self._end_run() if self._run.last_block else self._run.drain(wait=False))

    def finish(self) -> list[Cpi]:
        """Settle everything that is held: a CPI still filling becomes an outage."""
        return self.release() + (self._run.finish() if self._run else [])

    def _end_run(self) -> list[Cpi]:
        run, self._run = self._run, None
        if run is None:
            return []
        self._ended.append(run.name)
        self._lost += run.holes.pulses
        return run.finish()
