"""When each CPI of a stream in a file was taken, and what is marked along the slider."""

from typing import Literal, NamedTuple

from streamstap.model.frames import mean_prf_hz, seconds_between
from streamstap.model.reports import Report
from streamstap.model.warning_codes import MOST_CODE_CHARACTERS
from streamstap.service.view.picture import MAX_WARNINGS, Json

MAX_CELLS, MAX_EVENTS = 1024, 32  # further events are marked, but not listed
LONGEST_WAIT_S = 1.0  # playing passes over a longer gap in this time
_LONGEST_CPI_S = 1e9  # so that an absurd PRF leaves the times finite

Mark = Literal["warning", "skipped", "missing", "partial", "run"]
# A mark's bit in a cell is its place here.
MARKS: tuple[Mark, ...] = ("warning", "skipped", "missing", "partial", "run")


class Event(NamedTuple):
    """Something that is true of some CPIs. ``cause`` is a warning's code or a report's reason."""

    mark: Mark
    cause: str = ""


def _duration_s(report: Report) -> float:
    return min(max(report.pulses, 0) / mean_prf_hz(report.radar), _LONGEST_CPI_S)


def _restarts(report: Report, last: Report) -> bool:
    return report.run != last.run or report.first_pulse < last.first_pulse


def _events(report: Report, last: Report | None) -> list[Event]:
    events = [Event("warning", each.code[:MOST_CODE_CHARACTERS]) for each in report.warnings[:MAX_WARNINGS]]
    if report.status != "ok":
        events.append(Event(report.status, (report.reason or "")[:MOST_CODE_CHARACTERS]))
    if last is not None and _restarts(report, last):
        events.append(Event("run"))
    # Less than a CPI is only what was left over at the end of a frame.
    elif last is not None and report.first_pulse - last.first_pulse - last.pulses >= min(
        report.pulses, last.pulses
    ):
        events.append(Event("missing"))
    return list(dict.fromkeys(events))


class Timeline:
    """Numbers a stream's reports from 0, in the file's order.

    ``elapsed_s`` is the data time from the first pulse to the middle of the latest CPI. It never falls: where
    the run changes or the clock is set back, the next CPI follows on at once. ``period_s`` is how long that
    CPI is shown when playing. An event's count is of pulses if they were skipped, and else of reports.
    """

    def __init__(self) -> None:
        self.cpis, self.elapsed_s, self.period_s = 0, 0.0, 0.0
        self._last_whole = 0
        self._last: Report | None = None
        self._active: list[Event] = []
        self._counts: dict[Event, int] = {}
        self._cells, self._cell_cpis = bytearray(), 1

    def add(self, report: Report) -> list[int]:
        """Return the events that start with this report, by their places in ``describe``'s list."""
        last, duration_s = self._last, _duration_s(report)
        if last is None:
            span_s = seconds_between(report.radar, report.first_pulse, report.first_pulse + report.pulses - 1)
            step_s, self.period_s = min(max(span_s, 0.0), duration_s) / 2, duration_s
        elif _restarts(report, last) or report.time_ns <= last.time_ns:
            step_s, self.period_s = (_duration_s(last) + duration_s) / 2, duration_s
        else:
            step_s = self.period_s = (report.time_ns - last.time_ns) / 1e9
        self.elapsed_s += step_s
        self.period_s = min(self.period_s, max(LONGEST_WAIT_S, duration_s * (report.status != "skipped")))

        events = _events(report, last)
        self._mark(events)
        for event in events:
            if event in self._counts or len(self._counts) < MAX_EVENTS:
                count = report.pulses if event.mark == "skipped" else 1
                self._counts[event] = self._counts.get(event, 0) + count
        if report.reason != "unfinished":
            self._last_whole = self.cpis
        started = [event for event in events if event not in self._active or event.mark in ("run", "missing")]
        self._last, self._active, self.cpis = report, events, self.cpis + 1
        return [number for number, event in enumerate(self._counts) if event in started]

    def _mark(self, events: list[Event]) -> None:
        """Cells are joined in pairs when they run out, so a single marked CPI shows in any length of file."""
        if self.cpis == MAX_CELLS * self._cell_cpis:
            self._cells = bytearray(a | b for a, b in zip(self._cells[::2], self._cells[1::2], strict=True))
            self._cell_cpis *= 2
        if self.cpis % self._cell_cpis == 0:
            self._cells.append(0)
        for event in events:
            self._cells[-1] |= 1 << MARKS.index(event.mark)

    def describe(self) -> Json:
        return {
            "cpis": self.cpis,
            "last_whole_cpi": self._last_whole,
            "length_s": self.elapsed_s,
            "marks": MARKS,
            "cells": bytes(self._cells),
            "cell_cpis": self._cell_cpis,
            "events": [{**event._asdict(), "count": count} for event, count in self._counts.items()],
        }
