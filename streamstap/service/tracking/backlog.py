"""Keeping a live tracker near the present, by skipping reports that have waited too long."""

import time
from collections import Counter, deque
from collections.abc import Callable, Generator

import structlog

from streamstap.io.wire.endpoints import POLL_MS
from streamstap.io.wire.report_lines import arrived_reports
from streamstap.io.wire.subscriber import Subscriber
from streamstap.model.reports import Report

MOST_WAIT_S, MOST_WAITING = 2.0, 4096
_WARNING_INTERVAL_S = 10.0


def fresh_reports(
    subscriber: Subscriber,
    stopped: Callable[[], bool],
    counts: Counter[str],
    most_wait_s: float = MOST_WAIT_S,
) -> Generator[Report, None, None]:
    """Yield reports in order. One that has waited too long is counted in ``skipped_reports`` instead.

    Those that wait when it is ``stopped`` get ``most_wait_s`` more.
    """
    waiting, warned_s = deque[tuple[float, Report]](), -_WARNING_INTERVAL_S
    try:
        while not stopped():
            while len(waiting) < MOST_WAITING and (
                report := subscriber.receive(0 if waiting else POLL_MS / 1000)
            ):
                waiting.append((time.monotonic(), report))
            now_s, skipped = time.monotonic(), 0
            while len(waiting) > 1 and now_s - waiting[0][0] > most_wait_s:
                waiting.popleft()
                skipped += 1
            counts["skipped_reports"] += skipped
            if skipped and now_s - warned_s >= _WARNING_INTERVAL_S:
                _warn(counts)
                warned_s = now_s
            if waiting:
                yield waiting.popleft()[1]
        waiting.extend((0.0, report) for report in arrived_reports(subscriber))
        deadline_s = time.monotonic() + most_wait_s
        while waiting and time.monotonic() < deadline_s:
            yield waiting.popleft()[1]
        if waiting:
            counts["skipped_reports"] += len(waiting)
            waiting.clear()
            _warn(counts)
    finally:
        if waiting:  # the caller has had all that it wants
            counts["surplus_reports"] += len(waiting)


def _warn(counts: Counter[str]) -> None:
    structlog.get_logger().warning("the tracker has fallen behind", skipped_reports=counts["skipped_reports"])
