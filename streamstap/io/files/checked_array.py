"""One stored array with its layout, held against its own samples."""

import numpy as np
import structlog
from msgspec import Struct, structs

from streamstap.io.files.axes import END_TO_END, Counts, axis_names
from streamstap.io.files.dca1000.packets import header_bytes
from streamstap.io.files.layout import Layout, find_layout
from streamstap.io.files.samples.lane_order import Doubt, lane_doubt, probe_pulses
from streamstap.io.files.samples.misreading import FileKeys, find_misreading, instruction
from streamstap.io.files.samples.number_type import likelier_type
from streamstap.io.files.samples.probe import probe_array
from streamstap.io.files.samples.unsigned import with_width
from streamstap.io.files.source import Source
from streamstap.io.files.unfolded import is_folded_otherwise
from streamstap.model.config import Config, FileConfig
from streamstap.model.errors import InputError
from streamstap.model.pulses import as_complex
from streamstap.model.warning_codes import Code, ReportWarning

_FOLD_SAMPLES = 1 << 19  # of all channels, which show how a flat array is folded


class CheckedArray(Struct, frozen=True, kw_only=True):
    """``pulses`` are the whole ones. ``doubt`` says why they may be misread, and ``keys`` would mend that."""

    source: Source
    layout: Layout
    pulses: int
    lacks_coding: bool
    doubt: str | None
    keys: FileKeys

    @property
    def warnings(self) -> tuple[ReportWarning, ...]:
        return (Code.SAMPLE_FORMAT.warning(self.doubt),) if self.doubt else ()

    def require_coding(self) -> None:
        if self.lacks_coding:
            raise InputError(
                f"{self.source.name} is unsigned; set file.unsigned to 'wrapped' if these are"
                f" two's-complement values, or to 'offset' if mid-scale is zero. {self.doubt or ''}".strip()
            )


def checked_array(source: Source, config: Config, counts: Counts) -> CheckedArray:
    file, said_real = config.file, bool(config.waveform and config.waveform.real_valued)
    layout = find_layout(
        source, structs.replace(file, axes=source.axes or file.axes), counts, said_real=said_real
    )
    pulses = _whole_pulses(source, layout)
    values, typed = source.raw_values, source.raw_values is None
    if values is None:
        shape = list(source.array.shape)
        shape[layout.time_axis] = source.whole(layout.time_axis)
        values = probe_array(source.array, tuple(shape))
        # The key was once for raw files alone, so a config that serves both must not spoil a sound array.
        if file.byte_order == "big" and likelier_type(values, same_width=True):
            layout, values = structs.replace(layout, swapped=True), values.view(values.dtype.newbyteorder())
    layout = structs.replace(layout, unsigned=file.unsigned and with_width(file.unsigned, values))
    doubt, keys = None, {}
    if found := find_misreading(values, file.unsigned, typed=typed, real_valued=layout.real_valued):
        keys = found.keys
        way_out = instruction(keys) or ("save it again" if typed else "check file.sample_type")
        also = "" if typed or set(keys) == {"unsigned"} else ", or check file.header_bytes"
        doubt = f"The samples of {source.name} {found.looks}; {way_out}{also}."
    elif lanes := _lane_doubt(source, layout, pulses, file):
        doubt, keys = lanes.message, lanes.keys
    elif pulses == layout.size["pulse"] and (order := _likelier_order(source, layout, file)):
        keys = {"order": order}
        doubt = f"The samples of {source.name} look flattened in the other order; {instruction(keys)}."
    lacks_coding = values.dtype.kind == "u" and file.unsigned is None and not layout.real_valued
    return CheckedArray(
        source=source, layout=layout, pulses=pulses, lacks_coding=lacks_coding, doubt=doubt, keys=keys
    )


def _whole_pulses(source: Source, layout: Layout) -> int:
    pulses, expected = layout.whole_pulses(source.whole), layout.pulses
    unit = "frame" if "frame" in layout.size else "pulse"
    if pulses == 0:
        raise InputError(
            f"{source.name} is truncated, and in its order of storage that leaves no {unit} whole"
        )
    if pulses < expected:
        structlog.get_logger().warning(
            f"the file is truncated; reading its whole {unit}s",
            file=source.name,
            pulses=pulses,
            expected=expected,
        )
    return pulses


def _lane_doubt(source: Source, layout: Layout, pulses: int, file: FileConfig) -> Doubt | None:
    """Say whether raw 16-bit words, or dechirped samples in an array, are in a DCA1000's order."""
    axes = [axis for group in layout.groups for axis in group if layout.size[axis] > 1]
    words = source.raw_values is not None and source.array.dtype.itemsize == 2
    dechirped = file.domain == "frequency" and "range" in axes[-1 - ("iq" in axes) :]
    if layout.real_valued or not (words or dechirped):
        return None
    runs = [
        as_complex(layout.read(source.array, *span))
        for span in probe_pulses(pulses, layout.channels * layout.samples_per_pulse)
    ]
    if not words:
        doubt = lane_doubt(source.name, runs)
        return doubt and Doubt(doubt.cause, {}, "read the capture itself, with file.layout")
    keys: FileKeys = {key: None for key in ("sample_type", "axes", "unsigned") if getattr(file, key)}
    assert source.raw_values is not None
    if header_bytes(source.raw_values.tobytes()):
        return Doubt(f"{source.name} holds a DCA1000's packets", {}, "set file.layout")
    interleaved = {"range", "channel"} <= set(axes) and axes.index("range") < axes.index("channel")
    doubt = lane_doubt(source.name, runs, interleaved=interleaved)
    return doubt and doubt._replace(keys=doubt.keys | keys)


def _likelier_order(source: Source, layout: Layout, file: FileConfig) -> str | None:
    """Return the other ``file.order`` if pulse and range share an axis, and look exchanged."""
    group = layout.groups[layout.time_axis]
    if sorted(group) != sorted(END_TO_END):
        return None
    slow, fast = (layout.size[axis] for axis in group)
    rows = min(slow, _FOLD_SAMPLES // (fast * layout.channels))
    if not rows:
        return None
    if group == END_TO_END:
        cube = as_complex(layout.read(source.array, 0, rows)).transpose(0, 2, 1)
    else:
        cube = as_complex(layout.read(source.array, 0, fast, slice(0, rows))).transpose(2, 0, 1)
    if not is_folded_otherwise(np.reshape(cube, (-1, layout.channels)), fast, slow):
        return None
    named = ",".join(axis_names(file.axes))
    column = file.order == "column" or (file.order is None and -1 < named.find("range") < named.find("pulse"))
    return "row" if column else "column"
