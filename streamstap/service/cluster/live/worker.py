"""One lane, as a Dask task: an ordinary node on free ports, which tells its owner where it is."""

import logging
import sys
import threading
import time
import uuid
from collections.abc import Callable
from typing import Any, Literal

import msgspec
from msgspec import Struct, structs

from streamstap.io.logs import configure_logging
from streamstap.io.wire.codec import DETECTIONS
from streamstap.io.wire.exposure import is_loopback
from streamstap.io.wire.keys import ServerKeys
from streamstap.io.wire.routes import Lane
from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.pulses import Shard
from streamstap.model.reports import Report
from streamstap.service.node.delivery import Delivery
from streamstap.service.node.interpreter import SWITCH_INTERVAL_S
from streamstap.service.node.limits import Limits, machine_bytes
from streamstap.service.node.server import Node

STATUS_EVERY_S = 0.25
_WARMING = threading.Lock()


class Orders(Struct, frozen=True, kw_only=True):
    """What every lane is told. ``allowed`` holds public keys only: no secret passes through Dask."""

    config: Config
    limits: Limits
    lossless: bool
    allowed: frozenset[bytes] | None
    insecure: bool
    topic: str


class Status(Struct, frozen=True, kw_only=True):
    """A lane's word to its node, as a Dask event. ``totals`` is its ledger since this start."""

    place: int
    lane: Lane
    output: str
    address: str
    state: Literal["starting", "up", "stopped"]
    busy: bool
    totals: dict[str, dict[str, int]]


class _LaneNode(Node):
    heard = False  # the owner has subscribed, so no report can be missed

    @property
    def busy(self) -> bool:
        return self._backlog.pulses > 0

    def _sender(self, delivery: Delivery, shard: Shard | None) -> Callable[[Report], None]:
        """A third frame gives the swath's width, or null if it is whole, so the owner knows what to await."""
        return lambda report: delivery.send(report, msgspec.json.encode(shard and shard.swath_bins))

    def _look_up(self) -> bool:
        self.heard = self.heard or self._outlet.subscribed_under(DETECTIONS)
        return super()._look_up()


def run_lane(orders: Orders, place: int) -> None:
    """Serve until the task is cancelled, which Dask also does when the node has gone."""
    import distributed

    from streamstap.pipeline.warm_up import warm_up

    worker: Any = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    distributed.secede()  # or a worker of one thread could take no second lane
    if orders.allowed is None and not orders.insecure and not is_loopback(worker.ip):
        raise InputError(
            f"the worker at {worker.address} would be open to other machines with no keys;"
            " give --key and --allow, or accept that with --insecure"
        )
    # A lane's own "ready" and "stopped" would pass for the node's, whose log a local worker shares.
    configure_logging(logging.WARNING)
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    keys = None if orders.allowed is None else ServerKeys(None, (), orders.allowed)
    memory_bytes = min(
        orders.limits.memory_bytes, (worker.memory_manager.memory_limit or machine_bytes()) // 2
    )
    limits = structs.replace(orders.limits, memory_bytes=memory_bytes)
    free_port = f"tcp://[{worker.ip}]:*" if ":" in worker.ip else f"tcp://{worker.ip}:*"
    node = _LaneNode(orders.config, free_port, free_port, lossless=orders.lossless, limits=limits, keys=keys)
    lane = Lane(uuid.uuid4().hex[:8], node.input, keys.public.decode() if keys else None)
    ended = threading.Event()

    def tell() -> None:
        status = Status(
            place=place,
            lane=lane,
            output=node.output,
            address=worker.address,
            state="stopped" if ended.is_set() else "up" if node.heard else "starting",
            busy=node.busy,
            totals=node.ledger.totals(),
        )
        worker.log_event(orders.topic, msgspec.json.encode(status))

    def watch() -> None:
        told_s, told_up = -STATUS_EVERY_S, False
        while not ended.wait(STATUS_EVERY_S / 10):
            if task.state == "cancelled" or worker.status.name in ("closing", "closed", "failed"):
                node.stop()
            if node.heard != told_up or time.monotonic() - told_s >= STATUS_EVERY_S:
                told_s, told_up = time.monotonic(), node.heard
                tell()

    watching = threading.Thread(target=watch, name="lane-status", daemon=True)
    watching.start()
    try:
        with node:
            with _WARMING:
                warm_up(orders.config)
            node.run()
    finally:
        ended.set()
        watching.join()
        tell()
