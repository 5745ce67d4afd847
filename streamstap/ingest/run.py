"""One run's blocks, of any length and in nearly any order, cut into CPIs and outages."""

from collections import deque

from msgspec import structs

from streamstap.ingest.counters import PulseCounters
from streamstap.ingest.cpi import Cpi, describe
from streamstap.ingest.grid import grid_for
from streamstap.ingest.holes import Holes
from streamstap.ingest.layout import SAME_GATE_BINS, edge_bins, follows, gate_offset
from streamstap.ingest.navigation_log import NavigationLog
from streamstap.ingest.reorder import ReorderBuffer, Segment
from streamstap.model.config import Config
from streamstap.model.pulses import PulseBlock
from streamstap.model.warning_codes import MOST_WARNINGS, join_warnings

REMEMBERED = 64  # ended runs, and gaps given up: enough to tell why a straggler is dropped


class Run:
    """One run's pulses. ``_ready`` holds those from ``_next``, the next CPI's start, up to ``_frontier``."""

    def __init__(self, first: PulseBlock, config: Config, counters: PulseCounters) -> None:
        self.name = first.run
        self.last_block: PulseBlock | None = None
        self._counters = counters
        self._config, self._grid = config, grid_for(config, first.radar)
        self._ready: deque[Segment] = deque()
        self._early = ReorderBuffer()
        self._next = self._frontier = 0
        self._assembled_to = 0
        self._newest = 0  # one past the highest pulse received
        self._joining = True  # nothing has been returned yet, so the first CPI's place is still open
        self._missed: deque[tuple[int, int]] = deque(maxlen=REMEMBERED)
        self._outage_reason = "gap"
        self._navigation, self.holes = NavigationLog(), Holes()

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
        first, stop = block.first_pulse, block.first_pulse + block.pulses
        # A block from long before the first says that the first was wild, not that all between is lost.
        near = stop >= (self.holes.heard or (0,))[0] - max(self._grid.reorder_pulses, self._grid.pulses)
        if near and (block.pulses or (block.last and self._newest)):
            self.holes.add(first, stop)
        if not block.pulses:
            return []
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
        cpis = self.drain(wait=True)
        if block.samples.flags.writeable:  # the caller may fill the same array again
            for segment in added:
                segment.samples = segment.samples.copy()
        return cpis

    def drain(self, *, wait: bool) -> list[Cpi]:
        """Return what is settled.

        With ``wait``, a gap stays open until the reorder window behind it overflows.
        """
        cpis: list[Cpi] = []
        while self._early.segments:
            segment = self._early.segments[0]
            gap = segment.start > self._frontier
            if gap and wait and self._early.pulses <= self._grid.reorder_pulses:
                break
            if grid_for(self._config, segment.block.radar) != self._grid:
                cpis += self._change_grid(segment)
            elif gap:
                cpis += self._give_up_gap(segment)
            elif self._ready and not follows(
                segment.block, self._ready[-1].block, self._ready[0].block, self._grid.pulses
            ):
                cpis.append(self._abandon(segment.start, "layout_change", self._ready[-1].block))
            self._early.pop()
            if passed := segment.trim(self._frontier):
                self._counters.count(self._outage_reason, passed)
            if segment.start < segment.stop:
                self._ready.append(segment)
                self._frontier = segment.stop
                while self._frontier - self._next >= self._grid.pulses:
                    cpis.append(self._cut())
        return cpis

    def finish(self) -> list[Cpi]:
        cpis = self.drain(wait=False)
        last = self.last_block
        if last is not None and not self.complete:
            cpis.append(self._abandon(last.first_pulse + last.pulses, "gap", last, ends=True))
        elif self._unused_pulses:
            cpis.append(self._abandon(self._frontier, "unfinished", self._ready[-1].block, ends=True))
        return cpis

    def _join(self, first: int) -> None:
        """Place the first CPI. Near pulse 0, what is missing is more likely on its way than never sent."""
        patience = self._grid.reorder_pulses
        start = 0 if first <= patience else self._grid.start_at_or_before(first)
        if not self._newest or self._next - patience <= first < self._next:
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
            self._next = self._frontier = self._grid.start_at_or_before(following.start)
            if self._next == following.start:
                self._joining = False
                return []
            return [self._abandon(following.start, "late_join", following.block)]
        return [self._abandon(following.start, "gap", following.block)]

    def _change_grid(self, following: Segment) -> list[Cpi]:
        """Go on at the first CPI of frames that have another length. The pulses before it are an outage."""
        reason = "layout_change"
        if following.start > self._frontier:
            reason = "gap"
            self._missed.append((self._frontier, following.start))
        self._grid = grid_for(self._config, following.block.radar)
        start = self._grid.start_at_or_after(max(following.start, self._frontier))
        if start > max(self._next, self._assembled_to):
            return [self._abandon(start, reason, following.block, ends=True)]
        self._advance(start)
        return []

    def _abandon(self, resume: int, reason: str, block: PulseBlock, *, ends: bool = False) -> Cpi:
        """Return one outage for all CPIs that start before pulse ``resume``, where the data may end."""
        start = self._grid.start_at_or_after(resume)
        stop = resume if ends else self._grid.stop_before(start)
        outage = describe(block, self._next, stop - self._next, sent_ns=block.sent_ns, reason=reason)
        self._counters.count(reason, self._unused_pulses)
        self._outage_reason = reason
        self._advance(start)
        self._frontier = start
        return outage

    def _cut(self) -> Cpi:
        start, pulses = self._next, self._grid.pulses
        stop = start + pulses
        segments = [segment for segment in self._ready if segment.start < stop]
        middle = next(segment for segment in segments if segment.stop > (start + stop - 1) // 2)
        pieces = tuple(segment.samples[: stop - segment.start] for segment in segments)
        reason = "missing_channel" if any(segment.block.channel_indices for segment in segments) else None
        self._counters.count(reason or "assembled", stop - max(start, self._assembled_to))
        self._assembled_to = stop
        self._advance(self._grid.start_at_or_after(start + 1))
        sent_ns, pieces = segments[-1].block.sent_ns, () if reason else pieces
        cpi = describe(middle.block, start, pulses, sent_ns=sent_ns, pieces=pieces, reason=reason)
        offsets = tuple(gate_offset(segment.block, middle.block) for segment in segments)
        if pieces and (slide := max(map(abs, offsets))) > SAME_GATE_BINS:
            cpi = structs.replace(cpi, gate_offsets=offsets, edge_bins=edge_bins(slide))
        if warnings := join_warnings(each for segment in segments for each in segment.block.warnings):
            cpi = structs.replace(cpi, warnings=warnings[:MOST_WARNINGS])
        if not self._navigation.heard:
            return cpi
        half_ns = round((pulses - 1) / 2 / cpi.radar.prf_hz * 1e9)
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
