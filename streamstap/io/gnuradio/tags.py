"""The header that a GNU Radio ZeroMQ sink puts before its items when it passes tags."""

import struct
from typing import NamedTuple

_MAGIC = b"\xf0\x5f\x01"  # 0x5FF0, then version 1
_HEADER = struct.Struct("<3sQQ")

# A tag is three serialised polymorphic values with no length, so the items are found by walking over them.
_SYMBOL, _UNIFORM_VECTOR = 0x02, 0x0A
_PAIRS, _SEQUENCES = (0x07, 0x09), (0x08, 0x0C)  # pair and dictionary; vector and tuple
_SCALAR_BYTES = {0x00: 0, 0x01: 0, 0x06: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x0B: 8, 0x0D: 8}
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # u8, s8 ... s64, f32, f64, c32, c64
_RX_TIME = b"\x02\x00\x07rx_time"


class Tagged(NamedTuple):
    """``offset`` counts the items that the sink took before these."""

    offset: int
    items: memoryview
    time_tags: int  # ``rx_time`` tags after item 0, with which a receiver marks an overflow or a retune


def read_tagged(frame: memoryview) -> Tagged | None:
    """Return a message's parts, or None if it has no sound header."""
    try:
        magic, offset, count = _HEADER.unpack_from(frame)
        if magic != _MAGIC:
            return None
        at, time_tags = _HEADER.size, 0
        for _ in range(count):
            (item,) = struct.unpack_from("<Q", frame, at)
            time_tags += item > 0 and frame[at + 8 : at + 8 + len(_RX_TIME)] == _RX_TIME
            at = _skip(frame, at + 8, values=3)
    except (struct.error, LookupError):
        return None
    return Tagged(offset, frame[at:], time_tags) if at <= len(frame) else None


def _skip(frame: memoryview, at: int, values: int) -> int:
    while values:
        kind, at, values = frame[at], at + 1, values - 1
        if kind == _SYMBOL:
            at += 2 + struct.unpack_from(">H", frame, at)[0]
        elif kind in _PAIRS:
            values += 2
        elif kind in _SEQUENCES:
            values += struct.unpack_from(">I", frame, at)[0]
            at += 4
        elif kind == _UNIFORM_VECTOR:
            element, length, padding = struct.unpack_from(">BIB", frame, at)
            at += 6 + padding + length * _ELEMENT_BYTES[element]
        else:
            at += _SCALAR_BYTES[kind]
    return at
