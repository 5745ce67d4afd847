"""Files that hold a bare array: which format each is, and the recording that one or several make."""

from collections.abc import Callable
from pathlib import Path

import structlog
from msgspec import structs

from streamstap.io.files.axes import Counts, axis_names
from streamstap.io.files.bare import BareRecording, JoinedChannels, bare_recording
from streamstap.io.files.channels import PLACEHOLDER, channel_files
from streamstap.io.files.checked_array import CheckedArray, checked_array
from streamstap.io.files.framing import as_dechirped, framed
from streamstap.io.files.hdf5 import hdf5_sources
from streamstap.io.files.layout import Layout
from streamstap.io.files.mat import mat_sources
from streamstap.io.files.npy import npy_sources
from streamstap.io.files.npz import npz_sources
from streamstap.io.files.raw import raw_sources
from streamstap.io.files.samples.misreading import FileKeys
from streamstap.io.files.source import Source
from streamstap.model.config import Config, FileConfig
from streamstap.model.errors import InputError
from streamstap.model.warning_codes import join_warnings

Reader = Callable[[Path, FileConfig], list[Source]]

# (offset, bytes). HDF5's signature follows a user block of 0, 512, 1024, ... bytes; MATLAB's 7.3 has one.
SIGNATURES: dict[tuple[int, bytes], Reader] = {
    (0, b"\x93NUMPY"): npy_sources,
    (0, b"PK\x03\x04"): npz_sources,
    (0, b"MATLAB 7.3"): hdf5_sources,
    (0, b"MATLAB 5.0"): mat_sources,
    **{(offset, b"\x89HDF\r\n\x1a\n"): hdf5_sources for offset in (0, 512, 1024, 2048, 4096, 8192)},
}
HEAD_BYTES = 8200
# For a file with no signature, so that a damaged one is refused in its own format's terms.
SUFFIXES: dict[str, Reader] = {
    ".npy": npy_sources,
    ".npz": npz_sources,
    ".mat": mat_sources,
    **dict.fromkeys((".h5", ".hdf5", ".hdf"), hdf5_sources),
}


def is_channel_pattern(path: Path) -> bool:
    return PLACEHOLDER in str(path) and not path.exists()


def reader_by_content(path: Path) -> Reader | None:
    """Return the array reader whose signature the file has, if any."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    return next((reader for (at, mark), reader in SIGNATURES.items() if head.startswith(mark, at)), None)


def open_arrays(path: Path, config: Config) -> BareRecording:
    """Open an array file, or one for each channel if ``path`` has the placeholder."""
    file, parts = config.file, _parts(path, config)
    channels, first = sum(part.layout.channels for part in parts), parts[0].layout
    transmitters = first.size.get("tx") or config.radar.transmitters or 1
    if file.channels not in (None, channels, channels / transmitters):
        raise InputError(
            f"{path.name} reads as {channels} channels, but file.channels is {file.channels};"
            " check that none is missing, and the order given by --axes"
        )
    for part in parts:
        part.require_coding()
    warnings = join_warnings(warning for part in parts for warning in part.warnings)
    if first.real_valued:
        config = as_dechirped(config, real_valued=True)
    if len(parts) == 1:
        source, pulses = parts[0].source, parts[0].pulses
        config = framed(source.name, config, first.size, pulses)
        return bare_recording(source.name, source.array, first, config, warnings, pulses)
    cube = _joined(parts)
    plain = Layout.plain(dict(zip(("pulse", "channel", "range"), cube.shape, strict=True)))
    config = framed(path.name, config, first.size, cube.shape[0])
    return bare_recording(path.name, cube, plain, config, warnings, cube.shape[0])


def array_keys(path: Path, config: Config) -> FileKeys:
    """Return the ``[file]`` keys that the stored samples call for, beyond those that the config has."""
    return next((part.keys for part in _parts(path, config) if part.keys), {})


def array_reader(path: Path, file: FileConfig) -> Reader | None:
    """Return the reader of a file's format, or None for a raw file."""
    return reader_by_content(path) or (None if file.sample_type else SUFFIXES.get(path.suffix.lower()))


def _parts(path: Path, config: Config) -> list[CheckedArray]:
    several_files = is_channel_pattern(path)
    counts = _counts(config)._replace(channels=1) if several_files else _counts(config)
    return [
        checked_array(
            structs.replace(source, one_channel=several_files or source.one_channel), config, counts
        )
        for one in (channel_files(path) if several_files else [path])
        for source in _sources(one, config, counts)
    ]


def _counts(config: Config) -> Counts:
    """A raw file or a flat array does not say how many channels it has, but the phase centres do."""
    radar, given, named = config.radar, config.file.channels, axis_names(config.file.axes)
    centres, transmitters = len(radar.phase_centers_m or ()), radar.transmitters
    if "tx" not in named:
        only_receivers = given and transmitters and given * transmitters == centres
        return Counts(centres if only_receivers else given or centres or None, None, radar.frame_pulses)
    if "channel" not in named:
        return Counts(1, transmitters or given or centres or None, radar.frame_pulses)
    if transmitters and centres and given in (None, centres):
        given = max(centres // transmitters, 1)
    elif given and centres > given:
        transmitters = transmitters or centres // given
    elif given == centres and not transmitters:  # all the channels, of an unknown number of transmitters
        given = None
    return Counts(given, transmitters, radar.frame_pulses)


def _sources(path: Path, config: Config, counts: Counts) -> list[Source]:
    file = structs.replace(config.file, channels=counts.channels)
    if reader := array_reader(path, file):
        return reader(path, file)
    return raw_sources(path, file, counts, real_valued=bool(config.waveform and config.waveform.real_valued))


def _framing(layout: Layout) -> tuple[int | None, int, bool]:
    return layout.size.get("tx"), layout.size["pulse"] * ("frame" in layout.size), layout.real_valued


def _joined(parts: list[CheckedArray]) -> JoinedChannels:
    samples, pulses = parts[0].layout.samples_per_pulse, [part.pulses for part in parts]
    for part in parts:
        if part.layout.samples_per_pulse != samples:
            raise InputError(
                f"{part.source.name} has {part.layout.samples_per_pulse} samples a pulse, but"
                f" {parts[0].source.name} has {samples}; if their pulses lie along the other axis, give"
                " --axes range,pulse"
            )
        if _framing(part.layout) != _framing(parts[0].layout):
            raise InputError(
                f"{part.source.name} and {parts[0].source.name} differ in their transmitters, their frames'"
                " length or in having Q, so they are not channels of one radar"
            )
    log = structlog.get_logger()
    log.info("channels, in order", names=[part.source.name for part in parts])
    if min(pulses) < max(pulses):
        log.warning("the channels differ in length; reading the pulses that all have", pulses=pulses)
    return JoinedChannels(
        parts=tuple((part.source.array, part.layout) for part in parts),
        shape=(min(pulses), sum(part.layout.channels for part in parts), samples),
    )
