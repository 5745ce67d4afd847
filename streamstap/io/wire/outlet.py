"""The sending end of a connection, for pulse blocks and reports alike."""

import math
import time
from collections.abc import Callable, Sequence

import zmq

from streamstap.io.wire.codec import Frame
from streamstap.io.wire.connections import Connections
from streamstap.io.wire.endpoints import POLL_MS, attach
from streamstap.io.wire.keys import Keys

MAX_SUBSCRIPTION_BYTES = 1 << 16
# ZeroMQ bounds a queue in messages, so the first block's size turns these bytes into a count.
QUEUE_BYTES = 128 << 20
MIN_QUEUE_BLOCKS, MAX_QUEUE_BLOCKS = 4, 10_000
USUAL_BLOCK_BYTES = 1 << 20  # stands in for a first block that has no pulses


def queue_blocks(block_bytes: int) -> int:
    return min(max(QUEUE_BYTES // (block_bytes or USUAL_BLOCK_BYTES), MIN_QUEUE_BLOCKS), MAX_QUEUE_BLOCKS)


class Outlet:
    """An XPUB socket that knows what is subscribed to.

    With ``refuse_when_full``, a full queue makes ``send`` return False. Without, its reader misses out.
    """

    def __init__(
        self,
        endpoint: str,
        *,
        bind: bool,
        refuse_when_full: bool,
        queue_messages: int,
        keys: Keys | None = None,
    ) -> None:
        # A context of its own, since ending one is the only way to wait until a queue has been sent.
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.linger = 0
        self._socket.sndtimeo = POLL_MS
        self._socket.maxmsgsize = MAX_SUBSCRIPTION_BYTES
        self._socket.setsockopt(zmq.XPUB_NODROP, refuse_when_full)
        self._socket.setsockopt(zmq.XPUB_VERBOSE, True)  # or only a topic's first subscriber is seen
        self.limit_queue(queue_messages)
        self._connections = Connections()
        self._prefixes: dict[bytes, float] = {}  # and when each was last subscribed to
        try:
            if keys is not None:
                keys.secure(self._socket)
            self.endpoint = attach(self._socket, endpoint, bind=bind)
        except BaseException:
            self.close(0)
            raise

    @property
    def closed(self) -> bool:
        return bool(self._socket.closed)

    def limit_queue(self, messages: int) -> None:
        """Call only before the first ``send``: libzmq can stall for ever if a queue in use is resized."""
        self._socket.sndhwm = messages

    def subscribed(self, topic: bytes | None = None, *, wait: bool = False) -> bool:
        """Say whether anyone wants ``topic`` (None: anything). ``wait`` allows one short wait for that."""
        return self._any_prefix(lambda prefix: topic is None or topic.startswith(prefix), wait)

    def subscribed_under(self, kind: bytes, *, wait: bool = False) -> bool:
        """Say whether anyone wants some topic that starts with ``kind``."""
        return self._any_prefix(lambda prefix: kind.startswith(prefix) or prefix.startswith(kind), wait)

    def renewed_under(self, kind: bytes, since_s: float) -> bool:
        """Say whether anyone has subscribed to ``kind``, or a longer prefix, since that monotonic time."""
        return self._any_prefix(
            lambda prefix: prefix.startswith(kind) and self._prefixes[prefix] > since_s, False
        )

    def newest_under(self, kind: bytes, after: bytes) -> bytes | None:
        """Return the latest subscription under ``kind``, unless one to ``after`` has come since.

        A subscription outlives its connection, so the earlier ones are forgotten.
        """
        self.subscribed()
        newest = None
        for prefix in list(self._prefixes):
            if prefix == after or prefix.startswith(kind):
                if newest is not None:
                    del self._prefixes[newest]
                newest = None if prefix == after else prefix
        return newest

    def _any_prefix(self, matches: Callable[[bytes], bool], wait: bool) -> bool:
        while int(self._socket.getsockopt(zmq.EVENTS)) & zmq.POLLIN:
            frame = self._socket.recv(copy=False)
            notice = frame.bytes
            if notice[:1] == b"\x01":
                self._connections.note(frame)
                self._prefixes.pop(notice[1:], None)  # keeps the table in order of time
                self._prefixes[notice[1:]] = time.monotonic()
            elif notice[:1] == b"\x00":
                self._prefixes.pop(notice[1:], None)
        if any(map(matches, self._prefixes)):
            return True
        return wait and bool(self._socket.poll(POLL_MS)) and self._any_prefix(matches, wait=False)

    def send(self, frames: Sequence[Frame], *, wait: bool, copy: bool = True) -> bool:
        """Queue a message and say whether there was room. ``wait`` allows one short wait for room."""
        try:
            self._socket.send_multipart(frames, flags=0 if wait else zmq.NOBLOCK, copy=copy)
        except zmq.Again:  # only ever at the first frame: the queue counts whole messages
            return False
        return True

    def send_to_the_rest(self, frames: Sequence[Frame]) -> None:
        """Send a message that was refused to the readers that have room.

        libzmq then passes over the others until their queues are half empty, and refuses nothing for them.
        """
        self._socket.setsockopt(zmq.XPUB_NODROP, False)
        self.send(frames, wait=False)
        self._socket.setsockopt(zmq.XPUB_NODROP, True)

    def close(self, linger_s: float | None) -> None:
        """Close, waiting at most ``linger_s`` (None: without limit) for the queue to be sent."""
        if self.closed:
            return
        self.subscribed()  # takes note of the latest connections
        deadline_s = math.inf if linger_s is None else time.monotonic() + linger_s
        with self._connections.held_until_empty(deadline_s):
            self._socket.close(linger=-1 if linger_s is None else round(linger_s * 1000))
            self._context.term()
