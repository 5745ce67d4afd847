"""NumPy's ``.npy`` files, which hold several arrays if ``np.save`` was called again on the open file."""

import array as arrays
import io
import math
import pickletools
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
import structlog
from numpy.lib import format as npy_format

from streamstap.io.files.appended import Saved, joined_source
from streamstap.io.files.mapped import MappedArray
from streamstap.io.files.source import Source
from streamstap.model.config import FileConfig
from streamstap.model.errors import InputError


def npy_sources(path: Path, config: FileConfig) -> list[Source]:
    with path.open("rb") as file:
        saved = _saved(file, path)
    return [joined_source(path.name, saved, config)]


def read_header(file: IO[bytes], path: Path) -> tuple[MappedArray, bool]:
    """Return the array that starts here in ``file``, and whether its axes are stored in reverse."""
    try:
        old = npy_format.read_magic(file) == (1, 0)
        read = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
        shape, fortran_order, dtype = read(file)
        if min(shape, default=0) < 0:
            raise ValueError("a negative length")
    except (ValueError, SyntaxError, TokenError, TypeError):
        raise InputError(f"{path} has no valid .npy header; write it with numpy.save") from None
    stored = shape[::-1] if fortran_order else shape
    return MappedArray(path=path, offset=file.tell(), shape=stored, dtype=dtype), fortran_order


def _saved(file: IO[bytes], path: Path) -> Saved:
    """Walk from each array to the next. Equal headers are parsed once, as there may be one for each pulse."""
    file_bytes, at = file.seek(0, io.SEEK_END), 0
    headers: dict[bytes, int] = {}
    forms: list[tuple[MappedArray, bool]] = []
    kinds, offsets, length = arrays.array("q"), arrays.array("q"), 0
    while at < file_bytes or not forms:
        file.seek(at)
        if (header := file.read(length)) not in headers:
            file.seek(at)
            try:
                form = read_header(file, path)
            except InputError:
                if not forms:
                    raise
                structlog.get_logger().warning(
                    "leaving out bytes after the last array, which are no whole array",
                    file=path.name,
                    bytes=file_bytes - at,
                )
                break
            length = file.tell() - at
            file.seek(at)
            if headers.setdefault(header := file.read(length), len(forms)) == len(forms):
                forms.append(form)
        array = forms[headers[header]][0]
        kinds.append(headers[header])
        offsets.append(at + length)
        if array.dtype.hasobject:
            at = _end_of_pickle(file) or file_bytes
        else:
            at += length + math.prod(array.shape) * array.dtype.itemsize
    return Saved(forms=forms, kinds=np.array(kinds), offsets=np.array(offsets), file_bytes=file_bytes)


def _end_of_pickle(file: IO[bytes]) -> int | None:
    """Step over saved Python objects, such as a dictionary of settings, without making them."""
    try:
        for _ in pickletools.genops(file):
            pass
    except (ValueError, OverflowError, MemoryError):
        return None
    return file.tell()
