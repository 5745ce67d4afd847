"""An array in a file, mapped a piece at a time so that resident memory stays flat."""

import math
import mmap
from contextlib import nullcontext
from pathlib import Path
from typing import IO, Any

import numpy as np
from msgspec import Struct

from streamstap.model.arrays import AnyArray
from streamstap.model.errors import InputError

# A slice that is scattered over more than this is gathered through several mappings. The kernel maps the
# neighbours of each page that is touched, so one mapping could make most of the file resident.
WINDOW_BYTES = 1 << 25
# A dense slice of up to this size is read in order at once. The chain would fault its pages in by columns.
_READ_AHEAD_BYTES = 1 << 29


class MappedArray(Struct, frozen=True, kw_only=True):
    """A C-ordered array that starts ``offset`` bytes into a file, with ``row_gap_bytes`` between its rows.

    Each slice is a read-only view with a mapping of its own, which ends when the view is dropped. One
    mapping of the whole file would keep every page that was ever read in the process's resident set.
    ``unpacked`` is a temporary file that stands in for a compressed ``path``.
    """

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    row_gap_bytes: int = 0
    unpacked: IO[bytes] | None = None

    @property
    def row_bytes(self) -> int:
        return math.prod(self.shape[1:]) * self.dtype.itemsize + self.row_gap_bytes

    @property
    def strides(self) -> tuple[int, ...]:
        inner = (
            math.prod(self.shape[axis + 1 :]) * self.dtype.itemsize for axis in range(1, len(self.shape))
        )
        return (self.row_bytes, *inner)

    def whole_along(self, axis: int, file_bytes: int) -> int:
        """Return how many leading indices of ``axis`` lie wholly in the first ``file_bytes`` of the file."""
        missing = max(0, self.offset + self._extent(self.shape) - file_bytes)
        return max(0, self.shape[axis] + -missing // self.strides[axis])

    def __getitem__(self, index: tuple[slice, ...], /) -> AnyArray:
        index += (slice(None),) * (len(self.shape) - len(index))
        spans = [range(size)[part] for size, part in zip(self.shape, index, strict=True)]
        if any(span.step != 1 for span in spans):
            raise ValueError("a mapped array is sliced without steps")
        start = self.offset + sum(span.start * step for span, step in zip(spans, self.strides, strict=True))
        shape = tuple(map(len, spans))
        if 0 in shape:
            return np.empty(shape, self.dtype)
        with nullcontext(self.unpacked) if self.unpacked else self.path.open("rb") as file:
            if self._extent(shape) <= max(WINDOW_BYTES, math.prod(shape) * self.dtype.itemsize):
                return self._view(file, start, shape)
            gathered = np.empty(shape, self.dtype)
            self._gather(file, start, gathered)
            return gathered

    def _extent(self, shape: tuple[int, ...]) -> int:
        return sum((n - 1) * step for n, step in zip(shape, self.strides, strict=True)) + self.dtype.itemsize

    def _gather(self, file: IO[bytes], start: int, out: AnyArray) -> None:
        if self._extent(out.shape) <= WINDOW_BYTES:
            out[...] = self._view(file, start, out.shape)
            return
        axis = next(axis for axis, size in enumerate(out.shape) if size > 1)
        near, far = np.array_split(out, 2, axis)
        self._gather(file, start, near)
        self._gather(file, start + near.shape[axis] * self.strides[axis], far)

    def _view(self, file: IO[bytes], start: int, shape: tuple[int, ...]) -> AnyArray:
        lead = start % mmap.ALLOCATIONGRANULARITY
        length = lead + self._extent(shape)
        try:
            pages = mmap.mmap(file.fileno(), length, access=mmap.ACCESS_READ, offset=start - lead)
        except ValueError:
            raise InputError(f"{self.path} became shorter while it was being read") from None
        if length <= min(_READ_AHEAD_BYTES, 3 * math.prod(shape) * self.dtype.itemsize) and hasattr(
            pages, "madvise"
        ):
            pages.madvise(mmap.MADV_WILLNEED)
        return np.ndarray(shape, self.dtype, np.frombuffer(pages, np.uint8), lead, self.strides)
