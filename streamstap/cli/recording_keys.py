"""Which of the keys that describe a recording its format reads, and which the file itself overrides."""

from fnmatch import fnmatchcase
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np
from msgspec import structs

from streamstap.io.files import open_recording
from streamstap.io.files.array_files import array_reader, is_channel_pattern
from streamstap.io.files.boards.finding import read_device
from streamstap.io.files.channels import channel_files
from streamstap.io.files.gotcha import is_gotcha
from streamstap.io.files.sigmf import is_sigmf
from streamstap.io.files.sigmf.container import ARCHIVES, COLLECTION
from streamstap.io.files.undescribed import in_folder, is_capture
from streamstap.io.logs import quiet_log
from streamstap.io.output_files import head_of
from streamstap.io.recording import Description
from streamstap.model.config import Config

Kind = Literal["raw", "capture", "npy", "variables", "sigmf", "recorded", "cphd", "gotcha"]

_ARRAYS: tuple[Kind, ...] = ("raw", "npy", "variables")
# The formats that read each key, and their names. A key that is not listed counts as read by all.
_READ_BY: dict[str, tuple[tuple[Kind, ...], str]] = {
    "file.header_bytes": (("raw", "capture"), "raw I and Q"),
    "file.pulse_header_bytes": (("raw",), "raw I and Q"),
    "file.layout file.iq_order file.adc_bits": (("capture",), "DCA1000 captures"),
    "file.device_config file.board": ((*_ARRAYS, "capture"), "arrays, raw files and DCA1000 captures"),
    "file.sample_type": (("raw", "sigmf"), "raw I and Q, and other programs' SigMF"),
    "file.axes file.order": (_ARRAYS, "arrays and raw I and Q"),
    "file.channels": ((*_ARRAYS, "capture"), "arrays and raw I and Q"),
    "file.range_bins": ((*_ARRAYS, "capture", "sigmf"), "arrays, raw I and Q, and other programs' SigMF"),
    "file.unsigned file.byte_order": (
        (*_ARRAYS, "sigmf"),
        "arrays, raw I and Q, and other programs' SigMF",
    ),
    "file.variable": (("variables", "cphd"), "files that hold several arrays or recordings"),
}


def is_among(key: str, patterns: str) -> bool:
    return any(fnmatchcase(key, pattern) for pattern in patterns.split())


class Opened(NamedTuple):
    path: Path
    kind: Kind
    description: Description

    @classmethod
    def of(cls, path: Path, description: Description, config: Config) -> Self:
        return cls(path, _kind(path, description, config), description)


def _kind(path: Path, description: Description, config: Config) -> Kind:
    if is_sigmf(path):
        return "sigmf" if description.stream is None else "recorded"
    path, config = in_folder(path, config)
    one = channel_files(path)[0] if is_channel_pattern(path) else path
    if one == path and is_gotcha(path):
        return "gotcha"
    head = head_of(one)
    if head.startswith((b"CPHD/", b"\x93NUMPY")):
        return "cphd" if head.startswith(b"CPHD/") else "npy"
    if array_reader(one, config.file):
        return "variables"
    return "capture" if is_capture(path, config.file, read_device(config.file)) else "raw"


def why_not_read(key: str, config: Config, opened: Opened) -> str | None:
    """Return why a key has no effect on this recording, or None if it has, or if the file agrees with it."""
    name, whole = opened.path.name, opened.description
    # An archive holds several recordings, and a .npy the arrays of several np.save calls.
    numbered = opened.kind == "npy" and "arr_" in (config.file.variable or "")
    if key == "file.variable" and (numbered or name.lower().endswith((*ARCHIVES, COLLECTION))):
        return None
    for patterns, (kinds, formats) in _READ_BY.items():
        if is_among(key, patterns) and opened.kind not in kinds:
            return f"{name} is in another format; they apply to {formats}"
    if key == "file.board" and config.file.device_config is None and not opened.path.is_dir():
        return "it applies only with file.device_config"
    if not _is_in_force(key, config, opened):
        source = "file.navigation" if is_among(key, "platform.*") and config.file.navigation else name
        return f"{source} says otherwise, and wins; they apply to a file that does not describe itself"
    return why_not_in_domain(key, whole.domain)


def why_not_in_domain(key: str, domain: str) -> str | None:
    for patterns, needed in ("waveform.chirp_*", "raw"), ("waveform.centered", "frequency"):
        if is_among(key, patterns) and domain != needed:
            return f'the samples are read as "{domain}"; they apply if file.domain is "{needed}"'
    return None


def _is_in_force(key: str, config: Config, opened: Opened) -> bool:
    """Whether the recording, as it was opened, has the value that the config gives."""
    whole, (section, name) = opened.description, key.split(".")
    if key == "file.domain":
        return whole.domain == config.file.domain
    if key == "file.start_time_ns":
        return whole.start_time_ns == config.file.start_time_ns or _counts_from_start_time(config, opened)
    if section == "file":
        return True
    given, actual = getattr(config, section), getattr(whole, section)
    if section == "platform":
        given = given or config.unplaced_platform
        if name in ("latitude_deg", "longitude_deg", "height_m", "course_deg"):
            name = "velocity_ecef_mps" if name == "course_deg" else "position_ecef_m"
    wanted, found = getattr(given, name, None), getattr(actual, name, None)
    if isinstance(wanted, str) or wanted is None or found is None:
        return bool(wanted == found)
    return np.shape(wanted) == np.shape(found) and bool(np.allclose(wanted, found, rtol=1e-9, atol=0))


def _counts_from_start_time(config: Config, opened: Opened) -> bool:
    """Some files state an offset from file.start_time_ns and some a date. Another value tells them apart."""
    other = structs.replace(config.file, start_time_ns=config.file.start_time_ns ^ 1, navigation=None)
    with quiet_log():
        shifted = open_recording(opened.path, structs.replace(config, file=other, unplaced_platform=None))
    return shifted.description.start_time_ns != opened.description.start_time_ns
