"""Which of frame, pulse, transmitter, channel, range and I/Q each axis of a stored array holds."""

import math
import re
from itertools import combinations_with_replacement, pairwise
from typing import NamedTuple

from streamstap.model.config import FileConfig
from streamstap.model.errors import InputError

# In the order of a MIMO radar's samples in time, slowest first.
CUBE_AXES = ("frame", "pulse", "tx", "channel", "range", "iq")
BOARD_AXES = frozenset(("frame", "tx"))
_SYNONYMS = {
    **dict.fromkeys(("chirp", "loop", "slow_time"), "pulse"),
    **dict.fromkeys(("rx", "receiver", "antenna"), "channel"),
    **dict.fromkeys(("sample", "adc_sample", "fast_time"), "range"),
    "transmitter": "tx",
}
# More channels than this is far likelier a wrong axis order than a real array. Setting file.axes lifts it.
PLAUSIBLE_CHANNELS = 32
END_TO_END = ("pulse", "range")

Groups = tuple[tuple[str, ...], ...]  # for each axis of an array, the names of those that it holds


class Matrix(NamedTuple):
    """An array as its user knows it. ``subject`` starts a message. ``paired``: I and Q are on an axis."""

    subject: str
    shape: tuple[int, ...]
    paired: bool
    one_channel: bool
    matlab: bool


class Counts(NamedTuple):
    """The lengths of the channel and tx axes, and the pulses in a frame, where the config gives them."""

    channels: int | None = None
    transmitters: int | None = None
    frame_pulses: int | None = None


def axis_names(text: str | None) -> list[str]:
    """Return the words of ``file.axes``, which may be synonyms, plural, in any case and in brackets."""
    words = [word.removesuffix("s") for word in re.findall(r"\w+", (text or "").lower())]
    return [_SYNONYMS.get(word, word) for word in words]


def parse_axes(text: str, one_channel: bool) -> list[str]:
    """Return the names in ``file.axes``, if they are enough for a cube."""
    axes = axis_names(text)
    needed = {"pulse"} if one_channel or "tx" in axes else {"pulse", "channel"}
    if len(set(axes)) < len(axes) or not needed <= set(axes) <= set(CUBE_AXES):
        raise InputError(
            f"--axes (file.axes) is {text!r}, but must name pulse, channel and range"
            " (and any of frame, tx and iq) once each"
        )
    return axes


def find_axes(matrix: Matrix, file: FileConfig, counts: Counts) -> tuple[Groups, dict[str, int]]:
    """Return each axis's names, slowest first, and their lengths."""
    axes = _named_axes(matrix, file.axes) if file.axes else _usual_axes(matrix)
    if matrix.matlab and (size := _with_dropped_axes(axes, matrix.shape, file, counts)):
        last = len(matrix.shape) - 1
        groups: Groups = (*((axis,) for axis in axes[:last]), tuple(axes[last:]))
    elif len(axes) == len(matrix.shape):
        groups = _end_to_end(axes)
        size = _plain_sizes(matrix, groups, file)
    else:
        groups, size = _folded(matrix, axes, file, counts)
    orders = [file.order or _usual_order(group, size, matrix.matlab) for group in groups]
    if None in orders:
        raise InputError(
            f'{matrix.subject}, a flattened ({", ".join(axes)}); set file.order to "row" if the last'
            ' of those runs fastest, as in NumPy, or to "column" if the first does, as in MATLAB'
        )
    if "column" in orders and file.order is None and BOARD_AXES.isdisjoint(axes):
        orders = ["column"] * len(groups)
    steps = [-1 if order == "column" else 1 for order in orders]
    return tuple(group[::step] for group, step in zip(groups, steps, strict=True)), size


def _usual_order(group: tuple[str, ...], size: dict[str, int], matlab: bool) -> str | None:
    """Return how the axes of a group were merged, if that is beyond doubt."""
    if len(group) < 2 or group == END_TO_END:
        return "row"
    if not BOARD_AXES.isdisjoint(group):
        longer = [axis for axis in group if size[axis] > 1]
        if longer == sorted(longer, key=CUBE_AXES.index):
            return "row"
    return "column" if matlab else None


def _with_dropped_axes(
    axes: list[str], shape: tuple[int, ...], file: FileConfig, counts: Counts
) -> dict[str, int] | None:
    """Return the lengths if MATLAB has dropped last axes of length 1, unless the counts show a merge."""
    dropped = set(axes[len(shape) :])
    if BOARD_AXES.isdisjoint(axes) or "range" not in axes or not set() < dropped <= {"channel", *BOARD_AXES}:
        return None
    size = dict.fromkeys(dropped, 1) | dict(zip(axes, shape, strict=False))
    known = _known(axes, file, counts)
    return size if all(known.get(axis, length) == length for axis, length in size.items()) else None


def _known(axes: list[str], file: FileConfig, counts: Counts) -> dict[str, int]:
    given = {"range": file.range_bins, "channel": counts.channels, "tx": counts.transmitters, "iq": 2}
    given["pulse"] = counts.frame_pulses if "frame" in axes else None
    return {axis: size for axis, size in given.items() if size is not None}


