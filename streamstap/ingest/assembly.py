"""CPI assembly: blocks of any length, in nearly any order, become whole CPIs and outages."""

from collections import deque
from dataclasses import dataclass

from msgspec import structs

from streamstap.ingest.cpi import Cpi, describe
from streamstap.ingest.join import JoinCounters, Joiner, layout
from streamstap.ingest.navigation_log import NavigationLog
from streamstap.ingest.reorder import ReorderBuffer, Segment
from streamstap.model.config import CpiConfig
from streamstap.model.errors import InputError
from streamstap.model.pulses import PulseBlock

MIN_CHANNELS, MAX_CHANNELS = 2, 64
REMEMBERED = 64  # ended runs, and gaps given up: enough to tell why a straggler is dropped


@dataclass(slots=True)
class PulseCounters:
    """Pulses of one stream by fate: ``received = assembled + dropped + Assembler.pending_pulses``."""

    received: int = 0
    assembled: int = 0  # in a whole CPI; counted once where CPIs overlap
    repeated: int = 0
    late: int = 0  # came after their gap had been given up
    old_run: int = 0  # came after their run had ended
    gap: int = 0  # this and the next four: in a CPI that was reported as an outage for that reason
    late_join: int = 0
    layout_change: int = 0
    unfinished: int = 0
    missing_channel: int = 0

    @property
    def dropped(self) -> int:
        outages = self.gap + self.late_join + self.layout_change + self.unfinished + self.missing_channel
        return self.repeated + self.late + self.old_run + outages

    def count(self, cause: str, pulses: int) -> None:
        setattr(self, cause, getattr(self, cause) + pulses)


def check_channels(block: PulseBlock) -> None:
    if not MIN_CHANNELS <= block.array_channels <= MAX_CHANNELS:
        raise InputError(
            f"samples of shape {block.samples.shape} read as {block.array_channels} channel(s), but STAP"
            f" takes {MIN_CHANNELS} to {MAX_CHANNELS}; the axes must be pulse, channel, range"
        )


class Assembler:
    """Turn the blocks of one stream into CPIs, in pulse order.

    Between calls it holds less than one CPI of pulses in order, and at most the reorder window out of order.
    Blocks of only some channels wait before that, within the bounds of ``joiner``.
    The pieces of a returned CPI may be views of the block just pushed: use them before changing that array.
    """

    def __init__(self, config: CpiConfig) -> None:
        self.counters = PulseCounters()
        self._config = config
        window = config.pulses if config.reorder_pulses is None else config.reorder_pulses
        self.joiner = Joiner(config.join_pulses, config.join_mib << 20, reorder_pulses=window)
        self._run: _Run | None = None
        self._ended: deque[str] = deque(maxlen=REMEMBERED)

    @property
    def running(self) -> bool:
        """Whether a run has begun and not ended."""
        return self._run is not None or self.joiner.running

    @property
    def pending_pulses(self) -> int:
        """Pulses that are neither in a whole CPI yet nor dropped."""
        return self.joiner.pending_pulses + (self._run.pending_pulses if self._run else 0)

    @property
    def pending_bytes(self) -> int:
        """Bytes of samples held, those kept for the overlap included."""
        return self.joiner.pending_bytes + (self._run.pending_bytes if self._run else 0)

    def push(self, block: PulseBlock) -> list[Cpi]:
        """Take a block and return the CPIs and outages that it settles."""
        check_channels(block)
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
            self._run = _Run(block.run, self._config, self.counters)
        cpis += self._run.push(block)
        return cpis + self._end_run() if self._run.complete else cpis

    def release(self) -> list[Cpi]:
        """Stop waiting for missing blocks, as when the stream has gone quiet. A CPI still filling is kept."""
        cpis = self._take_joined(self.joiner.release())
        if self._run is None:
            return cpis
        return cpis + (self._end_run() if self._run.last_block else self._run.drain(patience=0))

    def finish(self) -> list[Cpi]:
        """Settle everything that is held: a CPI still filling becomes an outage."""
        return self.release() + (self._run.finish() if self._run else [])

    def _end_run(self) -> list[Cpi]:
        run, self._run = self._run, None
        if run is None:
            return []
        self._ended.append(run.name)
        return run.finish()


