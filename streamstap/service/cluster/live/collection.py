"""The node's connections to its lanes' outputs, and how long a report waits for each lane."""

import time
from collections.abc import Callable

import msgspec

from streamstap.io.wire.codec import DETECTIONS, decode_report
from streamstap.io.wire.endpoints import POLL_MS
from streamstap.io.wire.inlet import Inlet
from streamstap.io.wire.keys import ClientKeys
from streamstap.service.cluster.live.joining import Part, ReportJoiner
from streamstap.service.cluster.live.placement import Placement

QUEUE_REPORTS = 1000
IDLE_S = 3.0  # a lane that has had nothing to do for this long was never sent the CPI


class Collection:
    """A part waits for a lane that is up and at work, but at most ``patience_s``.

    If ``lossless``, that time counts from the lane's latest report, so a lane that makes progress is awaited.
    """

    def __init__(
        self,
        placement: Placement,
        joiner: ReportJoiner,
        keys: Callable[[str | None], ClientKeys | None],
        patience_s: float,
        *,
        lossless: bool,
    ) -> None:
        self._placement, self._joiner, self._keys = placement, joiner, keys
        self._patience_s, self._lossless = patience_s, lossless
        self._inlets: dict[int, tuple[str, Inlet]] = {}
        self._unread: set[int] = set()
        self.reported_s = dict.fromkeys(range(len(placement.places)), 0.0)

    @property
    def connected(self) -> bool:
        return bool(self._inlets)

    def turn(self) -> None:
        """Wait briefly, take at most one report from each lane, and send what is complete."""
        self._follow()
        Inlet.wait_for_any([inlet for _, inlet in self._inlets.values()], POLL_MS // 2)
        self._unread = {place for place in self._inlets if self._take(place, 0)}
        self._joiner.settle(self._awaited)

    def close(self) -> None:
        while self._inlets:
            self._inlets.popitem()[1][1].close()

    def _follow(self) -> None:
        for index, place in enumerate(self._placement.places):
            status = place.live
            if index in self._inlets and (status is None or status.lane.id != self._inlets[index][0]):
                while self._take(index, POLL_MS // 2):
                    pass
                self._inlets.pop(index)[1].close()
            if status is not None and index not in self._inlets:
                keys = self._keys(status.lane.key)
                inlet = Inlet(
                    status.output, bind=False, queue_messages=QUEUE_REPORTS, keys=keys, prefixes=[DETECTIONS]
                )
                self._inlets[index] = status.lane.id, inlet

    def _take(self, place: int, timeout_ms: int) -> bool:
        start, inlet = self._inlets[place]
        if (frames := inlet.receive(timeout_ms)) is None:
            return False
        report, bins = decode_report(frames[:2]), msgspec.json.decode(frames[2])
        lanes = {place} if bins is None else self._placement.routes().places(report.stream, bins)
        now_s = self.reported_s[place] = time.monotonic()
        self._joiner.add(place, start, Part(report, frozenset(lanes), now_s))
        return True

    def _awaited(self, index: int, part: Part) -> bool:
        place = self._placement.places[index]
        if index not in self._inlets or ((status := place.live) and status.state != "up"):
            return False
        since_s = max(part.arrived_s, self.reported_s[index]) if self._lossless else part.arrived_s
        idle = place.heard_s - max(place.busy_s, part.arrived_s) > IDLE_S
        return index in self._unread or not (idle or time.monotonic() - since_s > self._patience_s)
