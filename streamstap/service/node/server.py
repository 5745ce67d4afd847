"""The node: one thread receives and assembles, and the caller's searches and reports.

inlet ▶ Intake ▶ StreamTable ▶ Backlog ▶ serve ▶ Delivery ▶ outlet
"""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Self

import structlog

from streamstap.io.wire.codec import MAX_FRAME_BYTES, PULSES
from streamstap.io.wire.endpoints import POLL_MS, parse_endpoint
from streamstap.io.wire.inlet import Inlet
from streamstap.io.wire.keys import ServerKeys
from streamstap.io.wire.outlet import Outlet
from streamstap.model.config import Config
from streamstap.model.pulses import Shard
from streamstap.model.reports import Report
from streamstap.service.node.backlog import Backlog
from streamstap.service.node.delivery import Delivery
from streamstap.service.node.intake import Intake
from streamstap.service.node.latencies import Latencies
from streamstap.service.node.ledger import Ledger
from streamstap.service.node.limits import Limits
from streamstap.service.node.streams import StreamTable

# ZeroMQ's own queues, in messages for each peer. A lossless node's input fills up, so that one is short.
QUEUE_BLOCKS, LOSSLESS_QUEUE_BLOCKS = 256, 16
QUEUE_REPORTS = 10_000

_TOO_LARGE = (
    f"a frame is broken or has over {MAX_FRAME_BYTES} bytes, which ends its connection; send shorter blocks"
)
_HANDSHAKE_HINT = "producers are PUB or XPUB at --input, subscribers SUB at --output, and keys must match"


class Node:
    """Opens its sockets at once, so that a wrong endpoint is known before any kernel is compiled."""

    def __init__(
        self,
        config: Config,
        input: str,
        output: str,
        *,
        lossless: bool,
        limits: Limits | None = None,
        keys: ServerKeys | None = None,
        metrics: str | None = None,
    ) -> None:
        self.ledger = Ledger()
        self._config, self._lossless, self._keys = config, lossless, keys
        self._limits = limits = limits or Limits()
        self._streams = StreamTable(config, limits, self.ledger)
        spare_bytes = limits.backlog_bytes // 2 if lossless else 0
        self._backlog = Backlog(
            limits.backlog_bytes - spare_bytes, limits.backlog_s, lossless=lossless, spare_bytes=spare_bytes
        )
        self._latencies = Latencies()
        self._stopping = False
        self._alive_s: float | None = None  # when the searching thread last looked up from its work
        self._queue_blocks = LOSSLESS_QUEUE_BLOCKS if lossless else QUEUE_BLOCKS
        with ExitStack() as opened:
            self.metrics = None if metrics is None else self._monitor(metrics, opened)
            self._inlet = Inlet(
                input, bind=True, queue_messages=self._queue_blocks, keys=keys, lossless=lossless
            )
            opened.callback(self._inlet.close)
            # Every node's outlet refuses when full: that is its only way to learn of a slow subscriber.
            self._outlet = Outlet(
                output, bind=True, refuse_when_full=True, queue_messages=QUEUE_REPORTS, keys=keys
            )
            opened.callback(self._outlet.close, limits.stop_s)
            self._opened = opened.pop_all()
        self._binds_input = parse_endpoint(input, bind=True)[1]
        self.input, self.output = self._inlet.endpoint, self._outlet.endpoint

    def stop(self) -> None:
        """Make ``run`` finish the CPIs in hand and return. Safe in a signal handler: it takes no lock."""
        self._stopping = True

    def health(self) -> str:
        if self._stopping:
            return "stopping"
        if self._alive_s is None:
            return "starting"
        return "stalled" if time.monotonic() - self._alive_s > self._limits.stalled_s else "ok"

    def run(self) -> None:
        """Subscribe, and serve until ``stop``. Warm the kernels first."""
        from streamstap.service.node.jobs import serve
        from streamstap.service.node.previewing import Previewing  # these import Numba

        limits, ledger, backlog, lossless = self._limits, self.ledger, self._backlog, self._lossless
        intake = Intake(self._inlet, self._streams, backlog, ledger)
        delivery = Delivery(self._outlet, ledger, self._look_up, lossless=lossless, patience_s=limits.stop_s)
        previewing = Previewing(self._outlet, ledger)
        log = structlog.get_logger()
        self._inlet.subscribe(PULSES)
        self._look_up()
        with ThreadPoolExecutor(1, thread_name_prefix="intake") as thread:
            receiving = thread.submit(intake.run, lambda: self._stopping, limits.stop_s, lossless=lossless)
            receiving.add_done_callback(lambda _: backlog.close())
            try:
                addresses = {"input": self.input, "output": self.output, "metrics": self.metrics}
                log.info("ready", **addresses, lossless=lossless, max_memory_mib=limits.memory_bytes >> 20)
                while not backlog.finished:
                    if job := backlog.take(POLL_MS / 1000):
                        send = self._sender(delivery, job.cpi.shard)
                        backlog.done(job, serve(job, self._config, ledger, self._latencies, send, previewing))
                        del job  # its samples are not needed during the next wait
                    else:
                        self._outlet.subscribed()  # reads subscriptions, which would pile up in an idle node
                    self._look_up()
            finally:
                self.stop()
                backlog.close()
            receiving.result()
        self._sign_off()

    def _sign_off(self) -> None:
        """Close the output, so that the last line counts what that discards."""
        self._outlet.close(self._limits.stop_s)
        self._count_losses()
        structlog.get_logger().info("stopped", **self.ledger.totals())

    def _sender(self, delivery: Delivery, shard: Shard | None) -> Callable[[Report], None]:
        return delivery.send

    def _look_up(self) -> bool:
        """Show a sign of life, count what the sockets have lost, and say whether the node is stopping."""
        self._alive_s = time.monotonic()
        self._count_losses()
        return self._stopping

    def _count_losses(self) -> None:
        follow, ended, departures = self.ledger.follow, self._inlet.link.ended, self._outlet.departures
        follow("client refused", "clients", "key_not_allowed", self._keys.refused if self._keys else 0)
        follow("message refused", "malformed", "limit", ended["frame"], error=_TOO_LARGE)
        follow("a producer's connection broke with input unread", "connections", "unread", ended["unread"])
        failures = ended["handshake"] + self._outlet.link.ended["handshake"]
        follow("a handshake failed", "connections", "handshake", failures, hint=_HANDSHAKE_HINT)
        follow("a subscriber had no room for reports", "undelivered", "slow_subscriber", departures.missed)
        follow(
            "reports were lost with a connection", "undelivered", "connection_closed", departures.discarded
        )

    def _metrics(self) -> Callable[[], bytes]:
        from streamstap.service.node.metrics import Metrics

        return Metrics(self.ledger, self._streams, self._backlog, self._latencies).text

    def _monitor(self, address: str, opened: ExitStack) -> str:
        from streamstap.service.node.monitor import Monitor

        monitor = Monitor(address, self._metrics(), self.health)
        opened.callback(monitor.close)
        return monitor.url

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()
