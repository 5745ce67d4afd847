"""An array in a file, mapped a piece at a time so that resident memory stays flat."""

import math
import mmap
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import Struct

from streamstap.arrays import AnyArray
from streamstap.errors import InputError


class MappedArray(Struct, frozen=True, kw_only=True):
    """A C-ordered array that starts ``offset`` bytes into a file.

    Each slice is a read-only view with a mapping of its own, which ends when the view is dropped. One
    mapping of the whole file would keep every page that was ever read in the process's resident set.
    """

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def row_bytes(self) -> int:
        return math.prod(self.shape[1:]) * self.dtype.itemsize

    def __getitem__(self, index: tuple[slice, ...], /) -> AnyArray:
        first, end, _ = index[0].indices(self.shape[0])
        start = self.offset + first * self.row_bytes
        lead = start % mmap.ALLOCATIONGRANULARITY
        length = lead + (end - first) * self.row_bytes
        with self.path.open("rb") as file:
            try:
                pages = mmap.mmap(file.fileno(), length, access=mmap.ACCESS_READ, offset=start - lead)
            except ValueError:
                raise InputError(f"{self.path} became shorter while it was being read") from None
        rows = np.frombuffer(pages, self.dtype, offset=lead).reshape(end - first, *self.shape[1:])
        return rows[(slice(None), *index[1:])]
