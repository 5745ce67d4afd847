"""Raw interleaved I and Q, or real samples, described wholly by the config."""

import math
from pathlib import Path

import numpy as np
import structlog

from streamstap.io.files.axes import Counts, axis_names, parse_axes
from streamstap.io.files.mapped import MappedArray
from streamstap.io.files.samples.probe import PLACES, probe_bytes
from streamstap.io.files.source import Source
from streamstap.model.config import FileConfig
from streamstap.model.errors import InputError

# The suffixes by which GNU Radio, UHD and SoapySDR tools name a sample type.
SUFFIX_TYPES = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile"), "float32"),
    **dict.fromkeys((".cf64", ".fc64"), "float64"),
    **dict.fromkeys((".ci16", ".cs16", ".sc16"), "int16"),
    **dict.fromkeys((".ci8", ".cs8", ".sc8"), "int8"),
    ".cu8": "uint8",
}


def raw_sources(path: Path, config: FileConfig, counts: Counts, *, real_valued: bool) -> list[Source]:
    sample_type = config.sample_type or SUFFIX_TYPES.get(path.suffix.lower())
    size = _sizes(path, config, counts, sample_type) | ({} if real_valued else {"iq": 2})
    dtype = np.dtype(sample_type).newbyteorder("<" if config.byte_order == "little" else ">")
    axes = parse_axes(config.axes or "pulse,channel,range", one_channel=size["channel"] == 1)
    if "range" not in axes:
        axes.insert(axes.index("pulse") + 1, "range")
    if real_valued and "iq" in axes:
        raise InputError("--axes (file.axes) names iq, but waveform.real_valued says that there is no Q")
    axes += [axis for axis in ("channel", "iq") if axis in size and axis not in axes]
    unit = "frame" if "frame" in axes else "pulse"  # whose number the file's length gives
    unit_bytes = config.pulse_header_bytes + math.prod(size.values()) * dtype.itemsize
    size[unit], spare_bytes = divmod(max(0, path.stat().st_size - config.header_bytes), unit_bytes)
    if size[unit] == 0:
        raise InputError(f"{path} ends before its first whole {unit} of {unit_bytes} bytes; check [file]")
    # With another axis outermost, only the file's length says where each of that axis's rows begins.
    outermost = all(size[axis] == 1 for axis in axes[: axes.index(unit)])
    if config.pulse_header_bytes and not (outermost and unit == "pulse"):
        raise InputError("file.pulse_header_bytes needs pulse to be the first of --axes (file.axes)")
    if outermost:
        axes.insert(0, axes.pop(axes.index(unit)))
    elif spare_bytes:
        raise InputError(
            f"{path} is not a whole number of {unit_bytes}-byte {unit}s, and with {axes[0]} as its first axis"
            " a truncated file cannot be read; check file.header_bytes, file.channels and file.range_bins"
        )
    if spare_bytes:
        structlog.get_logger().warning(
            f"the file is truncated, or [file] does not fit it; reading its whole {unit}s",
            file=str(path),
            **{f"{unit}s": size[unit]},
            spare_bytes=spare_bytes,
        )
    array = MappedArray(
        path=path,
        offset=config.header_bytes + config.pulse_header_bytes,
        shape=tuple(size[axis] for axis in axes),
        dtype=dtype,
        row_gap_bytes=config.pulse_header_bytes,
    )
    spans = [range(array.offset, array.offset + size[unit] * unit_bytes)]
    if config.pulse_header_bytes:
        starts = spans[0][::unit_bytes][:: max(size[unit] // PLACES, 1)]
        spans = [range(start, start + unit_bytes - config.pulse_header_bytes) for start in starts]
    with path.open("rb") as file:
        values = probe_bytes(file, spans, dtype)
    return [Source(name=path.name, array=array, axes=",".join(axes), raw_values=values)]


def _sizes(path: Path, config: FileConfig, counts: Counts, sample_type: str | None) -> dict[str, int]:
    """Return the lengths that the config gives, or name the keys that are missing."""
    named = axis_names(config.axes)
    keys = {
        "channel": ("file.channels", counts.channels),
        "range": ("file.range_bins (the samples in one pulse)", config.range_bins),
        **({"tx": ("radar.transmitters", counts.transmitters)} if "tx" in named else {}),
        **({"pulse": ("radar.frame_pulses", counts.frame_pulses)} if "frame" in named else {}),
    }
    missing = ['file.sample_type (of I or Q, such as "int16" or "float32")'] * (sample_type is None)
    if missing := missing + [key for key, value in keys.values() if value is None]:
        capture = "; if it is a DCA1000 capture, set file.device_config or file.layout" * (
            sample_type is None
        )
        raise InputError(
            f"{path} is not SigMF, CPHD, .npy, .npz, .mat or HDF5; if it is raw I and Q, set"
            f" {', '.join(missing)}{capture}"
        )
    return {axis: value for axis, (_, value) in keys.items() if value is not None}
