"""The subscriptions to a node and to a tracker, and whether each is there."""

import threading
import time
from collections.abc import Mapping, Sequence
from typing import Self

import structlog

from streamstap.io.wire.admission import Admission
from streamstap.io.wire.codec import DETECTIONS, Frame, MessageError, decode_report
from streamstap.io.wire.endpoints import POLL_MS
from streamstap.io.wire.inlet import Inlet
from streamstap.io.wire.keys import KeyFile
from streamstap.io.wire.previews import PREVIEWS, PreviewLease, decode_preview
from streamstap.io.wire.tracks import TRACKS, decode_tracks
from streamstap.service.view.board import Board, Message
from streamstap.service.view.picture import Json

QUEUE_MESSAGES = 256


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
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._copy, name="source", daemon=True)
        self._inlet = Inlet(endpoint, bind=False, queue_messages=QUEUE_MESSAGES, keys=self._admission)
        self.endpoint = self._inlet.endpoint

    def describe(self) -> Json:
        link = self._inlet.link
        state = "connected" if link.peers else "lost" if link.met else "waiting"
        refusal = self._refusal() or (
            link.wrong_peer and f"is the wrong kind of socket: {link.wrong_peer.rstrip('.')}"
        )
        return {
            "endpoint": self.endpoint,
            "link": state if self._thread.is_alive() else "lost",
            "refusal": refusal,
        }

    def _refusal(self) -> str | None:
        refusal = self._admission.refusal
        return (
            refusal.replace("--server-key", "--tracks-server-key")
            if refusal and self._kind == TRACKS
            else refusal
        )

    def _copy(self) -> None:
        self._inlet.subscribe(self._kind)
        lease, told = PreviewLease(self._inlet), None
        while not self._stopping.is_set():
            if (refusal := self._refusal()) not in (None, told):
                structlog.get_logger().warning("turned away", endpoint=self.endpoint, refusal=refusal)
            told = refusal
            lease.want(self._kind == DETECTIONS and self._board.watched(time.monotonic()))
            if (frames := self._inlet.receive(POLL_MS)) is not None:
                self._board.add(_decode(frames), time.monotonic())

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()
        self._inlet.close()


def describe_feed(board: Board, node: Source, tracker: Source | None, query: Mapping[str, str]) -> Json:
    """Answer a page with the newest picture of its stream, and with the state of each subscription."""
    described = board.describe(query.get("stream"), query.get("maps"), time.monotonic())
    return described | {"node": node.describe(), "tracker": tracker.describe() if tracker else None}
