"""One stream in a node: its assembly, its clutter state, and the counting of its feed's faults."""

from collections import Counter, deque
from typing import TYPE_CHECKING, NamedTuple

from msgspec import structs

from streamstap.ingest.assembly import Assembler
from streamstap.ingest.cpi import Cpi
from streamstap.ingest.grid import grid_for
from streamstap.ingest.layout import follows
from streamstap.model.config import Config
from streamstap.model.pulses import PulseBlock
from streamstap.model.reports import Report
from streamstap.service.node.ledger import Ledger

if TYPE_CHECKING:
    from streamstap.pipeline.processor import StagedProcessor

_RESTART_HINT = {"hint": "a producer that starts again needs a new run name"}
_JOIN_HINT = {"hint": "a producer is absent, lossy, described differently, or over cpi.join_pulses behind"}
_HINTS = {
    "old_run": _RESTART_HINT,
    "repeated": _RESTART_HINT,
    "missing_channel": _JOIN_HINT,
    "stray": {"hint": "a block's first_pulse does not fit those before and after it"},
}


class Job(NamedTuple):
    """A CPI or an outage, and the monotonic time at which the block with its last pulse arrived.

    ``new_pulses`` are those whose fate this job decides: where CPIs overlap, a pulse goes with its first.
    """

    stream: "Stream"
    cpi: Cpi
    arrived_s: float
    new_pulses: int = 0


