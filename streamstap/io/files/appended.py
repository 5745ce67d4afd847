"""Arrays that were saved one after another in a file, joined as the pulses or channels of one cube."""

import math
from typing import Any

import numpy as np
import structlog
from msgspec import Struct, structs

from streamstap.io.files.axes import PLAUSIBLE_CHANNELS, axis_names, parse_axes
from streamstap.io.files.mapped import MappedArray
from streamstap.io.files.source import Source, mapped_source
from streamstap.io.files.stored import is_complex, is_numeric
from streamstap.model.arrays import AnyArray
from streamstap.model.config import FileConfig
from streamstap.model.errors import InputError


class Saved(Struct, frozen=True, kw_only=True):
    """Array n starts at ``offsets[n]``, and has ``forms[kinds[n]]``: an array, and its reversal."""

    forms: list[tuple[MappedArray, bool]]
    kinds: AnyArray
    offsets: AnyArray
    file_bytes: int

    def shape(self, kind: int) -> tuple[int, ...]:
        array, reverse = self.forms[kind]
        return array.shape[:: -1 if reverse else 1]

    def source(self, name: str, number: int) -> Source:
        array, reverse = self.forms[self.kinds[number]]
        array = structs.replace(array, offset=int(self.offsets[number]))
        return mapped_source(name, array, self.file_bytes, reverse=reverse)

    def only(self, kept: AnyArray) -> "Saved":
        return structs.replace(self, kinds=self.kinds[kept], offsets=self.offsets[kept])


class Appended(Struct, frozen=True, kw_only=True):
    """The arrays joined along ``axis``, where array n starts at ``starts[n]``. ``stacked``: they lack it."""

    saved: Saved
    axis: int
    stacked: bool
    starts: AnyArray
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, index: tuple[slice, ...], /) -> AnyArray:
        spans = [range(size)[part] for size, part in zip(self.shape, index, strict=True)]
        joined = np.empty([len(span) for span in spans], self.dtype)
        span, before, after = spans[self.axis], index[: self.axis], index[self.axis + 1 :]
        first = int(self.starts.searchsorted(span.start, "right")) - 1
        for number in range(first, int(self.starts.searchsorted(span.stop))):
            start, stop = self.starts[number : number + 2].tolist()
            low, high = max(start, span.start), min(stop, span.stop)
            own = (*before, *[slice(low - start, high - start)] * (not self.stacked), *after)
            part = self.saved.source("", number)
            values = part.array[own[::-1]].T if part.reverse else part.array[own]
            place = (*[slice(None)] * self.axis, slice(low - span.start, high - span.start))
            joined[place] = np.expand_dims(values, self.axis) if self.stacked else values
        return joined

    def whole_along(self, axis: int) -> int:
        """Only the last array can be cut short."""
        last = self.saved.source("", len(self.saved.kinds) - 1)
        stored = list(range(len(last.array.shape)))[:: -1 if last.reverse else 1]
        if last.whole(0) == last.array.shape[0]:
            return self.shape[axis]
        if axis != self.axis:
            return last.whole(stored[axis - (self.stacked and axis > self.axis)])
        return int(self.starts[-2]) + (0 if self.stacked else last.whole(stored[axis]))


