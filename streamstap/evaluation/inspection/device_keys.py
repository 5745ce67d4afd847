"""The ``[file]`` keys that the files around a board's recording supply, when the user has given none."""

from contextlib import suppress
from pathlib import Path

from msgspec import structs

from streamstap.io.files import open_recording
from streamstap.io.files.boards.device import with_device
from streamstap.io.files.boards.finding import read_device
from streamstap.io.files.dca1000.shape import capture_cube
from streamstap.io.files.sigmf import is_sigmf
from streamstap.io.files.undescribed import is_capture, unnamed_device_configs
from streamstap.io.logs import quiet_log
from streamstap.model.config import Config
from streamstap.model.errors import InputError

_LISTED = 6


def with_device_keys(path: Path, config: Config) -> Config:
    """Return the config with the device config beside ``path``, and with its board and lanes."""
    if not is_sigmf(path) and (beside := unnamed_device_configs(path, config)) and not _opens(path, config):
        if len(beside) > 1:
            names = ", ".join(each.name for each in beside[:_LISTED])
            raise InputError(
                f"several device configs lie beside {path.name} ({names}); choose with --set"
                " file.device_config=FILE"
            )
        config = _with(config, device_config=str(beside[0].absolute()))
    if (device := read_device(config.file)) is None:
        return config
    config = _with(config, device_config=str(Path(config.file.device_config or "").absolute()))
    if device.assumed_board and config.radar.phase_centers_m is None:
        config = _with(config, board=device.assumed_board)
    if config.file.layout is None and path.is_file() and is_capture(path, config.file, device):
        with quiet_log(), suppress(InputError):  # opening it says why
            cube = capture_cube(path, with_device(config, device, capture=True), device)
            config = _with(config, layout=cube.layout)
    return config


def _opens(path: Path, config: Config) -> bool:
    """Say whether a file describes itself."""
    with quiet_log(), suppress(InputError):
        return open_recording(path, config) is not None
    return False


def _with(config: Config, **keys: str) -> Config:
    return structs.replace(config, file=structs.replace(config.file, **keys))
