"""The lanes' reports become one for each CPI, in order. No socket and no clock."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec import structs

from streamstap.ingest.grid import grid_for
from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.frames import middle_time_s
from streamstap.model.reports import Report
from streamstap.model.shards import join_reports
from streamstap.service.node.ledger import Ledger

MISSING = "missing_shard"
MOST_PARTS = 50_000  # that wait, over all streams
REMEMBERED_RUNS = 64


class Part(NamedTuple):
    """A lane's report, and all the lanes that hold a shard of its swath."""

    report: Report
    lanes: frozenset[int]
    arrived_s: float


@dataclass(slots=True)
class _Run:
    order: int
    next_pulse: int = 0  # no report may start before it
    covered_to: int = 0
    waiting: dict[int, deque[Part]] = field(default_factory=dict)
    latest: dict[int, tuple[str, int]] = field(default_factory=dict)  # each lane's start, and first pulse


@dataclass(slots=True)
class _Stream:
    runs: dict[str, _Run] = field(default_factory=dict)
    reached: dict[int, int] = field(default_factory=dict)  # the order of the run that each lane is in


class ReportJoiner:
    """Each lane reports in order, so a lane that is past a CPI will never report it.

    ``send`` gets each joined report, and the number of its pulses that no earlier one covered.
    """

    def __init__(
        self, config: Config, ledger: Ledger, most_streams: int, send: Callable[[Report, int], None]
    ) -> None:
        self.parts = 0
        self._config, self._ledger, self._most_streams, self._send = config, ledger, most_streams, send
        self._streams: dict[str, _Stream] = {}  # longest silent first
        self._pending: dict[str, _Stream] = {}
        self._runs_begun = 0

    def add(self, lane: int, start: str, part: Part) -> None:
        """Take a report from one ``start`` of a lane."""
        name, first = part.report.run, part.report.first_pulse
        stream = self._streams.pop(part.report.stream, None) or _Stream()
        self._streams[part.report.stream] = self._pending[part.report.stream] = stream
        if len(self._streams) > self._most_streams:
            for run in self._streams.pop(next(iter(self._streams))).runs.values():
                self._give_up(run)
        if name in stream.runs:
            earlier_start, earlier_first = stream.runs[name].latest.get(lane, ("", 0))
            if earlier_start == start and first < earlier_first:  # forgotten, and begun again under its name
                self._give_up(stream.runs.pop(name))
        if name not in stream.runs:
            self._runs_begun += 1
            stream.runs[name] = _Run(self._runs_begun)
            if len(stream.runs) > REMEMBERED_RUNS:
                self._give_up(stream.runs.pop(next(iter(stream.runs))))
        run = stream.runs[name]
        run.latest[lane], stream.reached[lane] = (start, first), run.order
        if self._following(part.report) <= run.next_pulse:
            self._ledger.fault("a shard's report came too late", "lanes", "late_report", lane=lane)
            return
        run.waiting.setdefault(lane, deque()).append(part)
        self.parts += 1

    def settle(self, awaited: Callable[[int, Part], bool]) -> None:
        """Send all that is complete. ``awaited`` says whether a part should still wait for a lane."""
        for name, stream in list(self._pending.items()):
            if all(self._settle(stream, run, awaited) for run in stream.runs.values()):
                del self._pending[name]

    def _settle(self, stream: _Stream, run: _Run, awaited: Callable[[int, Part], bool]) -> bool:
        while run.waiting:
            part = min(self._heads(run), key=lambda part: (self._start(run, part), part.arrived_s))
            absent = (
                lane for lane in part.lanes - run.waiting.keys() if stream.reached.get(lane, 0) <= run.order
            )
            if self.parts <= MOST_PARTS and any(awaited(lane, part) for lane in absent):
                return False
            self._send_next(run)
        return True

    def _give_up(self, run: _Run) -> None:
        while run.waiting:
            self._send_next(run)

    def _send_next(self, run: _Run) -> None:
        """An outage may span many CPIs, and in each lane different ones: it is cut where any lane changes."""
        first = min(self._start(run, part) for part in self._heads(run))
        here = [part for part in self._heads(run) if self._start(run, part) == first]
        following = min(
            start if (start := self._start(run, part)) > first else self._following(part.report)
            for part in self._heads(run)
        )
        reports = [self._between(part.report, first, following) for part in here]
        # Lanes that differ on where a run ended agree on the longer span.
        longest = max(report.pulses for report in reports)
        searched = [report for report in reports if report.searched_bins]
        missing = MISSING if len(here) < max(len(part.lanes) for part in here) else None
        outage = next((report.reason for report in reports if not report.searched_bins), None)
        if searched:
            reason = missing or (outage if all(report.status == "ok" for report in searched) else None)
            joined = join_reports(reports if not reason else searched, self._config, reason)
        else:
            joined = next(report for report in reports if report.pulses == longest)
        run.next_pulse = following
        for lane, parts in list(run.waiting.items()):
            while parts and self._following(parts[0].report) <= following:
                parts.popleft()
                self.parts -= 1
            if not parts:
                del run.waiting[lane]
        stop = first + joined.pulses
        new_pulses, run.covered_to = max(stop - max(first, run.covered_to), 0), max(stop, run.covered_to)
        self._send(joined, new_pulses)

    @staticmethod
    def _heads(run: _Run) -> Iterator[Part]:
        return (parts[0] for parts in run.waiting.values())

    @staticmethod
    def _start(run: _Run, part: Part) -> int:
        return max(part.report.first_pulse, run.next_pulse)

    def _following(self, report: Report) -> int:
        """Return the start of the first CPI after those that a report covers."""
        grid, stop = grid_for(self._config, report.radar), report.first_pulse + report.pulses
        last = grid.start_at_or_after(max(stop - grid.pulses, report.first_pulse))
        # Where the frames change their length, an outage may end before any CPI starts.
        return grid.start_at_or_after(min(last + 1, stop))

    def _between(self, report: Report, first: int, following: int) -> Report:
        """Return the part of an outage that covers the CPIs which start from ``first`` to ``following``."""
        radar = report.radar
        stop = min(report.first_pulse + report.pulses, grid_for(self._config, radar).stop_before(following))
        if (first, stop - first) == (report.first_pulse, report.pulses):
            return report
        seconds = float(
            middle_time_s(radar, first, stop - first)
            - middle_time_s(radar, report.first_pulse, report.pulses)
        )
        platform = reference = None
        with suppress(InputError):  # far into an absurdly long outage, the position is unknown
            platform = report.platform and report.platform.after(seconds)
            reference = report.reference and report.reference.after(seconds)
        return structs.replace(
            report,
            first_pulse=first,
            pulses=stop - first,
            time_ns=min(max(report.time_ns + round(seconds * 1e9), -(2**63)), 2**63 - 1),
            platform=platform,
            reference=reference,
        )
