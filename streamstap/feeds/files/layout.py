"""How a stored array's axes and numbers map to a (pulse, channel, range) cube."""

from typing import Any, Protocol

import numpy as np
from msgspec import Struct

from streamstap.arrays import AnyArray
from streamstap.config import FileConfig
from streamstap.errors import InputError

CUBE_AXES = ("pulse", "channel", "range", "iq")
# More channels than this is far likelier a wrong axis order than a real array. Setting file.axes lifts it.
PLAUSIBLE_CHANNELS = 32


class StoredArray(Protocol):
    """An array that can be sliced without being read whole."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, index: tuple[slice, ...], /) -> AnyArray: ...


class Layout(Struct, frozen=True, kw_only=True):
    """``axes`` names the stored axes. Without "range", pulses lie end to end along the "pulse" axis."""

    axes: tuple[str, ...]
    channels: int
    samples_per_pulse: int
    unsigned: str | None

    @property
    def rows_per_pulse(self) -> int:
        """The length of one pulse along the stored "pulse" axis."""
        return 1 if "range" in self.axes else self.samples_per_pulse

    def read(self, array: StoredArray, first_pulse: int, end_pulse: int) -> AnyArray:
        """Return those pulses as C-ordered ``PulseBlock.samples``, with a copy only where needed."""
        rows = slice(first_pulse * self.rows_per_pulse, end_pulse * self.rows_per_pulse)
        piece = array[tuple(rows if axis == "pulse" else slice(None) for axis in self.axes)]
        axes = list(self.axes)
        if "range" not in axes:
            at = axes.index("pulse")
            piece = piece.reshape(*piece.shape[:at], -1, self.samples_per_pulse, *piece.shape[at + 1 :])
            axes.insert(at + 1, "range")
        piece = piece.transpose([axes.index(axis) for axis in CUBE_AXES if axis in axes])
        with np.errstate(over="ignore"):  # what overflows becomes infinite, which the processor reports
            return _as_samples(piece, self.unsigned)


def _as_samples(piece: AnyArray, unsigned: str | None) -> AnyArray:
    if piece.dtype.kind == "c":
        cube = np.ascontiguousarray(piece, dtype=np.complex64)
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
        return np.ascontiguousarray(piece, dtype=np.int16)
    return np.ascontiguousarray(piece, dtype=np.float32).view(np.complex64)[..., 0]


def find_layout(name: str, array: StoredArray, file: FileConfig) -> Layout:
    """Work out the layout of ``array``, or say which ``[file]`` key would settle it."""
    shape, dtype = array.shape, array.dtype
    subject = f"{name} is {dtype} {shape}"
    if dtype.kind not in "cfiu" or min(shape, default=0) < 1:
        raise InputError(f"{subject}, which holds no samples")
    paired = dtype.kind != "c"
    axes = (
        _named_axes(subject, shape, paired, file.axes) if file.axes else _usual_axes(subject, shape, paired)
    )
    size = dict(zip(axes, shape, strict=True))
    if size.get("iq") != (2 if paired else None):
        raise InputError(f"{subject}; file.axes needs iq for real numbers only, on an axis of length 2")
    if dtype.kind == "u" and file.unsigned is None:
        raise InputError(
            f"{subject}; set file.unsigned to 'wrapped' if these are two's-complement values,"
            " or to 'offset' if mid-scale is zero"
        )
    samples = size.get("range", file.range_bins)
    if samples is None:
        raise InputError(
            f"{subject}, not (pulse, channel, range); if its pulses lie end to end, set file.range_bins"
            " to the samples in one pulse"
        )
    if file.range_bins not in (None, samples):
        raise InputError(
            f"{subject}, which reads as {samples} samples a pulse, but file.range_bins is {file.range_bins};"
            " remove that key, or give the order with file.axes"
        )
    if "range" not in size and size["pulse"] % samples:
        raise InputError(f"{subject}, and {size['pulse']} is not a multiple of file.range_bins ({samples})")
    if file.axes is None and size["channel"] > PLAUSIBLE_CHANNELS:
        raise InputError(
            f"{subject}, which reads as {size['channel']} channels; give the order of its axes,"
            f" as in --set file.axes={','.join(_with_channel_shortest(axes, size))}"
        )
    return Layout(axes=axes, channels=size["channel"], samples_per_pulse=samples, unsigned=file.unsigned)


def _usual_axes(subject: str, shape: tuple[int, ...], paired: bool) -> tuple[str, ...]:
    if paired and shape[-1:] != (2,):
        raise InputError(
            f"{subject}: real numbers, but samples must be complex, or I and Q on an axis of length 2"
            " (the last, unless file.axes names another as iq)"
        )
    iq = ("iq",) if paired else ()
    match len(shape) - len(iq):
        case 3:
            return ("pulse", "channel", "range", *iq)
        case 2:
            return ("pulse", "channel", *iq) if shape[0] >= shape[1] else ("channel", "pulse", *iq)
    raise InputError(f"{subject}, but must have the axes (pulse, channel, range)")


def _named_axes(subject: str, shape: tuple[int, ...], paired: bool, text: str) -> tuple[str, ...]:
    axes = text.lower().replace(",", " ").split()
    if len(set(axes)) < len(axes) or not {"pulse", "channel"} <= set(axes) <= set(CUBE_AXES):
        raise InputError(
            f"file.axes is {text!r}, but must name pulse, channel and range (and iq, for pairs) once each"
        )
    if paired and "iq" not in axes:
        axes.append("iq")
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