def _usual_axes(matrix: Matrix) -> list[str]:
    shape = matrix.shape
    if matrix.paired and shape[-1:] != (2,):
        raise InputError(
            f"{matrix.subject}: real numbers whose last axis is not I and Q; if another is, call it iq in"
            " --axes, as in --axes iq,pulse,channel,range"
        )
    iq = ["iq"] * matrix.paired
    match len(shape) - len(iq):
        case 3:
            return ["pulse", "channel", "range", *iq]
        case 2 if matrix.one_channel and 1 not in shape:
            return ["pulse", "range", *iq]
        case 1 if matrix.one_channel:
            return ["pulse", *iq]
        case 2:
            return ["pulse", "channel", *iq] if shape[0] >= shape[1] else ["channel", "pulse", *iq]
    raise InputError(
        f"{matrix.subject}, but must have the axes (pulse, channel, range); if it has frames or"
        " transmitters, name them in --axes as frame and tx; if it is a flattened cube, give"
        " --axes, file.range_bins and file.channels, or if it is one channel of several, write {channel} in"
        " the name where theirs differ"
    )


def _named_axes(matrix: Matrix, text: str) -> list[str]:
    axes = parse_axes(text, matrix.one_channel)
    if matrix.paired and "iq" not in axes:
        axes.append("iq")
    if matrix.one_channel and "channel" in axes and len(axes) > len(matrix.shape):
        axes.remove("channel")
    if len(axes) < len(matrix.shape) or (len(axes) > len(matrix.shape) and "range" not in axes):
        raise InputError(
            f"{matrix.subject}, which does not have the {len(axes)} axes {', '.join(axes)} of file.axes"
        )
    if "iq" in axes and not matrix.paired:
        raise _misplaced_iq(matrix)
    return axes


def _misplaced_iq(matrix: Matrix) -> InputError:
    return InputError(f"{matrix.subject}; file.axes needs iq for real numbers only, on an axis of length 2")


def _end_to_end(axes: list[str]) -> Groups:
    """Without a range axis, the pulses lie end to end along their own."""
    return tuple(END_TO_END if axis == "pulse" and "range" not in axes else (axis,) for axis in axes)


def _plain_sizes(matrix: Matrix, groups: Groups, file: FileConfig) -> dict[str, int]:
    subject, axes = matrix.subject, [group[0] for group in groups]
    size = dict(zip(axes, matrix.shape, strict=True))
    if size.get("iq", 2) != 2:
        raise _misplaced_iq(matrix)
    samples = size.get("range", file.range_bins)
    if samples is None:
        raise InputError(
            f"{subject}, not (pulse, channel, range); if its pulses lie end to end, set file.range_bins"
            " to the samples in one pulse, or if it is one channel of several, write {channel} in the name."
            " A single channel can only be imaged: run 'streamstap image', with --axes such as pulse,range"
        )
    if file.range_bins not in (None, samples):
        raise InputError(
            f"{subject}, which reads as {samples} samples a pulse, but file.range_bins is {file.range_bins};"
            " remove that key, or give the order with --axes"
        )
    if "range" not in size and size["pulse"] % samples:
        raise InputError(f"{subject}, and {size['pulse']} is not a multiple of file.range_bins ({samples})")
    if file.axes is None and size.get("channel", 1) > PLAUSIBLE_CHANNELS:
        shortest = min((axis for axis in axes if axis != "iq"), key=size.__getitem__)
        example = ",".join({shortest: "channel", "channel": shortest}.get(axis, axis) for axis in axes)
        example = example if "range" in size else "range,channel,pulse"
        raise InputError(
            f"{subject}, which reads as {size['channel']} channels; give the order of its axes,"
            f" as in --axes {example} (or file.axes)"
        )
    return size if "range" in size else size | {"pulse": size["pulse"] // samples, "range": samples}


def _folded(
    matrix: Matrix, axes: list[str], file: FileConfig, counts: Counts
) -> tuple[Groups, dict[str, int]]:
    """Return the one way in which more axes than an array has fit its shape."""
    known, channels = _known(axes, file, counts), counts.channels
    fits: dict[tuple[int, ...], tuple[Groups, dict[str, int]]] = {}
    for cuts in combinations_with_replacement(range(len(axes) + 1), len(matrix.shape) - 1):
        groups = tuple(tuple(axes[start:stop]) for start, stop in pairwise((0, *cuts, len(axes))))
        size = _solved(groups, matrix.shape, known)
        if size and size.get("channel", 1) <= (channels or PLAUSIBLE_CHANNELS):
            fits.setdefault(tuple(size[axis] for axis in axes), (groups, size))
    end_to_end = len(axes) == len(matrix.shape) + 1 and END_TO_END in pairwise(axes)
    if end_to_end and len(fits) != 1 and (file.range_bins or BOARD_AXES.isdisjoint(axes)):
        groups = _end_to_end([axis for axis in axes if axis != "range"])
        return groups, _plain_sizes(matrix, groups, file)
    if len(fits) == 1:
        return next(iter(fits.values()))
    keys = {"file.range_bins": file.range_bins, "file.channels": 1 if matrix.one_channel else channels}
    keys |= {"radar.transmitters": counts.transmitters} if "tx" in axes else {}
    keys |= {"radar.frame_pulses": counts.frame_pulses} if "frame" in axes else {}
    missing = " and ".join(key for key, value in keys.items() if value is None)
    way_out = f"set {missing}" if missing else f"check their order, {' and '.join(keys)}"
    raise InputError(
        f"{matrix.subject}, which does not have the {len(axes)} axes {', '.join(axes)} of file.axes; to"
        f" unfold it, {way_out}"
    )


def _solved(groups: Groups, shape: tuple[int, ...], known: dict[str, int]) -> dict[str, int] | None:
    size = dict(known)
    for group, length in zip(groups, shape, strict=True):
        unknown = [axis for axis in group if axis not in known]
        rest, spare = divmod(length, math.prod(known.get(axis, 1) for axis in group))
        if spare or len(unknown) > 1 or (rest != 1 and not unknown):
            return None
        size |= dict.fromkeys(unknown, rest)
    return {axis: size[axis] for group in groups for axis in group}
