"""The receiving side of a node: messages in, whole CPIs into the backlog. Samples are never copied."""

import time
from collections.abc import Callable

from streamstap.io.wire.codec import MessageError, decode_block
from streamstap.io.wire.endpoints import POLL_MS
from streamstap.io.wire.inlet import Inlet
from streamstap.service.node.backlog import Backlog
from streamstap.service.node.ledger import Ledger
from streamstap.service.node.stream import Job
from streamstap.service.node.streams import StreamTable

SWEEP_S = 0.1


class Intake:
    """Runs in a thread of its own, so that blocks are dated when they arrive, even during a search."""

    def __init__(self, inlet: Inlet, streams: StreamTable, backlog: Backlog, ledger: Ledger) -> None:
        self._inlet = inlet
        self._streams = streams
        self._backlog = backlog
        self._ledger = ledger

    def run(self, stopping: Callable[[], bool], last_reads_s: float, *, lossless: bool) -> None:
        """Receive until told to stop; then read what has already come, and settle every stream."""
        sweep_s = 0.0
        while not stopping():
            self._receive(POLL_MS)
            if (now_s := time.monotonic()) >= sweep_s:
                sweep_s = now_s + SWEEP_S
                self._queue(self._streams.sweep(now_s))
        deadline_s = time.monotonic() + last_reads_s
        timeout_ms = 2 * POLL_MS if lossless else POLL_MS // 4
        while time.monotonic() < deadline_s and self._receive(timeout_ms):
            # A pause may be ZeroMQ's thread waiting for a core, so only a node that may drop hurries.
            if not lossless:
                timeout_ms = max(1, timeout_ms // 2)
        self._queue(self._streams.finish(time.monotonic()))

    def _receive(self, timeout_ms: int) -> bool:
        frames = self._inlet.receive(timeout_ms)
        if frames is None:
            return False
        arrived_s = time.monotonic()
        try:
            block = decode_block(frames)
        except MessageError as error:
            topic = bytes(frames[0][:80]).decode(errors="replace")
            self._ledger.fault("malformed message", "malformed", error.cause, topic=topic, error=str(error))
        else:
            self._queue(self._streams.push(block, arrived_s))
        return True

    def _queue(self, jobs: list[Job]) -> None:
        if jobs:
            started_s = time.monotonic()
            for job in jobs:
                self._backlog.put(job)
            self._streams.paused(time.monotonic() - started_s)
