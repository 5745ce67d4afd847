"""Logging a stream's warnings when they start and end, and not in every report."""

from collections.abc import Callable

import structlog

from streamstap.model.reports import Report

MOST_STREAMS, MOST_CODES = 1024, 32  # the stream heard longest ago is forgotten first

# Takes the event, the warning's code, and the line's other fields.
Write = Callable[[str, str, dict[str, object]], None]
STARTED, ENDED = "warning started", "warning ended"


def _to_log(event: str, code: str, details: dict[str, object]) -> None:
    log = structlog.get_logger()
    (log.warning if event == STARTED else log.info)(event, code=code, **details)


class WarningLog:
    def __init__(self, write: Write = _to_log) -> None:
        self._write = write
        self._codes: dict[str, set[str]] = {}

    def note(self, report: Report) -> None:
        """Write what has changed since the stream's last report. A skipped CPI with none says nothing."""
        if report.status == "skipped" and not report.warnings:
            return
        before, now = (
            self._codes.pop(report.stream, set()),
            {each.code: each for each in report.warnings[:MOST_CODES]},
        )
        where: dict[str, object] = {"stream": report.stream, "first_pulse": report.first_pulse}
        for code in sorted(now.keys() - before):
            self._write(STARTED, code, {"message": now[code].message, **where})
        for code in sorted(before - now.keys()):
            self._write(ENDED, code, where)
        if now:
            self._codes[report.stream] = set(now)
            if len(self._codes) > MOST_STREAMS:
                del self._codes[next(iter(self._codes))]
