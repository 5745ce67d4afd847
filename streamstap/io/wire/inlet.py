"""The receiving end of a connection, for pulse blocks and reports alike."""

import time
from collections.abc import Collection, Sequence

import zmq

from streamstap.io.wire.codec import MAX_FRAME_BYTES, Frame
from streamstap.io.wire.endpoints import attach
from streamstap.io.wire.keys import Keys


class Inlet:
    """A SUB socket. Nothing arrives, and waiting publishers keep waiting, until ``subscribe``.

    ``prefixes`` are subscribed to from the start, so that each peer gets them together.
    """

    def __init__(
        self,
        endpoint: str,
        *,
        bind: bool,
        queue_messages: int,
        keys: Keys | None = None,
        prefixes: Sequence[bytes] = (),
    ) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        self._socket.linger = 0
        self._socket.rcvhwm = queue_messages
        self._socket.maxmsgsize = MAX_FRAME_BYTES
        self._timeout_ms = -1
        try:
            if keys is not None:
                keys.secure(self._socket)
            for prefix in prefixes:
                self.subscribe(prefix)
            self.endpoint = attach(self._socket, endpoint, bind=bind)
        except BaseException:
            self.close()
            raise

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
            return None
        frames: list[Frame] = [frame.buffer]
        while frame.more:
            frame = self._socket.recv(copy=False)
            frames.append(frame.buffer)
        return frames

    @staticmethod
    def wait_for_any(inlets: Collection["Inlet"], timeout_ms: int) -> None:
        if inlets:
            zmq.select([inlet._socket for inlet in inlets], [], [], timeout_ms / 1000)
        else:
            time.sleep(timeout_ms / 1000)

    def close(self) -> None:
        self._socket.close()
        self._context.term()