class _Run:
    """One run's pulses. ``_ready`` holds those from ``_next``, the next CPI's start, up to ``_frontier``."""

    def __init__(self, name: str, config: CpiConfig, counters: PulseCounters) -> None:
        self.name = name
        self.last_block: PulseBlock | None = None
        self._counters = counters
        self._pulses = config.pulses
        self._stride = config.pulses - config.overlap_pulses
        self._patience = config.pulses if config.reorder_pulses is None else config.reorder_pulses
        self._ready: deque[Segment] = deque()
        self._early = ReorderBuffer()
        self._next = self._frontier = 0
        self._assembled_to = 0
        self._newest = 0  # one past the highest pulse received
        self._joining = True  # nothing has been returned yet, so the first CPI's place is still open
        self._missed: deque[tuple[int, int]] = deque(maxlen=REMEMBERED)
        self._outage_reason = "gap"
        self._navigation = NavigationLog()

    @property
    def complete(self) -> bool:
        """Whether the last block and all before it have come."""
        last = self.last_block
        return last is not None and (not self._newest or self._frontier >= last.first_pulse + last.pulses)

    @property
    def pending_pulses(self) -> int:
        return self._unused_pulses + self._early.pulses

    @property
    def pending_bytes(self) -> int:
        in_order = (self._frontier - self._next) * self._ready[-1].samples[0].nbytes if self._ready else 0
        return int(in_order + sum(segment.samples.nbytes for segment in self._early.segments))

    @property
    def _unused_pulses(self) -> int:
        return self._frontier - max(self._next, self._assembled_to)

    def push(self, block: PulseBlock) -> list[Cpi]:
        if block.last:
            self.last_block = block
        if block.navigation is not None:
            self._navigation.add(block.navigation)
        if not block.pulses:
            return []
        first, stop = block.first_pulse, block.first_pulse + block.pulses
        if self._joining:
            self._join(first)
        start = min(max(first, self._frontier), stop)
        if start > first:
            self._count_passed(first, start)
        self._newest = max(self._newest, stop)
        added = self._early.add(block, start)
        new = sum(segment.stop - segment.start for segment in added)
        self._counters.repeated += stop - start - new
        if 0 < 2 * new < block.pulses:  # a few new pulses must not keep a long repeated block in memory
            header = structs.replace(block, samples=block.samples[:0].copy())
            for segment in added:
                segment.block, segment.samples = header, segment.samples.copy()
        cpis = self.drain(self._patience)
        if block.samples.flags.writeable:  # the caller may fill the same array again
            for segment in added:
                segment.samples = segment.samples.copy()
        return cpis

    def drain(self, patience: int) -> list[Cpi]:
        """Return what is settled, giving up a gap once more than ``patience`` pulses wait behind it."""
        cpis: list[Cpi] = []
        while self._early.segments:
            segment = self._early.segments[0]
            if segment.start > self._frontier:
                if self._early.pulses <= patience:
                    break
                cpis += self._give_up_gap(segment)
            elif self._ready and layout(segment.block) != layout(self._ready[-1].block):
                cpis.append(self._abandon(segment.start, "layout_change", self._ready[-1].block))
            self._early.pop()
            if passed := segment.trim(self._frontier):
                self._counters.count(self._outage_reason, passed)
            if segment.start < segment.stop:
                self._ready.append(segment)
                self._frontier = segment.stop
                while self._frontier - self._next >= self._pulses:
                    cpis.append(self._cut())
        return cpis

    def finish(self) -> list[Cpi]:
        cpis = self.drain(patience=0)
        last = self.last_block
        if last is not None and not self.complete:
            cpis.append(self._abandon(last.first_pulse + last.pulses, "gap", last, ends=True))
        elif self._unused_pulses:
            cpis.append(self._abandon(self._frontier, "unfinished", self._ready[-1].block, ends=True))
        return cpis

    def _join(self, first: int) -> None:
        """Place the first CPI. Near pulse 0, what is missing is more likely on its way than never sent."""
        start = 0 if first <= self._patience else first - first % self._stride
        if not self._newest or self._next - self._patience <= first < self._next:
            self._early.put_back(list(self._ready))
            self._ready.clear()
            self._next = self._frontier = start
            self._missed = deque([(0, start)], maxlen=REMEMBERED)

    def _count_passed(self, start: int, stop: int) -> None:
        """Count pulses that arrive behind the frontier."""
        fresh = max(0, stop - max(start, self._newest))  # the rest of a CPI that is already reported lost
        missed = sum(max(0, min(stop - fresh, high) - max(start, low)) for low, high in self._missed)
        self._counters.count(self._outage_reason, fresh)
        self._counters.late += missed
        self._counters.repeated += stop - start - fresh - missed

    def _give_up_gap(self, following: Segment) -> list[Cpi]:
        self._missed.append((self._frontier, following.start))
        if self._joining and not self._ready:
            # CPIs from before the stream was first heard are not an outage.
            self._next = self._frontier = following.start - following.start % self._stride
            if self._next == following.start:
                self._joining = False
                return []
            return [self._abandon(following.start, "late_join", following.block)]
        return [self._abandon(following.start, "gap", following.block)]

    def _abandon(self, resume: int, reason: str, block: PulseBlock, *, ends: bool = False) -> Cpi:
        """Return one outage for all CPIs that start before pulse ``resume``, where the data may end."""
        start = -(-resume // self._stride) * self._stride
        stop = resume if ends else start - self._stride + self._pulses
        outage = describe(block, self._next, stop - self._next, sent_ns=block.sent_ns, reason=reason)
        self._counters.count(reason, self._unused_pulses)
        self._outage_reason = reason
        self._advance(start)
        self._frontier = start
        return outage

    def _cut(self) -> Cpi:
        start, stop = self._next, self._next + self._pulses
        segments = [segment for segment in self._ready if segment.start < stop]
        middle = next(segment for segment in segments if segment.stop > (start + stop - 1) // 2)
        pieces = tuple(segment.samples[: stop - segment.start] for segment in segments)
        reason = "missing_channel" if any(segment.block.channel_indices for segment in segments) else None
        self._counters.count(reason or "assembled", stop - max(start, self._assembled_to))
        self._assembled_to = stop
        self._advance(start + self._stride)
        sent_ns, pieces = segments[-1].block.sent_ns, () if reason else pieces
        cpi = describe(middle.block, start, self._pulses, sent_ns=sent_ns, pieces=pieces, reason=reason)
        if not self._navigation.heard:
            return cpi
        half_ns = round((self._pulses - 1) / 2 / cpi.radar.prf_hz * 1e9)
        navigation = self._navigation.take(cpi.time_ns - half_ns, cpi.time_ns + half_ns)
        return structs.replace(cpi, navigated=True, navigation=navigation)

    def _advance(self, start: int) -> None:
        self._joining = False
        self._next = start
        while self._ready:
            self._ready[0].trim(start)
            if self._ready[0].stop > start:
                break
            self._ready.popleft()
