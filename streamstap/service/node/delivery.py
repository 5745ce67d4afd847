"""The sending side of a node: reports out, with or without waiting for subscribers."""

import math
import time
from collections import deque
from collections.abc import Callable

from streamstap.io.wire.codec import DETECTIONS, Frame, encode_report
from streamstap.io.wire.outlet import Outlet
from streamstap.model.reports import Report
from streamstap.service.node.ledger import Ledger

# A stream's subscriber may be connecting while another stream's is already there.
GRACE_S = 2.0
_REMEMBERED_STREAMS = 1024


class Delivery:
    """A ``lossless`` delivery waits for a subscriber and for room: once stopping, only ``patience_s``.

    A report that is missed counts as undelivered once, however many subscribers miss it.
    """

    def __init__(
        self,
        outlet: Outlet,
        ledger: Ledger,
        stopping: Callable[[], bool],
        *,
        lossless: bool,
        patience_s: float,
    ) -> None:
        self._outlet = outlet
        self._ledger = ledger
        self._stopping = stopping
        self._lossless = lossless
        self._patience_s = patience_s
        self._given_up = False
        self._awaited: deque[bytes] = deque(maxlen=_REMEMBERED_STREAMS)

    def send(self, report: Report, *more: Frame) -> None:
        frames = [*encode_report(report), *more]
        if self._lossless and not self._given_up and not self._outlet.subscribed_under(DETECTIONS):
            self._ledger.note(
                "waiting for a subscriber", "subscribers", "awaited", output=self._outlet.endpoint
            )
        deadline_s = math.inf
        while True:
            wait = self._lossless and not self._given_up
            # Any subscriber will do: one that wants a single stream must not be held up by the others.
            if self._outlet.subscribed_under(DETECTIONS, wait=wait) or not self._lossless:
                if not self._wanted(bytes(frames[0]), wait):
                    self._ledger.count("undelivered", "no_subscriber")
                    return
                if not self._lossless:
                    if self._outlet.offer(frames):
                        self._ledger.fault("a subscriber is missing reports", "subscribers", "overflow")
                    return
                if self._outlet.send(frames, wait=wait):
                    return
            if not wait:
                self._ledger.fault("report not delivered", "undelivered", "stopping", stream=report.stream)
                return
            if self._stopping():
                deadline_s = min(deadline_s, time.monotonic() + self._patience_s)
                self._given_up = time.monotonic() >= deadline_s

    def _wanted(self, topic: bytes, wait: bool) -> bool:
        """Say whether anyone subscribes to ``topic``. With ``wait``, each stream gets GRACE_S once."""
        if wait and not self._outlet.subscribed(topic) and topic not in self._awaited:
            self._awaited.append(topic)
            deadline_s = time.monotonic() + GRACE_S
            while time.monotonic() < deadline_s and not self._stopping():
                if self._outlet.subscribed(topic, wait=True):
                    break
        return self._outlet.subscribed(topic)