def joined_source(name: str, saved: Saved, config: FileConfig) -> Source:
    """Return the arrays that hold samples as one. Any others, such as times or settings, are left out."""
    if len(saved.kinds) == 1:
        return saved.source(name, 0)
    kept = _samples(name, saved, config.variable)
    if others := int((~kept).sum()):
        structlog.get_logger().warning("leaving out the file's other arrays", file=name, arrays=others)
    saved = saved.only(kept)
    if len(saved.kinds) == 1:
        return saved.source(name, 0)
    kinds = np.unique(saved.kinds).tolist()
    first, dtypes = saved.shape(saved.kinds[0]), [saved.forms[kind][0].dtype for kind in kinds]
    real_valued = config.domain == "frequency" and first[-1:] != (2,) and "iq" not in axis_names(config.axes)
    paired = not is_complex(dtypes[0]) and not real_valued
    axes, axis, stacked = _joining(first, paired, len(saved.kinds), config)
    shapes = {kind: (*saved.shape(kind)[:axis], *[1] * stacked, *saved.shape(kind)[axis:]) for kind in kinds}
    same_type = len(set(dtypes)) == 1 or {each.kind for each in dtypes} in ({"c"}, {"f"}, {"i"})
    if len({shape[:axis] + shape[axis + 1 :] for shape in shapes.values()}) > 1 or not same_type:
        listed = ", ".join(
            f"{dtype} {saved.shape(kind)}" for kind, dtype in zip(kinds[:4], dtypes, strict=False)
        )
        raise InputError(
            f"{name} holds {len(saved.kinds)} arrays that do not join along their pulses ({listed}); give"
            ' their order with --axes, or choose one by its place, as in file.variable = "arr_0"'
        )
    lengths = np.zeros(len(saved.forms), np.int64)
    lengths[kinds] = [min(shapes[kind][axis], 2**40) for kind in kinds]
    starts = np.concatenate([[0], np.cumsum(lengths[saved.kinds])])
    shape = (*shapes[kinds[0]][:axis], int(starts[-1]), *shapes[kinds[0]][axis + 1 :])
    array = Appended(
        saved=saved, axis=axis, stacked=stacked, starts=starts, shape=shape, dtype=np.result_type(*dtypes)
    )
    structlog.get_logger().info("joining the file's arrays", file=name, arrays=len(saved.kinds), shape=shape)
    return Source(name=name, array=array, axes=axes, whole_along=array.whole_along)


def _samples(name: str, saved: Saved, wanted: str | None) -> AnyArray:
    """Say which arrays are the one that ``wanted`` names, or else of the sort that holds most samples."""
    count = len(saved.kinds)
    if wanted is not None and wanted.startswith("arr_") and wanted[4:].isdecimal():
        if len(wanted) > 20 or int(wanted[4:]) >= count:
            raise InputError(f"file.variable is {wanted!r}, but {name} holds arr_0 to arr_{count - 1}")
        return np.asarray(np.arange(count) == int(wanted[4:]))
    sorts: dict[tuple[bool, int], list[int]] = {}
    for kind, (array, _) in enumerate(saved.forms):
        if is_numeric(array.dtype) and array.shape and 0 not in array.shape:
            sorts.setdefault((is_complex(array.dtype), len(array.shape)), []).append(kind)
    if not sorts:
        return np.asarray(np.arange(count) == 0)
    uses = np.bincount(saved.kinds).tolist()

    def weight(sort: tuple[bool, int]) -> tuple[bool, int]:
        has_phase = sort[0] or 2 in saved.shape(sorts[sort][0])
        return has_phase, sum(uses[kind] * math.prod(saved.shape(kind)) for kind in sorts[sort])

    return np.isin(saved.kinds, sorts[max(sorts, key=weight)])


def _joining(
    shape: tuple[int, ...], paired: bool, count: int, config: FileConfig
) -> tuple[str | None, int, bool]:
    """Return the axes if this settles them, the axis along which the arrays join, and whether it is new."""
    one_channel = config.channels == 1
    axes = parse_axes(config.axes, one_channel) if config.axes else []
    cube = shape[:-1] if paired and "iq" not in axes else shape
    if one_channel and "channel" in axes and len(axes) > len(cube):
        axes.remove("channel")
    rank, full_rank = len(cube) - ("iq" in axes), 2 if one_channel else 3
    if "frame" in axes:  # each array is a frame, or some
        stacked = len(axes) > len(shape)
        return None, min(axes.index("frame"), len(shape) - (not stacked)), stacked
    if len(axes) in (len(cube), len(shape) * ("tx" in axes)) and axes:
        return None, axes.index("pulse"), False
    if rank >= full_rank:
        return None, 0, False
    if config.range_bins is not None and config.range_bins not in cube:  # pulses end to end
        return None, int(np.argmax(shape)), False
    if rank < full_rank - 1:
        return None, 0, rank == 1 and config.range_bins is not None
    # Each array is one pulse or one channel. Channels are the fewer, unless their number is known.
    channels = config.channels
    as_channels = (
        not one_channel
        and (count == channels or (channels is None and count <= PLAUSIBLE_CHANNELS and count < min(cube)))
        and channels not in cube
    )
    lacking = "channel" if as_channels else "pulse"
    if axes:
        return None, axes.index(lacking) if lacking in axes and len(axes) == len(cube) + 1 else 0, True
    return ("channel,pulse,range" if as_channels else None), 0, True
