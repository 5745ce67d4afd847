"""Raw interleaved I and Q, described wholly by the config."""

import math
from pathlib import Path

import numpy as np
import structlog

from streamstap.io.files.axes import parse_axes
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


def raw_sources(path: Path, config: FileConfig) -> list[Source]:
    sample_type = config.sample_type or SUFFIX_TYPES.get(path.suffix.lower())
    if sample_type is None or config.channels is None or config.range_bins is None:
        needs = {
            'file.sample_type (of I or Q, such as "int16" or "float32")': sample_type,
            "file.channels": config.channels,
            "file.range_bins (the samples in one pulse)": config.range_bins,
        }
        missing = ", ".join(key for key, value in needs.items() if value is None)
        raise InputError(
            f"{path} is not SigMF, CPHD, .npy, .npz, .mat or HDF5; if it is raw I and Q, set {missing}"
        )
    dtype = np.dtype(sample_type).newbyteorder("<" if config.byte_order == "little" else ">")
    axes = parse_axes(config.axes or "pulse,channel,range", one_channel=config.channels == 1)
    if "range" not in axes:
        axes.insert(axes.index("pulse") + 1, "range")
    axes += [axis for axis in ("channel", "iq") if axis not in axes]
    size = {"channel": config.channels, "range": config.range_bins, "iq": 2}
    pulse_bytes = config.pulse_header_bytes + math.prod(size.values()) * dtype.itemsize
    size["pulse"], spare_bytes = divmod(max(0, path.stat().st_size - config.header_bytes), pulse_bytes)
    if size["pulse"] == 0:
        raise InputError(f"{path} ends before its first whole pulse of {pulse_bytes} bytes; check [file]")
    # With another axis outermost, only the file's length says where each of that axis's rows begins.
    pulses_outermost = all(size[axis] == 1 for axis in axes[: axes.index("pulse")])
    if pulses_outermost:
        axes.insert(0, axes.pop(axes.index("pulse")))
    elif config.pulse_header_bytes:
        raise InputError("file.pulse_header_bytes needs pulse to be the first of --axes (file.axes)")
    elif spare_bytes:
        raise InputError(
            f"{path} is not a whole number of {pulse_bytes}-byte pulses, and with {axes[0]} as its first axis"
            " a truncated file cannot be read; check file.header_bytes, file.channels and file.range_bins"
        )
    if spare_bytes:
        structlog.get_logger().warning(
            "the file is truncated, or [file] does not fit it; reading its whole pulses",
            file=str(path),
            pulses=size["pulse"],
            spare_bytes=spare_bytes,
        )
    array = MappedArray(
        path=path,
        offset=config.header_bytes + config.pulse_header_bytes,
        shape=tuple(size[axis] for axis in axes),
        dtype=dtype,
        row_gap_bytes=config.pulse_header_bytes,
    )
    spans = [range(array.offset, array.offset + size["pulse"] * pulse_bytes)]
    if config.pulse_header_bytes:
        starts = spans[0][::pulse_bytes][:: max(size["pulse"] // PLACES, 1)]
        spans = [range(start, start + pulse_bytes - config.pulse_header_bytes) for start in starts]
    with path.open("rb") as file:
        values = probe_bytes(file, spans, dtype)
    return [Source(name=path.name, array=array, axes=",".join(axes), raw_values=values)]
