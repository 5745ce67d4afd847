"""The numeric arrays of a MAT-file of version 5, which is what MATLAB's -v6 and -v7 write.

SciPy's reader gives complex integers as floats, which loses their width, and a damaged tag can crash it.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import IO

import numpy as np

from streamstap.io.files.stored import iq_record
from streamstap.io.files.variables import element_name
from streamstap.model.arrays import AnyArray

HEADER_BYTES = 128
BYTE_ORDERS = {b"IM": "<", b"MI": ">"}  # by the header's last two bytes
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT = 1, 2, 3
_COMPLEX, _LOGICAL = 0x800, 0x200
# How an element's numbers are stored, which may be narrower than the class of their array.
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_NAME_BYTES = 4096  # hold the start of a variable, up to its name, even when compressed

Element = tuple[int, memoryview]


def read_matrices(file: IO[bytes], only: str | None, kept_axes: int = 0) -> Iterator[tuple[str, AnyArray]]:
    """Yield the arrays in every variable, or in ``only`` one, without their axes of length 1.

    An array of at most ``kept_axes`` axes keeps those too.
    They are named as in MATLAB: ``data.fp``, ``rx{2}``, ``rx(2).iq``. Damage raises ValueError or zlib.error.
    """
    file_bytes = file.seek(0, io.SEEK_END)
    file.seek(HEADER_BYTES - 2)
    order = BYTE_ORDERS[file.read(2)]
    while tag := file.read(8):
        kind, length = struct.unpack(order + "II", tag.ljust(8, b"\xff"))
        start = file.tell()
        if kind not in (_MATRIX, _COMPRESSED) or start + length > file_bytes:
            raise ValueError(f"no whole variable at byte {start - len(tag)}")
        name = _name(_body(file.read(min(length, _NAME_BYTES)), kind, _NAME_BYTES), order)
        if name and only in (None, name):  # what has no name is the workspace of function handles
            file.seek(start)
            yield from _matrices(name, _body(file.read(length), kind, 0), order, kept_axes)
            if only:
                return
        file.seek(start + length)


def _body(stored: bytes, kind: int, most_bytes: int) -> memoryview:
    if kind == _MATRIX:
        return memoryview(stored)
    return memoryview(zlib.decompressobj().decompress(stored, most_bytes))[8:]


def _elements(body: memoryview, order: str) -> Iterator[Element]:
    at = 0
    while at + 8 <= len(body):
        kind, length = struct.unpack_from(order + "II", body, at)
        if kind >> 16:  # up to four bytes share their tag's eight
            yield kind & 0xFFFF, body[at + 4 : at + 4 + min(kind >> 16, 4)]
            at += 8
        else:
            yield kind, body[at + 8 : at + 8 + length]
            at += 8 + length + -length % 8


def _numbers(element: Element, order: str) -> AnyArray:
    if element[0] not in _STORED:
        raise ValueError(f"numbers of the unknown type {element[0]}")
    return np.frombuffer(element[1], order + _STORED[element[0]])


def _text(stored: memoryview) -> str:
    return bytes(stored).partition(b"\0")[0].decode("latin-1")


def _name(body: memoryview, order: str) -> str:
    parts = list(islice(_elements(body, order), 3))
    return _text(parts[2][1]) if len(parts) == 3 else ""


def _matrices(name: str, body: memoryview, order: str, kept_axes: int) -> Iterator[tuple[str, AnyArray]]:
    if not body:
        return
    elements = _elements(body, order)
    flags, dimensions, _ = islice(elements, 3)
    bits = int(_numbers(flags, order)[0])
    kind = bits & 0xFF
    if kind not in (_CELL, _STRUCT, _OBJECT, *_CLASSES) or bits & _LOGICAL:
        return
    sizes = _numbers(dimensions, order)
    whole = kind in _CLASSES and 2 < len(sizes) <= kept_axes
    shape = tuple(int(size) for size in sizes if size != 1 or whole)
    if min(shape, default=0) < 0:
        raise ValueError(f"{name!r} has a negative size")
    if kind in _CLASSES:
        parts = [_numbers(each, order).reshape(shape, order="F") for each in islice(elements, 2)]
        yield name, _joined(parts, np.dtype(_CLASSES[kind]), bool(bits & _COMPLEX))
        return
    fields = [""]
    if kind != _CELL:
        *_, width, names = islice(elements, 3 if kind == _OBJECT else 2)
        step = int(_numbers(width, order)[0])
        fields = [f".{_text(names[1][at : at + step])}" for at in range(0, len(names[1]), max(step, 1))]
    for number, (_, inner) in enumerate(islice(elements, min(math.prod(shape) * len(fields), len(body)))):
        index = tuple(map(int, np.unravel_index(number // len(fields), shape, order="F"))) if shape else ()
        element = element_name(name, index, shape, "{}" if kind == _CELL else "()")
        yield from _matrices(element + fields[number % len(fields)], inner, order, kept_axes)


def _joined(parts: list[AnyArray], dtype: np.dtype[np.generic], is_complex: bool) -> AnyArray:
    with np.errstate(all="ignore"):  # only damage puts numbers in a class that cannot hold them
        if not is_complex:
            return parts[0].astype(dtype, copy=False)
        records = np.empty(parts[0].shape, iq_record(dtype), order="F")
        records["real"], records["imag"] = parts
    return records.view(f"c{2 * dtype.itemsize}") if dtype.kind == "f" else records
