"""Reading GNU Radio's sinks, and logging what they lose."""

import time
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing

import structlog

from streamstap.io.gnuradio.bridge import Bridge
from streamstap.io.wire.endpoints import POLL_MS
from streamstap.io.wire.inlet import Inlet
from streamstap.model.errors import InputError
from streamstap.model.pulses import PulseBlock

# A sink's message is at most its input buffer: 64 KiB unless the flowgraph asks for more.
QUEUE_MESSAGES, MAX_MESSAGE_BYTES = 256, 64 << 20
SILENT_S = 1.0  # after this, the other sinks are no longer held back for one that sends nothing
WARN_EVERY_S = 10.0

_WARNINGS = {
    "lost_items": "items were lost on the way from GNU Radio",
    "malformed_messages": "a tag header could not be read",
    "time_tags": "an rx_time tag came in mid-stream; if the receiver overflowed, the pulses have shifted",
    "restarts": "the flowgraph restarted",
}


def receive_blocks(
    bridge: Bridge, keys: Sequence[str | None], *, pull: bool, stopping: Callable[[], bool]
) -> Generator[PulseBlock, None, None]:
    """Connect to the bridge's sinks and yield blocks until told to stop. ``keys`` has one for each sink."""
    with ExitStack() as stack:
        inlets = []
        for cutter, key in zip(bridge.cutters, keys, strict=True):
            inlet = Inlet(
                cutter.name,
                bind=False,
                queue_messages=QUEUE_MESSAGES,
                prefixes=[] if pull else [(key or "").encode(errors="surrogateescape")],
                lossless=pull,
                pull=pull,
                most_frame_bytes=MAX_MESSAGE_BYTES,
            )
            inlets.append(stack.enter_context(closing(inlet)))
            structlog.get_logger().info(
                "listening to a sink", sink=inlet.endpoint, socket="PUSH" if pull else "PUB"
            )
        yield from _read(bridge, inlets, keys, stopping, _Watch(bridge, inlets, pull))


def _read(
    bridge: Bridge,
    inlets: list[Inlet],
    keys: Sequence[str | None],
    stopping: Callable[[], bool],
    watch: "_Watch",
) -> Generator[PulseBlock, None, None]:
    sinks = range(len(inlets))
    wanted = [None if key is None else key.encode(errors="surrogateescape") for key in keys]
    # Silence counts only time spent waiting here, so that a slow node does not make a sink look dead.
    silent_s = [0.0 for _ in sinks]
    while not stopping():
        behind = [sink for sink in sinks if not bridge.ahead(sink)]
        if not behind or any(silent_s[sink] >= SILENT_S for sink in behind):
            behind = list(sinks)
        started_s = time.monotonic()
        ready = Inlet.wait_for_any([inlets[sink] for sink in behind], POLL_MS)
        waited_s = time.monotonic() - started_s
        for sink in behind:
            if inlets[sink] not in ready or (frames := inlets[sink].receive(0)) is None:
                silent_s[sink] += waited_s
                if silent_s[sink] >= POLL_MS / 1000:
                    yield from bridge.flush(sink)
                continue
            *labels, items = frames
            key = b"".join(labels)
            if wanted[sink] is None:
                wanted[sink] = key
            if key == wanted[sink]:
                silent_s[sink] = 0.0
                yield from bridge.push(sink, memoryview(items))
            elif keys[sink] is None:
                raise InputError(f"{bridge.cutters[sink].name} sends under several keys; give --sink-key")
        watch.look(silent_s)


class _Watch:
    """Logs each kind of trouble when it grows, at most once in ``WARN_EVERY_S``."""

    def __init__(self, bridge: Bridge, inlets: list[Inlet], pull: bool) -> None:
        self._bridge, self._inlets, self._pull = bridge, inlets, pull
        self._told: dict[tuple[str, str], tuple[int, float]] = {}

    def look(self, silent_s: list[float]) -> None:
        for cutter, inlet, seconds in zip(self._bridge.cutters, self._inlets, silent_s, strict=True):
            self._tell("a message was too large, and lost", cutter.name, inlet.link.ended["frame"])
            for count, event in _WARNINGS.items():
                self._tell(event, cutter.name, cutter.counts[count])
            if cutter.tags is False and not self._pull:
                self._tell("without tags, loss and a late start go unseen; set Pass Tags", cutter.name, 1)
            if seconds >= 5 * SILENT_S and not cutter.counts["received_bytes"]:
                self._tell("nothing yet; check the flowgraph, --socket and --sink-key", cutter.name, 1)
        self._tell("pulses dropped for want of a channel", "all", self._bridge.unmatched_pulses)

    def _tell(self, event: str, sink: str, total: int) -> None:
        told, next_s = self._told.get((event, sink), (0, 0.0))
        if total > told and (now_s := time.monotonic()) >= next_s:
            self._told[event, sink] = total, now_s + WARN_EVERY_S
            structlog.get_logger().warning(event, sink=sink, total=total)
