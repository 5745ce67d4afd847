"""A cluster node's input: it announces the routes, and splits for producers that send whole blocks."""

import math
import time
from collections.abc import Callable

from streamstap.io.wire.codec import MessageError, decode_block
from streamstap.io.wire.endpoints import POLL_MS
from streamstap.io.wire.inlet import Inlet
from streamstap.io.wire.keys import ClientKeys
from streamstap.io.wire.routes import Routes, encode_routes
from streamstap.io.wire.splitter import Splitter
from streamstap.service.node.ledger import Ledger

LOOK_EVERY_MS = 10  # how soon producers hear of a lane that has moved


class Forwarding:
    """Runs in a thread of its own, so that producers hear of a move even while a subscriber is awaited."""

    def __init__(self, inlet: Inlet, announced: Routes, routes: Callable[[], Routes], ledger: Ledger) -> None:
        self._inlet, self._announced, self._routes, self._ledger = inlet, announced, routes, ledger

    def run(
        self, keys: ClientKeys | None, stopping: Callable[[], bool], last_reads_s: float, *, lossless: bool
    ) -> None:
        deadline_s = math.inf

        def given_up() -> bool:
            nonlocal deadline_s
            if stopping():
                deadline_s = min(deadline_s, time.monotonic() + last_reads_s)
            return time.monotonic() >= deadline_s

        splitter = Splitter(self._announce, keys, lossless=lossless, given_up=given_up)
        try:
            while not given_up():
                splitter.reach(0)
                last = stopping()
                if not self._receive(splitter, 2 * POLL_MS if last else LOOK_EVERY_MS) and last:
                    break
        finally:
            splitter.close(last_reads_s)

    def _announce(self) -> Routes:
        if (routes := self._routes()) != self._announced:
            self._inlet.subscribe(encode_routes(routes))
            self._inlet.unsubscribe(encode_routes(self._announced))
            self._announced = routes
        return routes

    def _receive(self, splitter: Splitter, timeout_ms: int) -> bool:
        if (frames := self._inlet.receive(timeout_ms)) is None:
            return False
        try:
            block = decode_block(frames)
        except MessageError as error:
            topic = bytes(frames[0][:80]).decode(errors="replace")
            self._ledger.fault("malformed message", "malformed", error.cause, topic=topic, error=str(error))
            return True
        if block.shard is not None:
            advice = "a cluster node cuts the swath itself; send it whole blocks"
            self._ledger.fault("block refused", "refused", "shard", stream=block.stream, error=advice)
        elif splitter.send(block):
            self._ledger.count("forwarded", "whole")
        else:
            self._ledger.fault("shards not forwarded", "forwarded", "incomplete", stream=block.stream)
        return True
