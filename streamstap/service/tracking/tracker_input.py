"""Reports from a file or from a live node, behind one iterator."""

import os
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

import structlog

from streamstap.io.wire.endpoints import POLL_MS
from streamstap.io.wire.keys import KeyFile
from streamstap.io.wire.report_lines import read_chunks, read_reports
from streamstap.io.wire.subscriber import Subscriber
from streamstap.model.errors import InputError
from streamstap.model.reports import Report


def _warn(cause: str, **where: object) -> None:
    structlog.get_logger().warning("a report was not read", cause=cause, **where)


class ReportSource:
    """An endpoint, which is subscribed to at once; a report file; or ``-`` for standard input."""

    def __init__(
        self,
        source: str | os.PathLike[str],
        stream: str | None,
        key: KeyFile | None,
        server_key: KeyFile | None,
        insecure: bool,
    ) -> None:
        self.name, self._stream, self.stopped = os.fspath(source), stream, False
        self.subscriber = None
        if isinstance(source, str) and "://" in source:
            self.subscriber = Subscriber(source, stream, key=key, server_key=server_key, insecure=insecure)
            self.name = self.subscriber.endpoint
        elif self.name != "-" and (Path(source).is_dir() or not Path(source).exists()):
            raise InputError(f"{self.name} is not a file; give a report file or tcp://HOST:PORT")

    def stop(self) -> None:
        """End the iteration. It is safe in a signal handler and in another thread."""
        self.stopped = True

    def reports(self, timeout_s: float | None = None) -> Iterator[Report]:
        """Yield reports until the file ends, ``stop`` is called, or a node is silent for ``timeout_s``."""
        if self.subscriber is None:
            yield from self._lines()
            return
        silent_s = 0.0
        while not self.stopped and (timeout_s is None or silent_s < timeout_s):
            silent_s += POLL_MS / 1000
            if (report := self.subscriber.receive(POLL_MS / 1000)) is not None:
                silent_s = 0.0
                yield report

    def _lines(self) -> Iterator[Report]:
        found, other = False, None
        with nullcontext(sys.stdin.buffer) if self.name == "-" else Path(self.name).open("rb") as file:
            chunks = read_chunks(file.fileno(), lambda: self.stopped, live=False)
            for report in read_reports(chunks, self.name, _warn, skip_malformed=False):
                if self.stopped:
                    return
                if self._stream in (None, report.stream):
                    found = True
                    yield report
                else:
                    other = report.stream
        if other is not None and not found:
            raise InputError(f"{self.name} has no stream {self._stream!r}; it has {other[:80]!r}")

    def close(self) -> None:
        self.stop()
        if self.subscriber is not None:
            self.subscriber.close()
