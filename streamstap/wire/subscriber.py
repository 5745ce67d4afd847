"""The consumer's end: reports in."""

import math
import time
from collections.abc import Iterator
from typing import Self

from streamstap.errors import InputError
from streamstap.reports import Report
from streamstap.wire.codec import DETECTIONS, MessageError, decode_report, topic
from streamstap.wire.endpoints import DEFAULT_OUTPUT, POLL_MS
from streamstap.wire.inlet import Inlet

QUEUE_REPORTS = 1000


class Subscriber:
    """Receive a node's reports: those of ``stream``, or all. Use it from one thread.

    It connects to ``endpoint``, or binds if that starts with ``@``, and reconnects by itself.
    Iterating over it never ends. Messages that are not reports are skipped and counted in ``malformed``.
    """

    def __init__(self, endpoint: str = DEFAULT_OUTPUT, stream: str | None = None) -> None:
        self._inlet = Inlet(endpoint, bind=False, queue_messages=QUEUE_REPORTS)
        self._inlet.subscribe(topic(DETECTIONS, stream))
        self.endpoint = self._inlet.endpoint
        self.malformed = 0

    def receive(self, timeout_s: float | None = None) -> Report | None:
        """Return the next report, or None if none comes within ``timeout_s``."""
        if self._inlet.closed:
            raise InputError("this subscriber is closed; make a new one")
        deadline = math.inf if timeout_s is None else time.monotonic() + timeout_s
        while True:
            left_ms = max(0.0, (deadline - time.monotonic()) * 1000)
            frames = self._inlet.receive(math.ceil(min(left_ms, POLL_MS)))
            if frames is not None:
                try:
                    return decode_report(frames)
                except MessageError:
                    self.malformed += 1
            if time.monotonic() >= deadline:
                return None

    def __iter__(self) -> Iterator[Report]:
        while (report := self.receive()) is not None:
            yield report

    def close(self) -> None:
        self._inlet.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
