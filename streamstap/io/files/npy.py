"""NumPy's ``.npy`` files."""

from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import IO

from numpy.lib import format as npy_format

from streamstap.io.files.mapped import MappedArray
from streamstap.io.files.source import Source
from streamstap.model.config import FileConfig
from streamstap.model.errors import InputError


def npy_sources(path: Path, _: FileConfig) -> list[Source]:
    with path.open("rb") as file:
        array, fortran_order = read_header(file, path)
    return [mapped_source(path.name, array, path.stat().st_size, reverse=fortran_order)]


def mapped_source(name: str, array: MappedArray, file_bytes: int, *, reverse: bool) -> Source:
    whole_along = partial(array.whole_along, file_bytes=file_bytes)
    return Source(name=name, array=array, reverse=reverse, whole_along=whole_along)


def read_header(file: IO[bytes], path: Path) -> tuple[MappedArray, bool]:
    """Return the array that starts here in ``file``, and whether its axes are stored in reverse."""
    try:
        old = npy_format.read_magic(file) == (1, 0)
        read = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
        shape, fortran_order, dtype = read(file)
    except (ValueError, SyntaxError, TokenError):
        raise InputError(f"{path} has no valid .npy header; write it with numpy.save") from None
    stored = shape[::-1] if fortran_order else shape
    return MappedArray(path=path, offset=file.tell(), shape=stored, dtype=dtype), fortran_order
