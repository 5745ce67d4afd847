"""Files that do not describe themselves: arrays, raw samples and captures, with any device config."""

from pathlib import Path

import structlog
from msgspec import structs

from streamstap.io.files.array_files import array_keys, array_reader, is_channel_pattern, open_arrays
from streamstap.io.files.bare import BareRecording
from streamstap.io.files.boards.device import Device, with_device
from streamstap.io.files.boards.finding import device_configs_beside, read_device
from streamstap.io.files.boards.infineon import CONFIG_FILE, samples_in
from streamstap.io.files.dca1000.reader import Capture, capture_keys, open_capture
from streamstap.io.files.raw import SUFFIX_TYPES
from streamstap.io.files.samples.misreading import FileKeys
from streamstap.io.recording import Recording
from streamstap.model.config import Config, FileConfig
from streamstap.model.errors import InputError


def in_folder(path: Path, config: Config) -> tuple[Path, Config]:
    """Return the samples in an Infineon recording's folder, and a config that names its ``config.json``."""
    if not path.is_dir() or (samples := samples_in(path)) is None:
        return path, config
    if config.file.device_config is None and (beside := samples.with_name(CONFIG_FILE)).is_file():
        config = structs.replace(config, file=structs.replace(config.file, device_config=str(beside)))
    return samples, config


def is_capture(path: Path, file: FileConfig, device: Device | None) -> bool:
    """Say whether a file is read as a DCA1000's: by ``file.layout``, or for a ``.cfg`` and no other type."""
    if is_channel_pattern(path) or array_reader(path, file):
        return False
    return file.layout is not None or (device is not None and device.axes is None and _is_untyped(path, file))


def open_undescribed(path: Path, config: Config) -> Recording:
    whole, device, capture = _completed(path, config)
    try:
        recording = open_capture(path, whole, device) if capture else open_arrays(path, whole)
    except InputError as error:
        if device is not None and "file.layout to" not in str(error):
            raise InputError(f"{error} ({device.shape_text})") from None
        if device is None and (beside := unnamed_device_configs(path, config)):
            raise InputError(
                f"{path.name} does not describe itself, but {beside[0].name} lies beside it; give --set"
                f" file.device_config={beside[0]}, or let streamstap inspect --save-config write a config"
            ) from None
        raise
    return _on_device(path.name, recording, config, device) if device else recording


def undescribed_keys(path: Path, config: Config) -> FileKeys:
    """Return the ``[file]`` keys that the stored samples call for."""
    whole, device, capture = _completed(path, config)
    return capture_keys(path, whole, device) if capture else array_keys(path, whole)


def unnamed_device_configs(path: Path, config: Config) -> list[Path]:
    """Return the device configs beside a file whose radar the config does not describe."""
    if config.file.device_config is not None or config.radar.prf_hz is not None or not path.is_file():
        return []
    return device_configs_beside(
        path, raw=not array_reader(path, config.file) and _is_untyped(path, config.file)
    )


def _completed(path: Path, config: Config) -> tuple[Config, Device | None, bool]:
    """Return the config with its device's values, that device, and whether the file is a capture."""
    for key in "transmitters", "frame_pulses":  # they shape the file before a Radar can check them
        if (count := getattr(config.radar, key)) is not None and not 1 <= count <= 2**31:
            raise InputError(f"radar.{key} is {count}, but must be from 1 to {2**31}")
    device = read_device(config.file)
    capture = is_capture(path, config.file, device)
    return with_device(config, device, capture=capture) if device else config, device, capture


def _is_untyped(path: Path, file: FileConfig) -> bool:
    return file.sample_type is None and path.suffix.lower() not in SUFFIX_TYPES


def _on_device(name: str, recording: Capture | BareRecording, config: Config, device: Device) -> Recording:
    """Hold the recording against its device, and say what is taken for granted. ``config`` is the user's."""
    whole, log = recording.description, structlog.get_logger().bind(device_config=device.name)
    own_channels = whole.channels == device.transmitters * len(device.receivers)
    if not own_channels and config.file.channels is None and config.radar.transmitters is None:
        raise InputError(f"{name} reads as {whole.channels} channels, but {device.shape_text}; check --axes")
    if spare_pulses := whole.pulses % (whole.radar.frame_pulses or 1):
        log.warning("the pulses are no whole number of the device's frames", spare_pulses=spare_pulses)
    if whole.radar.phase_centers_m is None:
        log.warning(
            "the antennas' places are unknown, so there is no azimuth; set file.board or"
            " radar.phase_centers_m"
        )
    elif device.assumed_board and config.radar.phase_centers_m is None:
        log.info("taking this board's antennas; set file.board if it is another", board=device.assumed_board)
    if not (own_channels and device.inverted_channels):
        return recording
    if isinstance(recording, BareRecording):
        return structs.replace(recording, inverted=device.inverted_channels)
    return structs.replace(
        recording, inner=structs.replace(recording.inner, inverted=device.inverted_channels)
    )
