"""Files that hold a bare array: which format each is, and the recording that one or several make."""

from collections.abc import Callable
from pathlib import Path

import structlog
from msgspec import structs

from streamstap.io.files.bare import BareRecording, bare_recording
from streamstap.io.files.channels import PLACEHOLDER, JoinedChannels, channel_files
from streamstap.io.files.hdf5 import hdf5_sources
from streamstap.io.files.layout import Layout, find_layout
from streamstap.io.files.mat import mat_sources
from streamstap.io.files.npy import npy_sources
from streamstap.io.files.npz import npz_sources
from streamstap.io.files.raw import raw_sources
from streamstap.io.files.source import Source
from streamstap.model.config import Config, FileConfig
from streamstap.model.errors import InputError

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
    file, paths = config.file, [path]
    if several_files := is_channel_pattern(path):
        paths = channel_files(path)
    # A raw file does not say how many channels it has, but the phase centres do.
    channels = 1 if several_files else file.channels or len(config.radar.phase_centers_m or ()) or None
    each = structs.replace(file, channels=channels)
    sources = [source for one in paths for source in _reader(one, file)(one, each)]
    one_channel = several_files or PLACEHOLDER in (file.variable or "")
    layouts = [_layout(source, file, one_channel) for source in sources]
    pulses = [_whole_pulses(source, layout) for source, layout in zip(sources, layouts, strict=True)]
    channels = sum(layout.channels for layout in layouts)
    if file.channels not in (None, channels):
        raise InputError(
            f"{path.name} reads as {channels} channels, but file.channels is {file.channels};"
            " check that none is missing, and the order given by --axes"
        )
    if len(sources) == 1:
        return bare_recording(sources[0].name, sources[0].array, layouts[0], config, pulses=pulses[0])
    return _joined(path.name, sources, layouts, pulses, config)


def _reader(path: Path, file: FileConfig) -> Reader:
    by_suffix = raw_sources if file.sample_type else SUFFIXES.get(path.suffix.lower(), raw_sources)
    return reader_by_content(path) or by_suffix


def _layout(source: Source, file: FileConfig, one_channel: bool) -> Layout:
    file = structs.replace(file, axes=source.axes or file.axes)
    return find_layout(source.name, source.array, file, reverse=source.reverse, one_channel=one_channel)


def _whole_pulses(source: Source, layout: Layout) -> int:
    axis = layout.axes.index("pulse")
    expected = source.array.shape[axis] // layout.rows_per_pulse
    pulses = source.whole_along(axis) // layout.rows_per_pulse if source.whole_along else expected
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


def _joined(
    name: str, sources: list[Source], layouts: list[Layout], pulses: list[int], config: Config
) -> BareRecording:
    samples = layouts[0].samples_per_pulse
    for source, layout in zip(sources, layouts, strict=True):
        if layout.samples_per_pulse != samples:
            raise InputError(
                f"{source.name} has {layout.samples_per_pulse} samples a pulse, but {sources[0].name} has"
                f" {samples}; if their pulses lie along the other axis, give --axes range,pulse"
            )
    log = structlog.get_logger()
    log.info("channels, in order", names=[source.name for source in sources])
    if min(pulses) < max(pulses):
        log.warning("the channels differ in length; reading the pulses that all have", pulses=pulses)
    channels = sum(layout.channels for layout in layouts)
    parts = tuple((source.array, layout) for source, layout in zip(sources, layouts, strict=True))
    cube = JoinedChannels(parts=parts, shape=(min(pulses), channels, samples))
    plain = Layout(
        axes=("pulse", "channel", "range"), channels=channels, samples_per_pulse=samples, unsigned=None
    )
    return bare_recording(name, cube, plain, config)
