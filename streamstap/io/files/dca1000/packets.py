"""Captures that still hold the card's packets, each behind a header, in the order in which they came."""

import struct
import tempfile
from collections.abc import Iterator

import structlog

from streamstap.io.files.dca1000.parts import JoinedBytes, Part
from streamstap.model.errors import InputError

PACKET_BYTES = 1456
# A header has the packet's number from 1 and a 48-bit byte count. TI's tools save the length between them.
_SAVED_HEADER_BYTES, _SENT_HEADER_BYTES = 14, 10
HEAD_BYTES = 2 * (PACKET_BYTES + _SAVED_HEADER_BYTES)
_STEP_BYTES = 1 << 22
# Filling may make a capture this many times as long, and this many packets more. Beyond that it is damaged.
_MOST_GROWTH, _SPARE_PACKETS = 4, 1024


def header_bytes(head: bytes) -> int:
    """Return the length of each packet's header, from a capture's first bytes. It is 0 if there are none."""

    def field(at: int, length: int) -> int:
        return int.from_bytes(head[at : at + length], "little")

    starts = 0, PACKET_BYTES + _SAVED_HEADER_BYTES
    lengths = [field(at + 4, 4) for at in starts]
    from_start = field(0, 4) == 1 and lengths[0] == min(len(head) - _SAVED_HEADER_BYTES, PACKET_BYTES)
    if from_start or lengths == [PACKET_BYTES] * 2:
        return _SAVED_HEADER_BYTES
    starts = 0, PACKET_BYTES + _SENT_HEADER_BYTES
    counted = all(field(at + 4, 6) == (field(at, 4) - 1) * PACKET_BYTES for at in starts)
    return _SENT_HEADER_BYTES * (counted and field(0, 4) != field(starts[1], 4))


def without_headers(name: str, stored: JoinedBytes) -> JoinedBytes:
    """Return the capture with its packets sorted in a temporary file, and zeros for the missing ones."""
    if not (length := header_bytes(stored.read(0, HEAD_BYTES))):
        return stored
    most_packets = _MOST_GROWTH * stored.size // PACKET_BYTES + _SPARE_PACKETS
    packets = out_of_order = newest = end = 0
    try:
        unpacked = tempfile.TemporaryFile()  # noqa: SIM115 (it has no name, and goes with the recording)
        for number, payload in _packets(name, stored, length):
            if not 0 < number <= most_packets:
                raise InputError(
                    f"{name} has a packet numbered {number}, far outside the capture, so it is damaged or"
                    " does not begin at the capture's start; record it again"
                )
            if unpacked.tell() != (at := (number - 1) * PACKET_BYTES):
                unpacked.seek(at)
            unpacked.write(payload)
            packets, out_of_order = packets + 1, out_of_order + (number <= newest)
            newest, end = max(newest, number), max(end, at + len(payload))
        unpacked.truncate(end)
        unpacked.flush()
    except OSError as error:
        raise InputError(f"cannot unpack {name}: {error.strerror}; set TMPDIR to a disk with room") from None
    structlog.get_logger().info(
        "the capture holds packet headers; sorted its packets",
        file=name,
        packets=packets,
        late_or_repeated=out_of_order,
    )
    return JoinedBytes((Part(stored.parts[0].path, 0, end, unpacked),))


def _packets(name: str, stored: JoinedBytes, header: int) -> Iterator[tuple[int, bytes]]:
    """Yield each packet's number and payload, which is short if the file ends within it."""
    start, size = 0, stored.size
    while start + header < size:
        piece, at = stored.read(start, start + _STEP_BYTES + header + PACKET_BYTES), 0
        while at < min(_STEP_BYTES, len(piece) - header):
            number, length = struct.unpack_from("<II", piece, at)
            length = length if header == _SAVED_HEADER_BYTES else PACKET_BYTES
            if not 0 < length <= PACKET_BYTES:
                raise InputError(
                    f"{name} holds packet headers, but the one at byte {start + at} is damaged; cut the file"
                    " there, or record it again"
                )
            yield number, piece[at + header : at + header + length]
            at += header + length
        start += at
