"""Standard error as a stream that never raises and never holds up its writer."""

import io
import os
import select
import threading
from collections import deque
from collections.abc import Callable

MOST_QUEUED_BYTES = 1 << 20
WRITE_WAIT_S = 0.02  # a log that works has the line by then, so it keeps its order with standard output
RETRY_S = 1.0


class LogStream(io.TextIOBase):
    """A thread writes the lines to ``descriptor``. Those that fail, or find the queue full, are counted.

    Once a write works again, ``notice`` of their number goes where they would have been.
    """

    def __init__(self, descriptor: int, encoding: str, notice: Callable[[int], str]) -> None:
        self._descriptor, self._encoding, self._notice = descriptor, encoding, notice
        self._changed = threading.Condition()
        self._unended = ""
        # Text, or a number of lines that found no room. An entry stays until it has been dealt with.
        self._queue: deque[bytes | int] = deque()
        self._queued_bytes = self._lost_lines = 0
        self._in_mid_line = False
        threading.Thread(target=self._run, name="log", daemon=True).start()

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return self._encoding

    def fileno(self) -> int:
        return self._descriptor

    def isatty(self) -> bool:
        return os.isatty(self._descriptor)

    def writable(self) -> bool:
        return True

    def write(self, text: str) -> int:
        with self._changed:
            self._unended += text
            if "\n" in text or len(self._unended) > MOST_QUEUED_BYTES:
                self.flush()
        return len(text)

    def flush(self) -> None:
        with self._changed:
            data, self._unended = self._unended.encode(self._encoding, "backslashreplace"), ""
            if not data:
                return
            idle = not self._queue
            if idle or self._queued_bytes + len(data) <= MOST_QUEUED_BYTES:
                self._queue.append(data)
                self._queued_bytes += len(data)
            elif isinstance(lines := self._queue[-1], int):
                self._queue[-1] = lines + data.count(b"\n")
            else:
                self._queue.append(data.count(b"\n"))
            self._changed.notify_all()
            if idle:
                self._changed.wait_for(lambda: not self._queue, WRITE_WAIT_S)

    def drain(self, timeout_s: float) -> None:
        """Wait for what is queued, as the program ends."""
        with self._changed:
            self.flush()
            self._queue.append(b"")  # a last chance for the notice
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._queue, timeout_s)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue, RETRY_S if self._lost_lines else None)
                while self._queue and isinstance(lines := self._queue[0], int):
                    self._lost_lines += lines
                    self._queue[0] = b""
                data = self._queue[0] if self._queue else None
            assert not isinstance(data, int)
            if self._lost_lines and self._put(f"{self._notice(self._lost_lines)}\n".encode()):
                self._lost_lines = 0
            if data is not None:
                for line in data.splitlines(keepends=True):
                    if self._lost_lines or not self._put(line):
                        self._lost_lines += line.endswith(b"\n")
                with self._changed:
                    self._queue.popleft()
                    self._queued_bytes -= len(data)
                    self._changed.notify_all()

    def _put(self, data: bytes) -> bool:
        """Write all of ``data``, on a new line if the last write was cut short, and say whether it went."""
        rest = b"\n" * self._in_mid_line + data
        while rest:
            try:
                written = os.write(self._descriptor, rest)
            except BlockingIOError:
                select.select([], [self._descriptor], [])
                continue
            except OSError:
                return False
            self._in_mid_line, rest = rest[written - 1 : written] != b"\n", rest[written:]
        self._in_mid_line = False
        return True
