"""One stored array with its layout, held against its own samples."""

import numpy as np
import structlog
from msgspec import Struct, structs

from streamstap.io.files.axes import END_TO_END
from streamstap.io.files.layout import Layout, find_layout
from streamstap.io.files.samples.misreading import FileKeys, find_misreading, instruction
from streamstap.io.files.samples.number_type import likelier_type
from streamstap.io.files.samples.probe import probe_array
from streamstap.io.files.samples.unsigned import with_width
from streamstap.io.files.source import Source
from streamstap.io.files.unfolded import is_folded_otherwise
from streamstap.model.config import FileConfig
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


def checked_array(source: Source, file: FileConfig, channels: int | None) -> CheckedArray:
    layout = find_layout(source, structs.replace(file, axes=source.axes or file.axes), channels)
    pulses = _whole_pulses(source, layout)
    values, typed = source.raw_values, source.raw_values is None
    if values is None:
        shape = list(source.array.shape)
        shape[layout.pulse_axis] = source.whole(layout.pulse_axis)
        values = probe_array(source.array, tuple(shape))
        # The key was once for raw files alone, so a config that serves both must not spoil a sound array.
        if file.byte_order == "big" and likelier_type(values, same_width=True):
            layout, values = structs.replace(layout, swapped=True), values.view(values.dtype.newbyteorder())
    layout = structs.replace(layout, unsigned=file.unsigned and with_width(file.unsigned, values))
    doubt, keys = None, {}
    if found := find_misreading(values, file.unsigned, typed=typed):
        keys = found.keys
        way_out = instruction(keys) or ("save it again" if typed else "check file.sample_type")
        also = "" if typed or set(keys) == {"unsigned"} else ", or check file.header_bytes"
        doubt = f"The samples of {source.name} {found.looks}; {way_out}{also}."
    elif pulses == layout.size["pulse"] and (order := _likelier_order(source, layout, file)):
        keys = {"order": order}
        doubt = f"The samples of {source.name} look flattened in the other order; {instruction(keys)}."
    lacks_coding = values.dtype.kind == "u" and file.unsigned is None
    return CheckedArray(
        source=source, layout=layout, pulses=pulses, lacks_coding=lacks_coding, doubt=doubt, keys=keys
    )


def _whole_pulses(source: Source, layout: Layout) -> int:
    pulses, expected = layout.whole_pulses(source.whole), layout.size["pulse"]
    if pulses == 0:
        raise InputError(
            f"{source.name} is truncated, and in its order of storage that leaves no pulse whole"
        )
    if pulses < expected:
        structlog.get_logger().warning(
            "the file is truncated; reading its whole pulses",
            file=source.name,
            pulses=pulses,
            expected=expected,
        )
    return pulses


def _likelier_order(source: Source, layout: Layout, file: FileConfig) -> str | None:
    """Return the other ``file.order`` if pulse and range share an axis, and look exchanged."""
    group = layout.groups[layout.pulse_axis]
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
    named = (file.axes or "").lower()
    column = file.order == "column" or (file.order is None and -1 < named.find("range") < named.find("pulse"))
    return "row" if column else "column"
