"""How a stored array's axes and numbers map to a (pulse, channel, range) cube."""

import math
from collections.abc import Callable

import numpy as np
from msgspec import Struct

from streamstap.io.files.axes import CUBE_AXES, Groups, Matrix, find_axes
from streamstap.io.files.samples.unsigned import Unsigned
from streamstap.io.files.source import Source
from streamstap.io.files.stored import StoredArray, iq_fields, is_complex, is_numeric
from streamstap.io.files.unfolded import Unfolded
from streamstap.model.arrays import AnyArray
from streamstap.model.config import FileConfig
from streamstap.model.errors import InputError

ALL_BINS = slice(None)
REAL_VALUED = (
    "real numbers, but the method needs phase; save complex samples, or I and Q on an axis of length 2,"
    ' or name two variables as file.variable = "I,Q" (scipy.signal.hilbert makes complex samples from a real'
    " receiver's)"
)


class Layout(Struct, frozen=True, kw_only=True):
    """``groups`` names what each stored axis holds, slowest first, and ``size`` gives their lengths.

    Without "channel", the array is one channel. ``swapped``: its numbers have their bytes in the wrong order.
    """

    groups: Groups
    size: dict[str, int]
    unsigned: Unsigned | None = None
    swapped: bool = False

    @classmethod
    def plain(cls, size: dict[str, int], unsigned: Unsigned | None = None) -> "Layout":
        """Return the layout of an array that has just these axes, in this order."""
        return cls(groups=tuple((axis,) for axis in size), size=size, unsigned=unsigned)

    @property
    def channels(self) -> int:
        return self.size.get("channel", 1)

    @property
    def samples_per_pulse(self) -> int:
        return self.size["range"]

    @property
    def pulse_axis(self) -> int:
        """The stored axis that holds the pulses."""
        return next(at for at, group in enumerate(self.groups) if "pulse" in group)

    def whole_pulses(self, whole_along: Callable[[int], int]) -> int:
        """Return the pulses that are whole, given how many leading indices of a stored axis are."""
        group = self.groups[self.pulse_axis]
        lengths, at = [self.size[axis] for axis in group], group.index("pulse")
        missing = math.prod(lengths) - whole_along(self.pulse_axis)
        return max(0, lengths[at] + -missing // math.prod(lengths[at + 1 :]))

    def read(self, array: StoredArray, first_pulse: int, end_pulse: int, bins: slice = ALL_BINS) -> AnyArray:
        """Return ``bins`` of those pulses as C-ordered ``PulseBlock.samples``, copied only where needed."""
        axes = [axis for group in self.groups for axis in group]
        if any(len(group) != 1 for group in self.groups):
            array = Unfolded(array, tuple(tuple(self.size[axis] for axis in group) for group in self.groups))
        wanted = {"pulse": slice(first_pulse, end_pulse), "range": bins}
        piece = array[tuple(wanted.get(axis, slice(None)) for axis in axes)]
        if self.swapped:
            piece = piece.view(piece.dtype.newbyteorder())
        if "channel" not in axes:
            piece, axes = piece[None], ["channel", *axes]
        piece = piece.transpose([axes.index(axis) for axis in CUBE_AXES if axis in axes])
        with np.errstate(over="ignore", invalid="ignore"):  # the processor reports what is not finite
            return _as_samples(piece, self.unsigned)


def _as_samples(piece: AnyArray, unsigned: Unsigned | None) -> AnyArray:
    if fields := iq_fields(piece.dtype):
        piece = np.stack([piece[field] for field in fields], axis=-1)
    if piece.dtype.kind == "c":
        if unsigned is None:
            return np.require(piece, np.complex64, ["C", "ALIGNED"])
        piece = np.stack([piece.real, piece.imag], axis=-1)
    if unsigned is not None:
        piece = unsigned.signed(piece)
    if piece.dtype.kind == "i" and piece.itemsize <= 2:
        return np.require(piece, np.int16, ["C", "ALIGNED"])
    return np.require(piece, np.float32, ["C", "ALIGNED"]).view(np.complex64)[..., 0]


def find_layout(source: Source, file: FileConfig, channels: int | None) -> Layout:
    """Work out the axes of a stored array, or say which ``[file]`` key would settle them."""
    step, dtype = -1 if source.reverse else 1, source.array.dtype
    shape = source.array.shape[::step]
    subject = f"{source.name} is {dtype} {shape}"
    if not is_numeric(dtype) or min(shape, default=0) < 1:
        raise InputError(f"{subject}, which holds no samples")
    paired = not is_complex(dtype)
    if paired and 2 not in shape and "iq" not in (file.axes or "").lower():
        raise InputError(f"{subject}: {REAL_VALUED}")
    matrix = Matrix(subject, shape, paired, source.one_channel, source.matlab)
    groups, size = find_axes(matrix, file, None if source.one_channel else channels)
    return Layout(groups=groups[::step], size=size)
