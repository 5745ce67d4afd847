"""The receiving end of a connection, for pulse blocks and reports alike."""

import time
from collections.abc import Collection, Sequence

import zmq

from streamstap.io.wire.codec import MAX_FRAME_BYTES, Frame
from streamstap.io.wire.ipc_relay import IpcRelay
from streamstap.io.wire.keys import Keys
from streamstap.io.wire.link import Link


class Inlet:
    """A SUB socket, unless it must ``pull``.

    Nothing arrives, and publishers keep waiting, until ``subscribe``.

    ``prefixes`` are subscribed to from the start, so that each peer gets them together. A ``lossless`` inlet
    may be left unread for long, and still gets the last messages of a peer that hangs up meanwhile.
    """

    def __init__(
        self,
        endpoint: str,
        *,
        bind: bool,
        queue_messages: int,
        keys: Keys | None = None,
        prefixes: Sequence[bytes] = (),
        lossless: bool = False,
        pull: bool = False,
        most_frame_bytes: int = MAX_FRAME_BYTES,
    ) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PULL if pull else zmq.SUB)
        self._socket.linger = 0
        self._socket.rcvhwm = queue_messages
        self._socket.maxmsgsize = most_frame_bytes
        self._timeout_ms = -1
        self._relay: IpcRelay | None = None
        try:
            for prefix in prefixes:
                self.subscribe(prefix)
            self._relay = relay = IpcRelay.before(endpoint, bind=bind) if lossless else None
            self.link = Link(self._socket, relay.inner if relay else endpoint, bind=bind, keys=keys)
        except BaseException:
            self.close()
            raise
        self.endpoint = self.link.name = relay.outer if relay else self.link.endpoint

    @property
    def closed(self) -> bool:
        return bool(self._socket.closed)

    def subscribe(self, prefix: bytes) -> None:
        self._socket.subscribe(prefix)

    def unsubscribe(self, prefix: bytes) -> None:
        self._socket.unsubscribe(prefix)

    def receive(self, timeout_ms: int) -> list[Frame] | None:
        """Return views of the next message's frames, or None if none came in time."""
        if timeout_ms != self._timeout_ms:
            self._socket.rcvtimeo = self._timeout_ms = timeout_ms
        try:
            frame = self._socket.recv(copy=False)
        except zmq.Again:
            self.link.redial(self._socket)
            return None
        frames: list[Frame] = [frame.buffer]
        while frame.more:
            frame = self._socket.recv(copy=False)
            frames.append(frame.buffer)
        return frames

    @staticmethod
    def wait_for_any(inlets: Collection["Inlet"], timeout_ms: int) -> list["Inlet"]:
        """Return those that have a message."""
        if not inlets:
            time.sleep(timeout_ms / 1000)
            return []
        ready = zmq.select([inlet._socket for inlet in inlets], [], [], timeout_ms / 1000)[0]
        for inlet in inlets:
            if inlet._socket not in ready:
                inlet.link.redial(inlet._socket)
        return [inlet for inlet in inlets if inlet._socket in ready]

    def close(self) -> None:
        self._socket.close()
        self._context.term()
        if self._relay is not None:
            self._relay.close()
