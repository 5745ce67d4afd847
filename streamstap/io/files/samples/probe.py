"""A few stored values from all over a file: enough to judge their type, at a cost that does not grow."""

from collections.abc import Sequence
from typing import IO, Any

import numpy as np

from streamstap.io.files.samples.number_type import WORD_BYTES
from streamstap.io.files.stored import StoredArray, iq_fields
from streamstap.model.arrays import AnyArray

PLACES = 8
PLACE_VALUES = 4096


def probe_bytes(file: IO[bytes], spans: Sequence[range], dtype: np.dtype[Any]) -> AnyArray:
    """Return values from spans of bytes, each of which starts with a sample, whatever its true type."""
    step = 2 * WORD_BYTES
    pieces = []
    for place in range(PLACES if spans else 0):
        index, share = divmod(place * len(spans), PLACES)
        span = spans[index]
        start, stop = (len(span) * at // PLACES // step * step for at in (share, share + len(spans)))
        file.seek(span.start + start)
        piece = file.read(min(min(stop, len(span)) - start, PLACE_VALUES * dtype.itemsize))
        pieces.append(piece[: len(piece) - len(piece) % step])
    return np.frombuffer(b"".join(pieces), dtype)


def probe_array(array: StoredArray, shape: tuple[int, ...]) -> AnyArray:
    """Return the real numbers in some boxes along the diagonal of the leading ``shape`` of an array."""
    room, sides = PLACE_VALUES, list(shape)
    for axis in reversed(range(len(shape))):  # the fastest axes first, so that a box is one short read
        sides[axis] = min(shape[axis], max(room, 1))
        room //= sides[axis]
    places = min(PLACES, max(size // side for size, side in zip(shape, sides, strict=True)))
    pieces = []
    for place in range(places):
        starts = [
            (size - side) * place // max(places - 1, 1) for size, side in zip(shape, sides, strict=True)
        ]
        box = array[tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))]
        if fields := iq_fields(box.dtype):
            box = np.stack([box[field] for field in fields], axis=-1)
        elif box.dtype.kind == "c":
            box = np.stack([box.real, box.imag], axis=-1)
        pieces.append(box.ravel())
    values = np.concatenate(pieces)
    # Native order, so that "swapped" means the same for all. Nothing here needs more than double precision.
    with np.errstate(all="ignore"):
        return values.astype(values.dtype.newbyteorder("=") if values.itemsize <= WORD_BYTES else np.float64)
