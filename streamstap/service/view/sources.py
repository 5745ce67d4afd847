"""The subscriptions to a node and to a tracker, and whether each is there."""

import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Self

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamstap.io.wire.admission import Admission
from streamstap.io.wire.codec import DETECTIONS, Frame, MessageError, decode_report
from streamstap.io.wire.endpoints import POLL_MS, Socket, parse_endpoint
from streamstap.io.wire.inlet import Inlet
from streamstap.io.wire.keys import ClientKeys, KeyFile
from streamstap.io.wire.previews import PREVIEWS, PreviewLease, decode_preview
from streamstap.io.wire.tracks import TRACKS, decode_tracks
from streamstap.service.view.board import Board, Message
from streamstap.service.view.picture import Json

QUEUE_MESSAGES = 256
_EVENTS = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_MONITOR_STOPPED


class _Link:
    """Given as an inlet's keys, it follows whether that inlet has a peer: silence alone cannot tell."""

    def __init__(self, keys: ClientKeys | None) -> None:
        self._keys = keys
        self.state = "waiting"

    def secure(self, socket: Socket) -> None:
        if self._keys is not None:
            self._keys.secure(socket)
        monitor = socket.get_monitor_socket(_EVENTS)
        threading.Thread(target=self._watch, args=(monitor,), name="link", daemon=True).start()

    def _watch(self, monitor: Socket) -> None:
        peers = 0
        with suppress(zmq.ContextTerminated):
            while (event := recv_monitor_message(monitor)["event"]) != zmq.EVENT_MONITOR_STOPPED:
                peers = max(0, peers + (1 if event == zmq.EVENT_HANDSHAKE_SUCCEEDED else -1))
                if peers or self.state != "waiting":
                    self.state = "connected" if peers else "lost"
        monitor.close(linger=0)


def _decode(frames: Sequence[Frame]) -> Message | None:
    name = bytes(frames[0][:32])
    try:
        if name.startswith(PREVIEWS):
            return decode_preview(frames)
        return decode_tracks(frames) if name.startswith(TRACKS) else decode_report(frames)
    except MessageError:
        return None


class Source:
    """Inside its ``with`` block, a thread copies the messages under ``kind`` to the board.

    A source of ``DETECTIONS`` also asks for previews while the board is watched.
    """

    def __init__(
        self,
        endpoint: str,
        kind: bytes,
        board: Board,
        *,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
        insecure: bool = False,
    ) -> None:
        self._board, self._kind = board, kind
        self._admission = Admission(endpoint, key, server_key, insecure)
        self._link = _Link(ClientKeys.load(key, server_key))
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._copy, name="source", daemon=True)
        with ExitStack() as stack:
            self._inlet = Inlet(endpoint, bind=False, queue_messages=QUEUE_MESSAGES, keys=self._link)
            stack.callback(self._inlet.close)
            if not parse_endpoint(endpoint, bind=False)[1]:
                # A socket has one monitor, so a second, which takes no messages, explains a refusal.
                stack.callback(Inlet(endpoint, bind=False, queue_messages=1, keys=self._admission).close)
            self._sockets = stack.pop_all()
        self.endpoint = self._inlet.endpoint

    def describe(self) -> Json:
        link = self._link.state if self._thread.is_alive() else "lost"
        return {"endpoint": self.endpoint, "link": link, "refusal": self._admission.refusal}

    def _copy(self) -> None:
        self._inlet.subscribe(self._kind)
        lease = PreviewLease(self._inlet)
        while not self._stopping.is_set():
            lease.want(self._kind == DETECTIONS and self._board.watched(time.monotonic()))
            if (frames := self._inlet.receive(POLL_MS)) is not None:
                self._board.add(_decode(frames), time.monotonic())

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()
        self._sockets.close()
