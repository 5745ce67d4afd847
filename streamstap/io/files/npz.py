"""NumPy's ``.npz`` archives. A stored member is mapped in place; a compressed one is unpacked to disk."""

import io
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

from msgspec import Struct, structs

from streamstap.io.files.mapped import MappedArray
from streamstap.io.files.npy import read_header
from streamstap.io.files.source import Source, mapped_source
from streamstap.io.files.variables import Variable, chosen_sources
from streamstap.model.config import FileConfig
from streamstap.model.errors import InputError

# A member's local header: signature, method, CRC, and the lengths of its name and extra field.
LOCAL_HEADER = struct.Struct("<4s4xH4xI8xHH")
SIGNATURE = b"PK\x03\x04"
STEP_BYTES = 1 << 14  # deflate expands at most about 1000 times, so a step gives at most 17 MB


class Member(Struct, frozen=True, kw_only=True):
    """An array in the archive. The offset of ``array`` counts from the member's first unpacked byte."""

    start: int
    compressed: bool
    crc: int
    array: MappedArray
    reverse: bool


def npz_sources(path: Path, config: FileConfig) -> list[Source]:
    try:
        with path.open("rb") as file:
            variables = {
                name: Variable(
                    shape=member.array.shape[:: -1 if member.reverse else 1],
                    dtype=member.array.dtype,
                    open=partial(_source, f"{name} in {path.name}", file, member),
                )
                for name, member in _members(file, path)
            }
            return chosen_sources(path.name, variables, config.variable)
    except zlib.error as error:
        raise InputError(f"{path} is damaged ({error}); copy or save it again") from None


def _members(file: IO[bytes], path: Path) -> Iterator[tuple[str, Member]]:
    try:
        with zipfile.ZipFile(file) as archive:
            listed = [info for info in archive.infolist() if info.filename.endswith(".npy")]
    except (zipfile.BadZipFile, NotImplementedError, UnicodeDecodeError):
        # Truncation takes the directory, which comes last, so walk from each member to the next.
        at = 0
        while found := _member_at(file, path, at):
            yield found
            member = found[1]
            if member.compressed:
                for _ in _inflated(file, member.start):
                    pass
                at = file.tell()
            else:
                array = member.array
                at = member.start + array.offset + array.row_bytes * (array.shape or (1,))[0]
        if at == 0:
            raise InputError(f"{path} is not a valid .npz archive; write it with numpy.savez") from None
    else:
        for info in listed:
            if found := _member_at(file, path, info.header_offset):
                yield info.filename.removesuffix(".npy"), structs.replace(found[1], crc=info.CRC)


def _member_at(file: IO[bytes], path: Path, at: int) -> tuple[str, Member] | None:
    if not 0 <= at < 2**62:
        raise InputError(f"{path} is damaged (its directory points outside it); copy or save it again")
    file.seek(at)
    header = file.read(LOCAL_HEADER.size)
    if len(header) < LOCAL_HEADER.size or not header.startswith(SIGNATURE):
        return None
    _, method, crc, name_bytes, extra_bytes = LOCAL_HEADER.unpack(header)
    if method not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{path} is compressed in a way that NumPy does not write; unzip it first")
    name = file.read(name_bytes).decode(errors="replace").removesuffix(".npy")
    start = file.seek(extra_bytes, io.SEEK_CUR)
    compressed = method == zipfile.ZIP_DEFLATED
    head = next(_inflated(file, start), b"") if compressed else file.read(STEP_BYTES)
    array, reverse = read_header(io.BytesIO(head), path)
    return name, Member(start=start, compressed=compressed, crc=crc, array=array, reverse=reverse)


def _inflated(file: IO[bytes], start: int) -> Iterator[bytes]:
    """Yield as much of a deflated member as there is, and leave ``file`` at its end."""
    file.seek(start)
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    while not inflater.eof and (packed := file.read(STEP_BYTES)):
        yield inflater.decompress(packed)
    file.seek(-len(inflater.unused_data), io.SEEK_CUR)


def _source(name: str, file: IO[bytes], member: Member) -> Source:
    file_bytes = file.seek(0, io.SEEK_END)
    if not member.compressed:
        array = structs.replace(member.array, offset=member.start + member.array.offset)
        return mapped_source(name, array, file_bytes, reverse=member.reverse)
    crc = 0
    try:
        unpacked = tempfile.TemporaryFile()  # noqa: SIM115 (it has no name, and goes with the array)
        for piece in _inflated(file, member.start):
            unpacked.write(piece)
            crc = zlib.crc32(piece, crc)
        unpacked.flush()
    except OSError as error:
        raise InputError(f"cannot unpack {name}: {error.strerror}; set TMPDIR to a disk with room") from None
    if file.tell() < file_bytes and crc != member.crc:
        raise InputError(f"{name} is damaged (its checksum is wrong); copy or save it again")
    array = structs.replace(member.array, unpacked=unpacked)
    return mapped_source(name, array, unpacked.tell(), reverse=member.reverse)