class Stream:
    """What a node keeps under one name."""

    def __init__(self, name: str, config: Config, ledger: Ledger) -> None:
        self.name = name
        # These belong to the thread that searches.
        self.processor: StagedProcessor | None = None
        self.served_s = 0.0  # its place in the backlog's order
        self.trained_for: object = None
        self.reports: Counter[str] = Counter(ok=0, partial=0, skipped=0)
        self.latest: Report | None = None  # of a searched CPI, without its detections
        self.warning_codes: frozenset[str] = frozenset()
        # And these to the one that receives.
        self.assembler = Assembler(config)
        self.pending_pulses = 0  # the assembler's, for other threads to read
        self.heard_s = 0.0  # when the next block was due, on the table's clock
        self.reserved_bytes = 0
        self.expected = False  # its run has not ended, and has not been found quiet
        self._ledger = ledger
        self._counted = dict(self._fates())
        self._run: str | None = None
        self._header: PulseBlock | None = None  # the latest block, without its samples
        self._config = config
        self._newest = self._joins = self._lost = self._rewinds = 0
        self._whole: tuple[str | None, int] = None, 0  # the run and the end of the latest whole CPI
        self._stragglers = 0
        # (run, first pulse, stop, arrival) of each block that the assembler may still hold
        self._arrivals: deque[tuple[str, int, int, float]] = deque()

    def push(self, block: PulseBlock, arrived_s: float) -> tuple[list[Job], bool]:
        """Return the jobs that a block settles, and whether it brought anything new."""
        counters = self.assembler.counters
        old, stale = counters.old_run, counters.old_run + counters.repeated + counters.late
        cpis = self.assembler.push(block)
        stale = counters.old_run + counters.repeated + counters.late - stale
        useful = stale < block.pulses
        if useful:
            self._notice_layout(block)
        if block.channel_indices is not None:
            if useful:
                self._notice_subset(block)
            elif counters.old_run > old and self.assembler.joiner.has_rival(block):
                self._notice_rival(block)
        elif useful:
            self._arrivals.append((block.run, block.first_pulse, block.first_pulse + block.pulses, arrived_s))
            while len(self._arrivals) > 2 * self._held_pulses(block):
                self._arrivals.popleft()
            self._notice(block)
        elif counters.old_run > old and self.assembler.running:
            self._notice_rival(block)
        if self.expected and not self.assembler.running:
            self.expected = False
            self._ledger.count("feed", "ended")
        return self.jobs(cpis, arrived_s), useful

    def jobs(self, cpis: list[Cpi], now_s: float) -> list[Job]:
        """Account for a call to the assembler, and date the CPIs that it returned."""
        self._account()
        return [self._job(cpi, now_s) for cpi in cpis]

    def _job(self, cpi: Cpi, now_s: float) -> Job:
        if cpi.pieces:
            return Job(self, cpi, self._arrival_s(cpi, now_s), self._new_pulses(cpi))
        if cpi.reason == "missing_channel":  # its pulses are counted, also those that the next CPI shares
            self._whole = cpi.run, cpi.first_pulse + cpi.pulses
        return Job(self, cpi, now_s)

    def _held_pulses(self, block: PulseBlock) -> int:
        """Return the most that the assembler holds of blocks like this one."""
        grid = grid_for(self._config, block.radar)
        return grid.pulses + grid.reorder_pulses

    def _notice_layout(self, block: PulseBlock) -> None:
        before, self._header = self._header, structs.replace(block, samples=block.samples[:0].copy())
        goes_on = before is not None and (before.run == block.run or block.channel_indices is not None)
        pulses = grid_for(self._config, block.radar).pulses
        if before is not None and goes_on and not follows(block, before, before, pulses):
            self._ledger.fault("layout changed", "feed", "layout_change", stream=self.name)

    def _notice_subset(self, block: PulseBlock) -> None:
        """Producers of different channels take turns, so neither their runs nor their order says anything."""
        joins = self.assembler.joiner.runs_begun
        if joins != self._joins:
            if self._run is not None:
                self._ledger.note("new run", "feed", "restart", stream=self.name, run=block.run)
            self._run, self._joins, self._stragglers = block.run, joins, 0
        self.expected = True

    def _notice(self, block: PulseBlock) -> None:
        stop = block.first_pulse + block.pulses
        if block.run != self._run:
            if self._run is not None:
                self._ledger.note("new run", "feed", "restart", stream=self.name, run=block.run)
            self._run, self._newest, self._stragglers = block.run, 0, 0
        if stop < self._newest:
            self._ledger.count("feed", "reordered")
        self._newest, self.expected = max(self._newest, stop), True

    def _notice_rival(self, block: PulseBlock) -> None:
        """An ended run that keeps sending is no straggler: its producer is alive."""
        self._stragglers += block.pulses
        if self._stragglers > self._held_pulses(block):
            self._stragglers = 0
            self._ledger.fault(
                "two producers share a stream name",
                "feed",
                "two_producers",
                stream=self.name,
                kept_run=self._run,
                dropped_run=block.run,
                hint="give each producer a stream name of its own",
            )

    def _new_pulses(self, cpi: Cpi) -> int:
        (run, earlier), stop = self._whole, cpi.first_pulse + cpi.pulses
        self._whole = cpi.run, stop
        return min(cpi.pulses, stop - earlier) if run == cpi.run and stop > earlier else cpi.pulses

    def _arrival_s(self, cpi: Cpi, now_s: float) -> float:
        # Not simply now: a whole CPI may have waited behind a gap.
        last, arrivals = cpi.first_pulse + cpi.pulses - 1, self._arrivals
        while arrivals and (arrivals[0][0] != cpi.run or arrivals[0][2] <= last):
            arrivals.popleft()
        return next(
            (at for run, start, stop, at in arrivals if run == cpi.run and start <= last < stop), now_s
        )

    def _fates(self) -> list[tuple[str, int]]:
        """The fate of assembled pulses is still open: they are counted once their CPI is reported."""
        counters = self.assembler.counters
        fates = (fate for fate in counters.__dataclass_fields__ if fate != "assembled")
        return [(fate, getattr(counters, fate)) for fate in fates]

    def _account(self) -> None:
        assembler = self.assembler
        self.pending_pulses = assembler.pending_pulses
        if new := assembler.lost_pulses - self._lost:
            self._lost += new
            self._ledger.count("lost", "pulses", new)
        if assembler.rewinds != self._rewinds:
            self._rewinds, self._newest = assembler.rewinds, 0
            self._ledger.fault(
                "the pulse count went back", "feed", "rewind", stream=self.name, **_RESTART_HINT
            )
        for fate, total in self._fates():
            if new := total - self._counted[fate]:
                self._counted[fate] = total
                self._newest *= fate != "stray"  # or all later blocks would count as reordered
                if fate == "received":
                    self._ledger.count("pulses", fate, new)
                else:
                    details = {"stream": self.name, "pulses": new, **_HINTS.get(fate, {})}
                    self._ledger.fault("pulses dropped", "pulses", fate, new, **details)
