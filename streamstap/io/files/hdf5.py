"""HDF5 files, and MATLAB's version 7.3, which is HDF5 with each array's axes reversed."""

import io
import math
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import Struct, structs

from streamstap.io.files.hdf5_names import DAMAGE, Contents
from streamstap.io.files.mapped import MappedArray
from streamstap.io.files.source import Source, mapped_source
from streamstap.io.files.variables import Variable, chosen_sources
from streamstap.model.arrays import AnyArray
from streamstap.model.config import FileConfig
from streamstap.model.errors import InputError
from streamstap.model.extras import require_extra

# Room for the chunks that one piece shares with the next, so that each is unpacked once.
CHUNK_CACHE_BYTES = 1 << 26
CHUNK_CACHE_SLOTS = 100_003  # a prime, as HDF5 advises


class ChunkedArray(Struct, frozen=True, kw_only=True):
    """A dataset that only the HDF5 library can read. Its file closes when it is dropped."""

    name: str
    dataset: Any
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, index: tuple[slice, ...], /) -> AnyArray:
        try:
            # The axes of an array type are not the dataset's own, and h5py cannot slice them.
            own = len(self.dataset.shape)
            return np.asarray(self.dataset[index[:own]][(..., *index[own:])])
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
        contents = Contents(file, matlab=matlab, truncated=truncated)
        variables = {
            key: Variable(
                shape=_shape(found.dataset)[:: -1 if matlab else 1],
                dtype=found.dataset.dtype.base,
                open=partial(_source, f"{key} in {path.name}", path, found.dataset, matlab, truncated),
                identity=found.dataset.id,
                links=found.links,
            )
            for key, found in contents.datasets.items()
        }
        try:
            return chosen_sources(path.name, variables, config.variable)
        except InputError as error:
            raise InputError("; ".join([str(error), *contents.broken_links[:3]])) from None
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


def _shape(dataset: Any) -> tuple[int, ...]:
    return (*dataset.shape, *dataset.dtype.shape)


def _source(name: str, path: Path, dataset: Any, matlab: bool, truncated: bool) -> Source:
    import h5py

    path = path if truncated else Path(dataset.file.filename)  # another file, behind an external link
    file_bytes, shape, dtype = path.stat().st_size, _shape(dataset), dataset.dtype.base
    contiguous = dataset.chunks is None and dataset.id.get_storage_size() > 0
    plain = contiguous and dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
    if plain and (offset := dataset.id.get_offset()) is not None:
        mapped = MappedArray(path=path, offset=offset, shape=shape, dtype=dtype)
        return structs.replace(mapped_source(name, mapped, file_bytes, reverse=matlab), matlab=matlab)
    array = ChunkedArray(name=name, dataset=dataset, shape=shape, dtype=dtype)
    whole_along = partial(_whole_along, dataset, file_bytes) if truncated else None
    return Source(name=name, array=array, reverse=matlab, whole_along=whole_along, matlab=matlab)


def _whole_along(dataset: Any, file_bytes: int, axis: int) -> int:
    """Return how many leading indices of ``axis`` have all of their chunks in a truncated file."""
    if dataset.chunks is None:
        return 0
    if axis >= len(dataset.shape):  # of an array type, so all or nothing
        return int(_shape(dataset)[axis]) * (_whole_along(dataset, file_bytes, 0) == len(dataset))
    present: Counter[int] = Counter()

    def count(chunk: Any) -> None:
        present[chunk.chunk_offset[axis]] += chunk.byte_offset + chunk.size <= file_bytes

    with suppress(*DAMAGE):  # the end of the index may be lost too, and its chunks then count as absent
        dataset.id.chunk_iter(count)
    across = [math.ceil(size / chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True)]
    needed = math.prod(across) // across[axis]
    length: int = dataset.shape[axis]
    return next((at for at in range(0, length, dataset.chunks[axis]) if present[at] < needed), length)
