"""Which of an outlet's messages never reached a reader.

ZeroMQ says only when it has let go of a message: sent, passed over or discarded alike. The order and the
moment tell which.
"""

import threading
import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple

import zmq

# A reader that keeps up takes a message within the first time, and is never idle for the second while any
# wait.
_PROMPT_S, _STALLED_S = 1.0, 0.05
MOST_FOLLOWED = 1 << 16  # several full queues


class _Message(NamedTuple):
    topic: bytes
    nbytes: int
    earlier_bytes: int
    sent_s: float
    tracker: zmq.MessageTracker


class Departures:
    """One thread adds, and the link's thread judges.

    ``missed`` counts the messages for which some reader had no room, and ``discarded`` those that were on
    their way when their connection or the socket closed.
    """

    def __init__(self) -> None:
        self.missed = self.discarded = self._sent_bytes = self._taken_bytes = 0
        self.stalled, self._moved_s = False, 0.0  # whether a reader had stopped reading, at the last look
        self._lock = threading.Lock()
        self._queued: deque[_Message] = deque(maxlen=MOST_FOLLOWED)  # in libzmq
        self._written: deque[int] = deque(maxlen=MOST_FOLLOWED)  # the sizes of those in the system's buffer
        self._behind: dict[bytes, _Message] = {}  # by topic: the last that a reader with no room still holds
        self._unsure: list[_Message] = []  # those since then

    @property
    def empty(self) -> bool:
        return not (self._queued or self._written or self._unsure)

    def add(self, topic: bytes, nbytes: int, tracker: zmq.MessageTracker) -> None:
        message = _Message(topic, nbytes, self._sent_bytes, time.monotonic(), tracker)
        self._sent_bytes += nbytes
        with self._lock:
            (self._unsure if self._behind else self._queued).append(message)

    def has_room(self, most_bytes: float, least_messages: int, wait_s: float) -> bool:
        """Say whether libzmq holds less than either, or lets go of a message within the wait."""
        with self._lock:
            for at, message in enumerate(self._queued):
                if (
                    self._sent_bytes - message.earlier_bytes < most_bytes
                    or len(self._queued) - at < least_messages
                ):
                    return True
                if not message.tracker.done:
                    break
            else:
                return True
        with suppress(zmq.NotDone):
            message.tracker.wait(wait_s)
        return bool(message.tracker.done)

    def overflow(self, counted: bool) -> None:
        """Note that a reader had no room. libzmq will pass it over, in silence, until it has caught up."""
        with self._lock:
            self.missed += counted
            self._sort_unsure(0.0)
            self._behind = {message.topic: message for message in self._queued}

    def look(self) -> int:
        """Return how many of the oldest messages libzmq has let go of."""
        with self._lock:
            self._sort_unsure(_PROMPT_S)
            return next(
                (at for at, each in enumerate(self._queued) if not each.tracker.done), len(self._queued)
            )

    def _sort_unsure(self, patience_s: float) -> None:
        """A queue keeps its order, so a message that has gone before an earlier one was not in it."""
        old_s, unsure, self._unsure = time.monotonic() - patience_s, self._unsure, []
        for message in unsure:
            if message.tracker.done:
                self.missed += (held := self._behind.get(message.topic)) is not None and not held.tracker.done
            else:
                (self._queued if message.sent_s <= old_s else self._unsure).append(message)
        if all(each.tracker.done for each in self._behind.values()):
            self._queued.extend(self._unsure)
            self._behind, self._unsure = {}, []

    def settle(self, gone: int, unsent_bytes: int | None) -> None:
        """Take the result of ``look``, and what the system has still to send; None with no connection."""
        with self._lock:
            left, now_s = (
                [self._queued.popleft() for _ in range(min(gone, len(self._queued)))],
                time.monotonic(),
            )
            if unsent_bytes is None:
                self.discarded += sum(each.earlier_bytes >= self._taken_bytes for each in left)
            else:
                self._written.extend(each.nbytes for each in left)
            self._moved_s = now_s if left or not unsent_bytes else self._moved_s
            self.stalled = now_s - self._moved_s > _STALLED_S
            self._keep_written(unsent_bytes or 0)

    def _keep_written(self, unsent_bytes: int) -> None:
        """Keep those that end within the last ``unsent_bytes``.

        On average, half of the next lies there too.
        """
        later = sum(self._written) + (self._queued[0].nbytes // 2 if self._queued and unsent_bytes else 0)
        while self._written and later - self._written[0] >= unsent_bytes:
            later -= self._written.popleft()

    def lose(self, unsent_bytes: int, *, whole_queue: bool) -> None:
        """Count what went with a connection. A socket that dials keeps its queue for the next one."""
        if not unsent_bytes:  # the peer was keeping up, though word that libzmq has let go may be on its way
            self._taken_bytes = self._sent_bytes
            return
        with self._lock:
            self._keep_written(unsent_bytes)
            self.discarded += len(self._written) + len(self._queued) * whole_queue
            self._written.clear()
            if whole_queue:
                self._queued.clear()
                self._behind = {}

    def close(self, *, with_written: bool) -> None:
        """Count what closing the socket now will discard."""
        with self._lock:
            self._sort_unsure(0.0)
            waiting = sum(not each.tracker.done for each in self._queued)
            self.discarded += waiting + len(self._written) * with_written
            self._queued.clear()
            self._written.clear()
