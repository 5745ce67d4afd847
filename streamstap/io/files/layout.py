"""How a stored array's axes and numbers map to a (pulse, channel, range) cube."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from msgspec import Struct, structs

from streamstap.io.files.axes import BOARD_AXES, CUBE_AXES, Counts, Groups, Matrix, axis_names, find_axes
from streamstap.io.files.samples.unsigned import Unsigned
from streamstap.io.files.source import Source
from streamstap.io.files.stored import StoredArray, iq_fields, is_complex, is_numeric
from streamstap.io.files.unfolded import Unfolded
from streamstap.model.arrays import AnyArray
from streamstap.model.config import FileConfig
from streamstap.model.errors import InputError

ALL_BINS = slice(None)
REAL_VALUED = (
    'real numbers; if they are dechirped samples, set file.domain = "frequency". Otherwise the method needs'
    " phase: save complex samples, or I and Q on an axis of length 2, or name two variables as"
    ' file.variable = "I,Q"'
)


class Layout(Struct, frozen=True, kw_only=True):
    """``groups`` names what each stored axis holds, slowest first, and ``size`` gives their lengths.

    Without "channel", the array is one channel. ``swapped``: its numbers have their bytes in the wrong order.
    With "frame", "pulse" counts within one. With "tx", "channel" counts one transmitter's receivers.
    """

    groups: Groups
    size: dict[str, int]
    unsigned: Unsigned | None = None
    swapped: bool = False
    real_valued: bool = False

    @classmethod
    def plain(cls, size: dict[str, int], unsigned: Unsigned | None = None) -> "Layout":
        """Return the layout of an array that has just these axes, in this order."""
        return cls(groups=tuple((axis,) for axis in size), size=size, unsigned=unsigned)

    @property
    def channels(self) -> int:
        return self.size.get("tx", 1) * self.size.get("channel", 1)

    @property
    def pulses(self) -> int:
        return self.size.get("frame", 1) * self.size["pulse"]

    @property
    def samples_per_pulse(self) -> int:
        return self.size["range"]

    @property
    def time_axis(self) -> int:
        """The stored axis that holds the frames, or else the pulses."""
        return next(at for at, group in enumerate(self.groups) if self._slowest in group)

    @property
    def _slowest(self) -> str:
        return "frame" if "frame" in self.size else "pulse"

    def whole_pulses(self, whole_along: Callable[[int], int]) -> int:
        """Return the pulses that are whole, and in whole frames, given a stored axis's whole indices."""
        group = self.groups[self.time_axis]
        lengths, at = [self.size[axis] for axis in group], group.index(self._slowest)
        missing = math.prod(lengths) - whole_along(self.time_axis)
        return max(0, lengths[at] + -missing // math.prod(lengths[at + 1 :])) * (self.pulses // lengths[at])

    def read(self, array: StoredArray, first_pulse: int, end_pulse: int, bins: slice = ALL_BINS) -> AnyArray:
        """Return ``bins`` of those pulses as C-ordered ``PulseBlock.samples``, copied only where needed."""
        if "frame" not in self.size:
            return self._read(array, {"pulse": slice(first_pulse, end_pulse), "range": bins})
        length, end_pulse, pieces = self.size["pulse"], min(end_pulse, self.pulses), []
        while first_pulse < end_pulse:  # the end of a frame, whole frames, and the start of a frame
            frame, within = divmod(first_pulse, length)
            frames = 1 if within else max((end_pulse - first_pulse) // length, 1)
            pulses = slice(within, min(length, end_pulse - frame * length))
            pieces.append(
                self._read(array, {"frame": slice(frame, frame + frames), "pulse": pulses, "range": bins})
            )
            first_pulse += len(pieces[-1])
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def _read(self, array: StoredArray, wanted: dict[str, slice]) -> AnyArray:
        axes = [axis for group in self.groups for axis in group]
        if any(len(group) != 1 for group in self.groups):
            array = Unfolded(array, tuple(tuple(self.size[axis] for axis in group) for group in self.groups))
        piece = array[tuple(wanted.get(axis, slice(None)) for axis in axes)]
        if self.swapped:
            piece = piece.view(piece.dtype.newbyteorder())
        absent = [axis for axis in ("frame", "tx", "channel") if axis not in axes]
        piece, axes = piece[(None,) * len(absent)], absent + axes
        piece = piece.transpose([axes.index(axis) for axis in CUBE_AXES if axis in axes])
        with np.errstate(over="ignore", invalid="ignore"):  # the processor reports what is not finite
            if self.real_valued:
                piece = (self.unsigned.signed(piece) if self.unsigned else piece).astype(np.complex64, "C")
            else:
                piece = _as_samples(piece, self.unsigned)
        return piece.reshape(piece.shape[0] * piece.shape[1], self.channels, *piece.shape[4:])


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


def find_layout(source: Source, file: FileConfig, counts: Counts, *, said_real: bool) -> Layout:
    """Work out the axes of a stored array, or say which ``[file]`` key would settle them.

    Real numbers are I and Q if they can be, unless they are ``said_real``.
    """
    step, dtype = -1 if source.reverse else 1, source.array.dtype
    shape, named = source.array.shape[::step], axis_names(file.axes)
    subject = f"{source.name} is {dtype} {shape}"
    if not is_numeric(dtype) or min(shape, default=0) < 1:
        raise InputError(f"{subject}, which holds no samples")

    one_channel = source.one_channel or {*named} - {"iq"} == {"pulse", "range"}

    def found(*, paired: bool) -> Layout:
        matrix = Matrix(subject, shape, paired, one_channel, source.matlab)
        groups, size = find_axes(
            matrix, file, counts._replace(channels=None) if source.one_channel else counts
        )
        return Layout(groups=groups[::step], size=size)

    if is_complex(dtype) or "iq" in named:
        return found(paired=not is_complex(dtype))
    # Two transmitters or two frames are no sign of I and Q.
    may_pair = 2 in shape and (BOARD_AXES.isdisjoint(named) or len(named) < len(shape))
    if file.domain != "frequency":
        if not may_pair:
            raise InputError(f"{subject}: {REAL_VALUED}")
        return found(paired=True)
    if may_pair and not said_real:
        if shape[-1] == 2 and len(named) < len(shape):
            return found(paired=True)
        with suppress(InputError):
            if (layout := found(paired=True)).channels > 1 or source.one_channel:
                return layout
    return structs.replace(found(paired=False), real_valued=True)
