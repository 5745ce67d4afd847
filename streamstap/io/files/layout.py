"""How a stored array's axes and numbers map to a (pulse, channel, range) cube."""

import re
from typing import Any, Protocol

import numpy as np
from msgspec import Struct

from streamstap.model.arrays import AnyArray
from streamstap.model.config import FileConfig
from streamstap.model.errors import InputError

CUBE_AXES = ("pulse", "channel", "range", "iq")
# More channels than this is far likelier a wrong axis order than a real array. Setting file.axes lifts it.
PLAUSIBLE_CHANNELS = 32
# What MATLAB, h5py, Digital RF and others call the two fields of a complex record.
IQ_FIELDS = (("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"), ("real", "imaginary"))
ALL_BINS = slice(None)
REAL_VALUED = (
    "real numbers, but the method needs phase; save complex samples, or I and Q on an axis of length 2"
    " (scipy.signal.hilbert makes complex samples from a real receiver's)"
)


class StoredArray(Protocol):
    """An array that can be sliced without being read whole."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, index: tuple[slice, ...], /) -> AnyArray: ...


class Layout(Struct, frozen=True, kw_only=True):
    """``axes`` names the stored axes. Without "range", pulses lie end to end along the "pulse" axis.

    Without "channel", the array is one channel.
    """

    axes: tuple[str, ...]
    channels: int
    samples_per_pulse: int
    unsigned: str | None

    @property
    def rows_per_pulse(self) -> int:
        """The length of one pulse along the stored "pulse" axis."""
        return 1 if "range" in self.axes else self.samples_per_pulse

    def read(self, array: StoredArray, first_pulse: int, end_pulse: int, bins: slice = ALL_BINS) -> AnyArray:
        """Return ``bins`` of those pulses as C-ordered ``PulseBlock.samples``, copied only where needed."""
        rows = slice(first_pulse * self.rows_per_pulse, end_pulse * self.rows_per_pulse)
        piece = array[tuple({"pulse": rows, "range": bins}.get(axis, slice(None)) for axis in self.axes)]
        axes = list(self.axes)
        if "range" not in axes:
            at = axes.index("pulse")
            piece = piece.reshape(*piece.shape[:at], -1, self.samples_per_pulse, *piece.shape[at + 1 :])
            piece = piece[(*[slice(None)] * (at + 1), bins)]
            axes.insert(at + 1, "range")
        if "channel" not in axes:
            piece, axes = piece[None], ["channel", *axes]
        piece = piece.transpose([axes.index(axis) for axis in CUBE_AXES if axis in axes])
        with np.errstate(over="ignore"):  # what overflows becomes infinite, which the processor reports
            return _as_samples(piece, self.unsigned)


def iq_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """Return the names of I and Q, if ``dtype`` is a record of just those two numbers."""
    names = {name.lower(): name for name in dtype.names or ()}
    for i, q in IQ_FIELDS:
        if set(names) == {i, q} and all(dtype[name].kind in "fiu" for name in names.values()):
            return names[i], names[q]
    return None


def is_complex(dtype: np.dtype[Any]) -> bool:
    return dtype.kind == "c" or iq_fields(dtype) is not None


def _as_samples(piece: AnyArray, unsigned: str | None) -> AnyArray:
    if fields := iq_fields(piece.dtype):
        piece = np.stack([piece[field] for field in fields], axis=-1)
    if piece.dtype.kind == "c":
        cube = np.require(piece, np.complex64, ["C", "ALIGNED"])
        if unsigned is None:
            return cube
        piece = cube[..., None].view(np.float32)
    if unsigned is not None:
        half_scale = 2.0 ** (8 * piece.itemsize - 1 if piece.dtype.kind == "u" else 15)
        if unsigned == "offset":
            piece = piece - half_scale
        else:
            piece = np.where(piece >= half_scale, piece - 2 * half_scale, piece)
    if piece.dtype.kind == "i" and piece.itemsize <= 2:
        return np.require(piece, np.int16, ["C", "ALIGNED"])
    return np.require(piece, np.float32, ["C", "ALIGNED"]).view(np.complex64)[..., 0]


def find_layout(
    name: str, array: StoredArray, file: FileConfig, *, reverse: bool = False, one_channel: bool = False
) -> Layout:
    """Work out the layout of ``array``, or say which ``[file]`` key would settle it.

    With ``reverse``, the user knows the array with its axes reversed, as for MATLAB and Fortran order.
    With ``one_channel``, it need have no channel axis.
    """
    shape, dtype = array.shape[::-1] if reverse else array.shape, array.dtype
    fields = iq_fields(dtype)
    subject = f"{name} is {dtype} {shape}"
    if not (fields or dtype.kind in "cfiu") or min(shape, default=0) < 1:
        raise InputError(f"{subject}, which holds no samples")
    paired = not is_complex(dtype)
    if paired and 2 not in shape:
        raise InputError(f"{subject}: {REAL_VALUED}")
    if file.axes:
        axes = _named_axes(subject, shape, paired, file.axes, one_channel)
    else:
        axes = _usual_axes(subject, shape, paired, one_channel)
    size = {"channel": 1} | dict(zip(axes, shape, strict=True))
    if size.get("iq") != (2 if paired else None):
        raise InputError(f"{subject}; file.axes needs iq for real numbers only, on an axis of length 2")
    if (dtype[fields[0]] if fields else dtype).kind == "u" and file.unsigned is None:
        raise InputError(
            f"{subject}; set file.unsigned to 'wrapped' if these are two's-complement values,"
            " or to 'offset' if mid-scale is zero"
        )
    samples = size.get("range", file.range_bins)
    if samples is None:
        raise InputError(
            f"{subject}, not (pulse, channel, range); if its pulses lie end to end, set file.range_bins"
            " to the samples in one pulse, or if it is one channel of several, write {channel} in the name"
        )
    if file.range_bins not in (None, samples):
        raise InputError(
            f"{subject}, which reads as {samples} samples a pulse, but file.range_bins is {file.range_bins};"
            " remove that key, or give the order with --axes"
        )
    if "range" not in size and size["pulse"] % samples:
        raise InputError(f"{subject}, and {size['pulse']} is not a multiple of file.range_bins ({samples})")
    if file.axes is None and size["channel"] > PLAUSIBLE_CHANNELS:
        raise InputError(
            f"{subject}, which reads as {size['channel']} channels; give the order of its axes,"
            f" as in --axes {','.join(_with_channel_shortest(axes, size))} (or file.axes)"
        )
    axes = axes[::-1] if reverse else axes
    return Layout(axes=axes, channels=size["channel"], samples_per_pulse=samples, unsigned=file.unsigned)


def _usual_axes(subject: str, shape: tuple[int, ...], paired: bool, one_channel: bool) -> tuple[str, ...]:
    if paired and shape[-1:] != (2,):
        raise InputError(
            f"{subject}: real numbers whose last axis is not I and Q; if another is, call it iq in --axes,"
            " as in --axes iq,pulse,channel,range"
        )
    iq = ("iq",) if paired else ()
    match len(shape) - len(iq):
        case 3:
            return ("pulse", "channel", "range", *iq)
        case 2 if one_channel and 1 not in shape:
            return ("pulse", "range", *iq)
        case 1 if one_channel:
            return ("pulse", *iq)
        case 2:
            return ("pulse", "channel", *iq) if shape[0] >= shape[1] else ("channel", "pulse", *iq)
    raise InputError(
        f"{subject}, but must have the axes (pulse, channel, range);"
        " if it is one channel of several, write {channel} in the name where theirs differ"
    )


def parse_axes(text: str, one_channel: bool) -> list[str]:
    """Return the names in ``file.axes``, which may be plural, in any case and in brackets."""
    axes = [word.removesuffix("s") for word in re.findall(r"\w+", text.lower())]
    needed = {"pulse"} if one_channel else {"pulse", "channel"}
    if len(set(axes)) < len(axes) or not needed <= set(axes) <= set(CUBE_AXES):
        raise InputError(
            f"--axes (file.axes) is {text!r}, but must name pulse, channel and range"
            " (and iq, for pairs) once each"
        )
    return axes


def _named_axes(
    subject: str, shape: tuple[int, ...], paired: bool, text: str, one_channel: bool
) -> tuple[str, ...]:
    axes = parse_axes(text, one_channel)
    if paired and "iq" not in axes:
        axes.append("iq")
    if one_channel and "channel" in axes and len(axes) > len(shape):
        axes.remove("channel")
    if len(axes) == len(shape) + 1 and "pulse range" in " ".join(axes):
        axes.remove("range")
    if len(axes) != len(shape):
        raise InputError(
            f"{subject}, which does not have the {len(axes)} axes {', '.join(axes)} of file.axes"
        )
    return tuple(axes)


def _with_channel_shortest(axes: tuple[str, ...], size: dict[str, int]) -> list[str]:
    shortest = min((axis for axis in axes if axis != "iq"), key=size.__getitem__)
    return [{shortest: "channel", "channel": shortest}.get(axis, axis) for axis in axes]
