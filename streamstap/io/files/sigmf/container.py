"""Where SigMF files lie: in a folder, or in an archive that is read in place and never unpacked."""

import gzip
import lzma
import os
import posixpath
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Self

from msgspec import Struct

from streamstap.model.errors import InputError

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    lzma.LZMAError,
    zlib.error,
    EOFError,
    UnicodeDecodeError,
    NotImplementedError,
)


def base_name(name: str) -> str:
    """Return a file's name without its SigMF suffix."""
    suffix = next((s for s in (META, DATA, COLLECTION, *ARCHIVES) if name.lower().endswith(s)), "")
    return name[: len(name) - len(suffix)]


class Container(Struct, frozen=True):
    """``entries`` are an archive's regular files by name. Without them, ``path`` is a folder."""

    path: Path
    entries: dict[str, tarfile.TarInfo | zipfile.ZipInfo] | None = None

    @classmethod
    def of(cls, path: Path) -> Self:
        if not path.name.lower().endswith(ARCHIVES):
            return cls(path.parent)
        with _damage_told(path):
            if path.name.lower().endswith(".zip"):
                with zipfile.ZipFile(path) as zipped:
                    return cls(path, {_normal(e.filename): e for e in zipped.infolist() if not e.is_dir()})
            with tarfile.open(path) as tar:
                return cls(path, {_normal(e.name): e for e in tar if e.isfile()})

    @property
    def archived(self) -> bool:
        return self.entries is not None

    def ending(self, suffix: str) -> list[str]:
        """Return an archive's files of one kind, less the "._" companions that macOS adds."""
        names = (name for name in self.entries or () if not posixpath.basename(name).startswith("._"))
        return sorted(name for name in names if name.lower().endswith(suffix))

    def find(self, name: str) -> str | None:
        """Return the stored name of a regular file, which may differ from ``name`` in letter case."""
        if self.entries is None:
            if os.path.isfile(self.path / name):  # noqa: PTH113 (Path.is_file raises for a name too long)
                return name
            names = [entry.name for entry in self.path.iterdir() if entry.is_file()]
        else:
            names = [name] if name in self.entries else list(self.entries)
        return next((stored for stored in names if stored.lower() == name.lower()), None)

    def size(self, name: str) -> int:
        if self.entries is None:
            return (self.path / name).stat().st_size
        entry = self.entries[name]
        return entry.size if isinstance(entry, tarfile.TarInfo) else entry.file_size

    @contextmanager
    def open(self, name: str) -> Iterator[IO[bytes]]:
        entry = None if self.entries is None else self.entries[name]
        with _damage_told(self.path):
            if entry is None:
                with (self.path / name).open("rb") as file:
                    yield file
            elif isinstance(entry, zipfile.ZipInfo):
                with zipfile.ZipFile(self.path) as zipped:
                    if entry.flag_bits & 1:
                        raise InputError(f"{self.path} is encrypted; unpack it first")
                    if not 0 <= entry.header_offset < 2**62:
                        raise zipfile.BadZipFile("its directory points outside it")
                    with zipped.open(entry) as member:
                        yield member
            else:
                with tarfile.open(self.path) as tar:
                    extracted = tar.extractfile(entry)
                    assert extracted is not None  # only regular files are listed
                    yield extracted


def _normal(name: str) -> str:
    """Some archivers for Windows put backslashes between folders."""
    return posixpath.normpath(name.replace("\\", "/"))


@contextmanager
def _damage_told(path: Path) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        cause = str(error).partition("\n")[0].rstrip(":")
        raise InputError(
            f"{path} is damaged or is not a SigMF archive ({cause}); unpack what is left and open that"
        ) from None
