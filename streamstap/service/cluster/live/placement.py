"""The lanes as Dask tasks, and what is known of each. Dask chooses where a lost one starts again."""

import threading
import time
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any

import msgspec

from streamstap.io.wire.routes import MOST_LANES, Routes
from streamstap.model.errors import InputError
from streamstap.service.cluster.live.worker import Orders, Status, run_lane
from streamstap.service.node.ledger import Ledger

SILENT_S = 10.0  # a lane that has said nothing for this long is not waited for
RESUBMIT_S = 1.0
# Each lane sees these for itself. The rest of the node's ledger comes from the joined reports.
_SUMMED = ("feed", "malformed", "refused", "streams", "clients", "errors")


@dataclass(slots=True)
class Place:
    """One lane over all its starts."""

    future: Any = None
    submitted_s: float = 0.0
    status: Status | None = None
    heard_s: float = 0.0
    busy_s: float = 0.0
    starts: int = 0
    totals: Counter[tuple[str, str]] = field(default_factory=Counter)
    ended: deque[str] = field(default_factory=lambda: deque(maxlen=16))  # starts whose late word is ignored

    @property
    def live(self) -> Status | None:
        """The latest word of a start that is thought to be running."""
        status = self.status
        if status is None or status.lane.id in self.ended or time.monotonic() - self.heard_s > SILENT_S:
            return None
        return status

    @property
    def up(self) -> Status | None:
        return status if (status := self.live) and status.state == "up" else None


class Placement:
    """One lane for each worker that the cluster has at the start. Events come in Dask's thread."""

    def __init__(self, ledger: Ledger) -> None:
        self.places: list[Place] = []
        self._ledger = ledger
        self._lock = threading.Lock()
        self._stopping = False

    def start(self, client: Any, orders: Orders) -> None:
        self._client, self._orders = client, orders
        workers = sorted(client.nthreads())[:MOST_LANES] or [None]
        self.places = [Place() for _ in workers]
        client.subscribe_topic(orders.topic, self._on_status)
        client.subscribe_topic("all", self._on_cluster_event)
        for index, worker in enumerate(workers):
            self._submit(index, worker)

    def routes(self) -> Routes:
        lanes = tuple(status.lane if (status := place.up) else None for place in self.places)
        return Routes.of(self._orders.config, lanes)

    def totals(self, place: Place) -> dict[tuple[str, str], int]:
        with self._lock:
            return dict(place.totals)

    def tend(self, *, starting: bool = False) -> None:
        """Submit again each lane that Dask has given up. While ``starting``, that is an InputError."""
        if self._client.status == "closed":
            raise InputError("the Dask scheduler has gone; start it again, and then the node")
        for index, place in enumerate(self.places):
            if self._stopping or not place.future.done() or self._client.status != "running":
                continue
            if time.monotonic() - place.submitted_s < RESUBMIT_S:
                continue
            error = place.future.exception() if place.future.status == "error" else place.future.status
            if starting:
                raise InputError(
                    str(error) if isinstance(error, InputError) else f"a worker failed: {error!r}"
                )
            self._ledger.fault("lane failed", "lanes", "failed", lane=index, error=repr(error))
            self._submit(index, None)

    def stop(self) -> None:
        """Ask every lane to finish the CPIs in hand."""
        if not self._stopping:
            self._stopping = True
            if self.places and self._client.status == "running":
                self._client.cancel([place.future for place in self.places])

    def close(self) -> None:
        """Or the scheduler would try to tell the client of its own leaving."""
        if self._client.status == "running":
            for topic in (self._orders.topic, "all"):
                self._client.unsubscribe_topic(topic)

    def _submit(self, index: int, worker: str | None) -> None:
        where = {} if worker is None else {"workers": [worker], "allow_other_workers": True}
        place = self.places[index]
        place.future = self._client.submit(run_lane, self._orders, index, pure=False, **where)
        place.submitted_s = time.monotonic()

    def _on_status(self, event: tuple[float, bytes]) -> None:
        status, now_s = msgspec.json.decode(event[1], type=Status), time.monotonic()
        place = self.places[status.place]
        if status.lane.id in place.ended:
            return
        earlier = place.status
        if earlier is None or earlier.lane != status.lane:
            self._end(place)
            place.starts, earlier = place.starts + 1, None
        before = earlier.totals if earlier else {}
        with self._lock:
            for family, causes in status.totals.items():
                for cause, total in causes.items():
                    new = total - before.get(family, {}).get(cause, 0)
                    place.totals[family, cause] += new
                    if new and family in _SUMMED:
                        self._ledger.count(family, cause, new)
        if status.busy or status.totals != before or earlier is None:
            place.busy_s = now_s
        place.heard_s, place.status = now_s, status
        if status.state == "stopped":
            self._end(place)
        elif status.state == "up" and (earlier is None or earlier.state != "up"):
            self._ledger.note("lane up", "lanes", "started", lane=status.place, worker=status.address)

    def _on_cluster_event(self, event: tuple[float, Any]) -> None:
        if isinstance(news := event[1], dict) and news.get("action") == "remove-worker":
            for place in self.places:
                if place.status is not None and place.status.address == news.get("worker"):
                    self._end(place)

    def _end(self, place: Place) -> None:
        if (status := place.status) is not None and status.lane.id not in place.ended:
            place.ended.append(status.lane.id)
            if not self._stopping:
                self._ledger.fault("lane lost", "lanes", "lost", lane=status.place, worker=status.address)
