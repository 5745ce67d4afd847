"""Reports or tracks from a file or a pipe, in whatever encoding and line endings they were given."""

import codecs
import io
import json
import os
import select
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

from streamstap.io.wire.codec import MessageError, decode_report_line
from streamstap.io.wire.endpoints import POLL_MS
from streamstap.io.wire.tracks import TrackScan, decode_tracks_line
from streamstap.model.errors import InputError
from streamstap.model.reports import Report

CHUNK_BYTES = 1 << 16
MAX_LINE_CHARACTERS = 1 << 26  # over 100,000 detections
LAST_READS_S, MOST_LAST_REPORTS = 2.0, 20_000
_REFILL_S = 0.05  # in all, or a busy node would keep the command going
# Byte-order marks of joined files, the end-of-file mark of DOS, and the zeros that a power cut leaves.
_PADDING = " \t\ufeff\x1a\0"

Message = TypeVar("Message", covariant=True)


class Receiver(Protocol[Message]):
    """A ``Subscriber``, or its like for other messages."""

    malformed: int

    def receive(self, timeout_s: float, /) -> Message | None: ...


def arrived_reports(subscriber: Receiver[Message]) -> Iterator[Message]:
    """Yield the reports that wait in a subscriber's queues, for a command that has been told to stop.

    Only the time spent here counts against ``LAST_READS_S``, so a slow reader of the output loses none.
    """
    left_s, refill_s = LAST_READS_S, _REFILL_S
    for _ in range(MOST_LAST_REPORTS):
        started_s, malformed = time.monotonic(), subscriber.malformed
        report = subscriber.receive(0)
        if report is None and subscriber.malformed == malformed:
            # ZeroMQ refills its queue from the connection only after it has been read.
            report = subscriber.receive(refill_s) if refill_s > 0 else None
            if report is None and subscriber.malformed == malformed:
                return
            refill_s -= time.monotonic() - started_s
        left_s -= time.monotonic() - started_s
        if report is not None:
            yield report
        if left_s <= 0:
            return


def read_chunks(descriptor: int, stopped: Callable[[], bool], *, live: bool) -> Iterator[bytes]:
    """Yield bytes as they come, until the end or a stop. A ``live`` pipe then gives up what it holds."""
    deadline_s = None
    while True:
        if deadline_s is None and stopped():
            deadline_s = time.monotonic() + (LAST_READS_S if live else 0.0)
        if deadline_s is not None and time.monotonic() >= deadline_s:
            return
        # Windows can wait only on sockets.
        if os.name == "nt" or select.select([descriptor], [], [], POLL_MS / 1000)[0]:
            if not (chunk := os.read(descriptor, CHUNK_BYTES)):
                return
            yield chunk
        elif deadline_s is not None:
            return


def read_reports(
    chunks: Iterable[bytes], name: str, lose: Callable[..., None], *, skip_malformed: bool
) -> Iterator[Report]:
    """Yield the report on each line. A last line that was cut short goes to ``lose``, and is no error."""
    return _read(chunks, name, lose, skip_malformed, _decode_report)


def read_reports_or_tracks(
    chunks: Iterable[bytes], name: str, lose: Callable[..., None], *, skip_malformed: bool
) -> Iterator[Report | TrackScan]:
    """As ``read_reports``, but a line may also hold a track message."""
    return _read(chunks, name, lose, skip_malformed, _decode_either)


def _decode_either(line: str) -> Report | TrackScan:
    try:
        return decode_report_line(line)
    except MessageError:
        if '"tracks"' not in line or '"searched_bins":' in line:
            raise
    return decode_tracks_line(line)


def _decode_report(line: str) -> Report:
    if isinstance(message := _decode_either(line), TrackScan):
        raise MessageError("report", "these are tracks, not a report")
    return message


def _read(
    chunks: Iterable[bytes],
    name: str,
    lose: Callable[..., None],
    skip_malformed: bool,
    decode: Callable[[str], Message],
) -> Iterator[Message]:
    for number, (line, whole) in enumerate(_lines(chunks, name), 1):
        if not (line := line.strip(_PADDING)):
            continue
        try:
            yield decode(line)
        except MessageError as error:
            if not whole and _is_unfinished(line):
                lose("cut_short", line=number)
            elif skip_malformed:
                lose("malformed", line=number, error=str(error))
            elif any("\udc80" <= letter <= "\udcff" for letter in line):
                raise InputError(f"{name}, line {number}, is not Unicode text; save it as UTF-8") from None
            else:
                raise InputError(
                    f"{name}, line {number}: {error}; a file has one JSON object to a line, as process and"
                    " listen write reports and track writes tracks"
                    " (export's --skip-malformed passes over other lines)"
                ) from None


def _is_unfinished(line: str) -> bool:
    """Tell the start of a JSON object from a whole one that is not a report."""
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return line.startswith("{")
    return False


def _lines(chunks: Iterable[bytes], name: str) -> Iterator[tuple[str, bool]]:
    """Yield each line, and whether it has its ending."""
    pieces: list[str] = []
    for text in _decode(iter(chunks), name):
        *ends, rest = text.split("\n")
        for end in ends:
            yield "".join([*pieces, end]), True
            pieces.clear()
        pieces.append(rest)
        if sum(map(len, pieces)) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"{name} has a line of over {MAX_LINE_CHARACTERS} characters; is it a report file?"
            )
    yield "".join(pieces), False


def _decode(chunks: Iterator[bytes], name: str) -> Iterator[str]:
    start = b""
    while len(start) < 4 and (chunk := next(chunks, b"")):
        start += chunk
    encoding = json.detect_encoding(start)
    # A stray byte then spoils only its own line.
    errors = "surrogateescape" if encoding.startswith("utf-8") else "surrogatepass"
    characters = codecs.getincrementaldecoder(encoding)(errors)
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    try:
        yield newlines.decode(characters.decode(start))
        for chunk in chunks:
            yield newlines.decode(characters.decode(chunk))
    except UnicodeError:
        raise InputError(f"{name} is not text; give a report file, as process and listen write it") from None
    yield newlines.decode("", final=True)
