"""The sending end of a connection, for pulse blocks and reports alike."""

import math
import time
from collections.abc import Callable, Sequence

import zmq

from streamstap.io.wire.codec import Frame
from streamstap.io.wire.departures import Departures
from streamstap.io.wire.endpoints import POLL_MS
from streamstap.io.wire.keys import Keys
from streamstap.io.wire.link import Link

MAX_SUBSCRIPTION_BYTES = 1 << 16
_CLOSING_STEP_S = 0.005
# A queue of blocks holds these bytes, but at least so many messages. ZeroMQ itself bounds only their number.
QUEUE_BYTES, LEAST_QUEUED = 128 << 20, 4
QUEUE_BLOCKS = 10_000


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
        queue_bytes: float = math.inf,
    ) -> None:
        # A context of its own, since ending one is the only way to wait until a queue has been sent.
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.linger = 0
        self._socket.sndtimeo = POLL_MS
        self._socket.maxmsgsize = MAX_SUBSCRIPTION_BYTES
        self._socket.setsockopt(zmq.XPUB_NODROP, refuse_when_full)
        self._socket.setsockopt(zmq.XPUB_VERBOSE, True)  # or only a topic's first subscriber is seen
        self._socket.sndhwm = queue_messages  # never again: libzmq can stall or crash if a queue is resized
        self.departures, self._queue_bytes = Departures(), queue_bytes
        self._prefixes: dict[bytes, float] = {}  # and when each was last subscribed to
        try:
            self.link = Link(self._socket, endpoint, bind=bind, keys=keys, departures=self.departures)
        except BaseException:
            self._socket.close()
            self._context.term()
            raise
        self.endpoint = self.link.endpoint

    @property
    def closed(self) -> bool:
        return bool(self._socket.closed)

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
            notice = self._socket.recv()
            if notice[:1] == b"\x01":
                self._prefixes.pop(notice[1:], None)  # keeps the table in order of time
                self._prefixes[notice[1:]] = time.monotonic()
            elif notice[:1] == b"\x00":
                self._prefixes.pop(notice[1:], None)
        self.link.redial(self._socket)
        if any(map(matches, self._prefixes)):
            return True
        return wait and bool(self._socket.poll(POLL_MS)) and self._any_prefix(matches, wait=False)

    def send(self, frames: Sequence[Frame], *, wait: bool, copy: bool = True, counted: bool = True) -> bool:
        """Queue a message and say whether there was room. ``wait`` allows one short wait for room.

        If it is ``counted``, ``departures`` follows it.
        """
        if not self.departures.has_room(self._queue_bytes, LEAST_QUEUED, wait * POLL_MS / 1000):
            return False
        flags, (*leading, last) = 0 if wait else zmq.NOBLOCK, frames
        try:
            for frame in leading:
                self._socket.send(frame, flags | zmq.SNDMORE)
        except zmq.Again:  # only ever at the first frame: the queue counts whole messages
            return False
        # Only a frame that libzmq does not own can be followed.
        body = zmq.Frame(bytes(last) if copy else last, track=counted, copy=False)
        self._socket.send(body, flags, copy=False)
        if body.tracker is not None and counted:
            self.departures.add(bytes(frames[0]), sum(map(len, frames)), body.tracker)
        return True

    def offer(self, frames: Sequence[Frame], *, counted: bool = True) -> bool:
        """Send a message to the readers that have room, and say whether libzmq found one with none.

        It then passes over that one until its queue is half empty, and refuses nothing for it.
        """
        if self.send(frames, wait=False, counted=counted):
            return False
        self.departures.overflow(counted)
        self._socket.setsockopt(zmq.XPUB_NODROP, False)
        self.send(frames, wait=False, counted=False)
        self._socket.setsockopt(zmq.XPUB_NODROP, True)
        return True

    def close(self, linger_s: float | None) -> None:
        """Close, waiting at most ``linger_s`` (None: without limit) for the readers to take what is queued.

        That includes the system's buffer: over ipc, a libzmq reader that is behind discards it at a hang-up,
        and over TCP the system gives up on a closed connection that makes no progress.
        """
        if self.closed:
            return
        deadline_s = math.inf if linger_s is None else time.monotonic() + linger_s
        try:
            while not self.departures.empty and time.monotonic() < deadline_s:
                self.subscribed()  # lets libzmq discard the queue of a reader that has gone
                time.sleep(_CLOSING_STEP_S)
        finally:
            linger_ms = POLL_MS if self.departures.empty else 0
            self.departures.close(with_written=self.endpoint.startswith("ipc://"))
            self._socket.close(linger=linger_ms)
            self._context.term()
