"""HDF5 files, and MATLAB's version 7.3, which is HDF5 with each array's axes reversed."""

import io
import math
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import Struct

from streamstap.io.files.mapped import MappedArray
from streamstap.io.files.npy import mapped_source
from streamstap.io.files.source import Source, choose_variables
from streamstap.model.arrays import AnyArray
from streamstap.model.config import FileConfig
from streamstap.model.errors import InputError
from streamstap.model.extras import require_extra

# Room for the chunks that one piece shares with the next, so that each is unpacked once.
CHUNK_CACHE_BYTES = 1 << 26
CHUNK_CACHE_SLOTS = 100_003  # a prime, as HDF5 advises
# h5py maps the library's errors to all of these, the last when a read of ours fails inside it.
DAMAGE = (OSError, RuntimeError, KeyError, ValueError, SystemError)


class ChunkedArray(Struct, frozen=True, kw_only=True):
    """A dataset that only the HDF5 library can read. Its file closes when it is dropped."""

    name: str
    dataset: Any
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, index: tuple[slice, ...], /) -> AnyArray:
        try:
            return np.asarray(self.dataset[index])
        except DAMAGE as error:
            raise InputError(f"{self.name} is damaged, or needs a filter that h5py lacks ({error})") from None


class Endless(io.FileIO):
    """A truncated file that claims to go on, since HDF5 opens no file shorter than its header says."""

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._claiming = whence == io.SEEK_END
        return super().seek(offset, whence)

    def tell(self) -> int:
        return 1 << 62 if self._claiming else super().tell()

    def readinto(self, buffer: Any, /) -> int:
        # A short read would pass for zeros, and zeros in a chunk index for chunks that hold only zeros.
        count = super().readinto(buffer) or 0
        if count < memoryview(buffer).nbytes:
            raise OSError("the file ends early")
        return count


def hdf5_sources(path: Path, config: FileConfig) -> list[Source]:
    require_extra("hdf5", f"reading {path.name}")
    with path.open("rb") as raw:
        matlab = raw.read(6) == b"MATLAB"
    try:
        file, truncated = _open(path)
        datasets = _datasets(file, matlab, truncated)
        outlines = {key: (d.shape[:: -1 if matlab else 1], d.dtype) for key, d in datasets.items()}
        chosen = choose_variables(path.name, outlines, config.variable)
        return [_source(f"{key} in {path.name}", path, datasets[key], matlab, truncated) for key in chosen]
    except InputError:
        raise
    except DAMAGE as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{path} is truncated, damaged or not HDF5 ({cause})") from None


def _open(path: Path) -> tuple[Any, bool]:
    import h5py

    cache = {"rdcc_nbytes": CHUNK_CACHE_BYTES, "rdcc_nslots": CHUNK_CACHE_SLOTS}
    try:
        return h5py.File(path, "r", **cache), False
    except OSError as error:
        if "truncated file" not in str(error):
            raise
    return h5py.File(Endless(path), "r", **cache), True


def _datasets(file: Any, matlab: bool, truncated: bool) -> dict[str, Any]:
    """Return the datasets by name. Soft and external links are not followed."""
    import h5py

    names: list[bytes] = []
    found = {}
    lost = DAMAGE if truncated else ()
    with suppress(*lost):
        file.id.links.visit(names.append)
    for stored in names:
        name = stored.decode(errors="replace")
        with suppress(*lost):
            item = file[stored] if file.id.links.get_info(stored).type == h5py.h5l.TYPE_HARD else None
            if not isinstance(item, h5py.Dataset) or not item.shape:
                continue
            if not matlab:
                found[name] = item
            elif not name.startswith("#") and item.attrs.get("MATLAB_class") not in (b"char", b"logical"):
                found[name.replace("/", ".")] = item
    if truncated and not found:
        raise OSError("it ends before any array")
    return found


def _source(name: str, path: Path, dataset: Any, matlab: bool, truncated: bool) -> Source:
    import h5py

    file_bytes = path.stat().st_size
    contiguous = dataset.chunks is None and dataset.id.get_storage_size() > 0
    plain = contiguous and dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
    if plain and (offset := dataset.id.get_offset()) is not None:
        mapped = MappedArray(path=path, offset=offset, shape=dataset.shape, dtype=dataset.dtype)
        return mapped_source(name, mapped, file_bytes, reverse=matlab)
    array = ChunkedArray(name=name, dataset=dataset, shape=dataset.shape, dtype=dataset.dtype)
    whole_along = partial(_whole_along, dataset, file_bytes) if truncated else None
    return Source(name=name, array=array, reverse=matlab, whole_along=whole_along)


def _whole_along(dataset: Any, file_bytes: int, axis: int) -> int:
    """Return how many leading indices of ``axis`` have all of their chunks in a truncated file."""
    if dataset.chunks is None:
        return 0
    present: Counter[int] = Counter()

    def count(chunk: Any) -> None:
        present[chunk.chunk_offset[axis]] += chunk.byte_offset + chunk.size <= file_bytes

    with suppress(*DAMAGE):  # the end of the index may be lost too, and its chunks then count as absent
        dataset.id.chunk_iter(count)
    across = [math.ceil(size / chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True)]
    needed = math.prod(across) // across[axis]
    length: int = dataset.shape[axis]
    return next((at for at in range(0, length, dataset.chunks[axis]) if present[at] < needed), length)
