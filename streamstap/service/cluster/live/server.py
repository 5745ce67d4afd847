"""A node that searches nothing itself: it keeps its lanes running, and joins their reports."""

import time
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cached_property
from typing import Any

import structlog
import zmq

from streamstap.io.wire.codec import PULSES
from streamstap.io.wire.inlet import Inlet
from streamstap.io.wire.keys import ClientKeys
from streamstap.io.wire.routes import encode_routes
from streamstap.model.errors import InputError
from streamstap.model.reports import Report
from streamstap.service.cluster.live.collection import Collection
from streamstap.service.cluster.live.forwarding import Forwarding
from streamstap.service.cluster.live.joining import ReportJoiner
from streamstap.service.cluster.live.placement import Placement
from streamstap.service.cluster.live.worker import Orders
from streamstap.service.node.delivery import Delivery
from streamstap.service.node.ledger import count_report
from streamstap.service.node.server import Node

START_S = 600.0  # a worker's first start compiles the kernels
WAITS = 3  # a report waits for a lane this many times as long as a CPI may wait within one


class ClusterNode(Node):
    _lost_pulses = 0

    @cached_property
    def _placement(self) -> Placement:
        return Placement(self.ledger)

    @cached_property
    def _pair(self) -> tuple[bytes, bytes]:
        """The node's keys as its lanes' client."""
        return zmq.curve_keypair()

    def run_on(self, client: Any, *, insecure: bool) -> None:
        """Start the lanes on a Dask client's workers, and serve until ``stop``."""
        limits, lossless, placement = self._limits, self._lossless, self._placement
        orders = Orders(
            config=self._config,
            limits=limits,
            lossless=lossless,
            allowed=self._keys.allowed | {self._pair[0]} if self._keys else None,
            insecure=insecure,
            topic=f"streamstap-{uuid.uuid4().hex}",
        )
        placement.start(client, orders)
        self._delivery = Delivery(
            self._outlet, self.ledger, self._look_up, lossless=lossless, patience_s=limits.stop_s
        )
        joiner = ReportJoiner(self._config, self.ledger, limits.streams * len(placement.places), self._send)
        patience_s = limits.stalled_s if lossless else min(WAITS * limits.backlog_s, limits.stalled_s)
        lanes = Collection(placement, joiner, self._client_keys, patience_s, lossless=lossless)
        with closing(placement), closing(lanes):
            try:
                self._await_lanes(lanes)
                if not self._stopping:
                    self._serve(lanes)
            finally:
                placement.stop()
            # Lanes that are still starting hold nothing.
            asked_s = time.monotonic()
            while lanes.connected and self._alive_s is not None:
                if time.monotonic() - max(asked_s, *lanes.reported_s.values()) > limits.stalled_s:
                    break
                if time.monotonic() - asked_s > 10 * limits.stalled_s:
                    break
                lanes.turn()
            joiner.settle(lambda _lane, _part: False)
        self._sign_off()

    def health(self) -> str:
        state = super().health()
        return (
            "degraded" if state == "ok" and not all(place.up for place in self._placement.places) else state
        )

    def _await_lanes(self, lanes: Collection) -> None:
        deadline_s = time.monotonic() + START_S
        while not self._stopping and not all(place.up for place in self._placement.places):
            self._placement.tend(starting=True)
            lanes.turn()
            if time.monotonic() > deadline_s:
                raise InputError(
                    f"the workers were not ready within {START_S:g} s; check that they are free,"
                    " and that this machine can reach any TCP port of theirs"
                )

    def _serve(self, lanes: Collection) -> None:
        placement, routes = self._placement, self._placement.routes()
        # Opened afresh, so that a waiting producer gets both subscriptions at once, the usual one first.
        self._inlet.close()
        self._inlet = Inlet(
            self.input if self._binds_input else f">{self.input}",
            bind=True,
            queue_messages=self._queue_blocks,
            keys=self._keys,
            prefixes=[PULSES, encode_routes(routes)],
            lossless=self._lossless,
        )
        self._opened.callback(self._inlet.close)
        forwarding = Forwarding(self._inlet, routes, placement.routes, self.ledger)
        self._look_up()
        with ThreadPoolExecutor(1, thread_name_prefix="forwarding") as thread:
            keys, stop_s = self._client_keys(""), self._limits.stop_s
            sending = thread.submit(
                forwarding.run, keys, lambda: self._stopping, stop_s, lossless=self._lossless
            )
            try:
                addresses = {"input": self.input, "output": self.output, "metrics": self.metrics}
                structlog.get_logger().info(
                    "ready", **addresses, lossless=self._lossless, lanes=len(routes.lanes)
                )
                while not sending.done():
                    placement.tend()
                    lanes.turn()
                    self._outlet.subscribed()  # reads subscriptions, which would pile up in an idle node
                    self._look_up()
            finally:
                self.stop()
            sending.result()

    def _count_losses(self) -> None:
        """Lanes that share a stream miss the same pulses, so the most that any has lost stands for all."""
        super()._count_losses()
        lanes = (self._placement.totals(place) for place in self._placement.places)
        lost = max((totals.get(("lost", "pulses"), 0) for totals in lanes), default=0)
        if new := lost - self._lost_pulses:
            self._lost_pulses = lost
            self.ledger.count("lost", "pulses", new)

    def _client_keys(self, server: str | None) -> ClientKeys | None:
        return ClientKeys(*self._pair, (server or "").encode()) if self._keys else None

    def _send(self, report: Report, new_pulses: int) -> None:
        self._delivery.send(report)
        fate = "processed" if report.status != "skipped" else report.reason or "unknown"
        for cause in ("received", fate):
            self.ledger.count("pulses", cause, new_pulses)
        if report.status != "skipped":
            self._latencies.add((report.latency.queue_ms or 0) / 1e3, (report.latency.compute_ms or 0) / 1e3)
        count_report(report, self.ledger)

    def _metrics(self) -> Callable[[], bytes]:
        from streamstap.service.cluster.live.metrics import ClusterMetrics

        return ClusterMetrics(
            self._placement, self.ledger, self._streams, self._backlog, self._latencies
        ).text
