"""The header that a GNU Radio ZeroMQ sink puts before its items when it passes tags."""

import struct
from typing import NamedTuple

import numpy as np

from streamstap.model.arrays import AnyArray

_MAGIC = b"\xf0\x5f\x01"  # 0x5FF0, then version 1
_HEADER = struct.Struct("<3sQQ")

# A tag is three serialised polymorphic values with no length, so the items are found by walking over them.
_SYMBOL, _UNIFORM_VECTOR = 0x02, 0x0A
_PAIRS, _SEQUENCES = (0x07, 0x09), (0x08, 0x0C)  # pair and dictionary; vector and tuple
_SCALAR_BYTES = {0x00: 0, 0x01: 0, 0x06: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x0B: 8, 0x0D: 8}
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # u8, s8 ... s64, f32, f64, c32, c64
_SINGLE_PRECISION = (8, 10)  # f32 and c32, whose parts GNU Radio 3.7 and 3.8 write as doubles
_RX_TIME = b"\x02\x00\x07rx_time"


class Tagged(NamedTuple):
    """``offset`` counts the items that the sink took before these."""

    offset: int
    items: memoryview
    time_tags: int  # ``rx_time`` tags after item 0, with which a receiver marks an overflow or a retune


def has_header(frame: memoryview) -> bool:
    """Whether a message starts as a tag header does, of any version, even if the rest cannot be read."""
    if frame[:3] == _MAGIC:
        return True
    # Two bytes alone would match one sample in 65,536, so the count of tags must be small too.
    return frame[:2] == _MAGIC[:2] and len(frame) >= _HEADER.size and _HEADER.unpack_from(frame)[2] < 1 << 16


def read_tagged(frame: memoryview, item_bytes: int) -> Tagged | None:
    """Return a message's parts, or None if it has no sound header.

    Nothing in it says how wide its single-precision vectors are. Doubles are tried first, since they can be
    checked: each must hold a float exactly, and what follows a vector of floats almost never does.
    """
    readings = [each for doubles in (True, False) if (each := _read(frame, doubles))]
    whole = (each for each in readings if not len(each.items) % item_bytes)
    return next(whole, readings[0] if readings else None)


def _read(frame: memoryview, doubles: bool) -> Tagged | None:
    try:
        magic, offset, count = _HEADER.unpack_from(frame)
        if magic != _MAGIC:
            return None
        at, time_tags = _HEADER.size, 0
        for _ in range(count):
            (item,) = struct.unpack_from("<Q", frame, at)
            time_tags += item > 0 and frame[at + 8 : at + 8 + len(_RX_TIME)] == _RX_TIME
            at = _skip(frame, at + 8, 3, doubles)
    except (struct.error, LookupError, ValueError):
        return None
    return Tagged(offset, frame[at:], time_tags) if at <= len(frame) else None


def _skip(frame: memoryview, at: int, values: int, doubles: bool) -> int:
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
            at, size = at + 6 + padding, length * _ELEMENT_BYTES[element]
            if doubles and element in _SINGLE_PRECISION:
                size *= 2
                _require_floats(np.frombuffer(frame, ">f8", size // 8, at))
            at += size
        else:
            at += _SCALAR_BYTES[kind]
    return at


def _require_floats(doubles: AnyArray) -> None:
    with np.errstate(all="ignore"):
        if not np.array_equal(doubles, doubles.astype(np.float32), equal_nan=True):
            raise ValueError("these were never floats")
