"""Keeping a live tracker near the present, by skipping reports that have waited too long."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterator

import structlog

from streamstap.io.wire.endpoints import POLL_MS
from streamstap.io.wire.subscriber import Subscriber
from streamstap.model.reports import Report

MOST_WAIT_S, MOST_WAITING = 2.0, 4096
_WARNING_INTERVAL_S = 10.0


def fresh_reports(
    subscriber: Subscriber,
    stopped: Callable[[], bool],
    counts: Counter[str],
    most_wait_s: float = MOST_WAIT_S,
) -> Iterator[Report]:
    """Yield reports in order. One that has waited too long is counted in ``skipped_reports`` instead."""
    waiting, warned_s = deque[tuple[float, Report]](), -_WARNING_INTERVAL_S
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
            structlog.get_logger().warning(
                "the tracker has fallen behind", skipped_reports=counts["skipped_reports"]
            )
            warned_s = now_s
        if waiting:
            yield waiting.popleft()[1]
