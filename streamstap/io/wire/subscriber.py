"""The consumer's end: reports in."""

import math
import time
from collections.abc import Iterator
from typing import Self

from streamstap.io.wire.admission import Admission
from streamstap.io.wire.codec import DETECTIONS, MessageError, decode_report, topic
from streamstap.io.wire.endpoints import DEFAULT_OUTPUT, POLL_MS
from streamstap.io.wire.inlet import Inlet
from streamstap.io.wire.keys import KeyFile
from streamstap.model.errors import InputError
from streamstap.model.reports import Report

QUEUE_REPORTS = 1000


class Subscriber:
    """Receive a node's reports: those of ``stream``, or all. Use it from one thread.

    It connects to ``endpoint``, or binds if that starts with ``@``, and reconnects by itself.
    Iterating over it never ends. Messages that are not reports are skipped and counted in ``malformed``.

    For a node with keys, ``key`` is this client's secret key file and ``server_key`` the node's public one.
    Being turned away raises InputError. Binding beyond loopback needs ``insecure``.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_OUTPUT,
        stream: str | None = None,
        *,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
        insecure: bool = False,
    ) -> None:
        self._admission = Admission(endpoint, key, server_key, insecure)
        self._inlet = Inlet(endpoint, bind=False, queue_messages=QUEUE_REPORTS, keys=self._admission)
        self._inlet.subscribe(topic(DETECTIONS, stream))
        self.endpoint = self._inlet.endpoint
        self.malformed = 0

    def receive(self, timeout_s: float | None = None) -> Report | None:
        """Return the next report, or None if none comes within ``timeout_s``.

        The subscription to a node that has restarted is renewed only during this call.
        """
        if self._inlet.closed:
            raise InputError("this subscriber is closed; make a new one")
        deadline = math.inf if timeout_s is None else time.monotonic() + timeout_s
        while True:
            left_ms = max(0.0, (deadline - time.monotonic()) * 1000)
            frames = self._inlet.receive(math.ceil(min(left_ms, POLL_MS)))
            if frames is None:
                self._admission.check()
            else:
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
