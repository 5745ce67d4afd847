"""Reading the file that ``file.device_config`` names, and finding one beside a recording."""

import os
import re
from contextlib import suppress
from itertools import islice
from pathlib import Path

from streamstap.io.files.boards.antennas import board_named
from streamstap.io.files.boards.device import Device
from streamstap.io.files.boards.infineon import CONFIG_FILE, SAMPLES_FILE, infineon_device
from streamstap.io.files.boards.ti_cfg import ti_device
from streamstap.io.files.dca1000.parts import capture_stem
from streamstap.model.config import FileConfig
from streamstap.model.errors import InputError
from streamstap.model.typed_toml import MAX_FILE_BYTES, encoding_of

_MOST_CANDIDATES = 64
_SIGNS = {".cfg": "profilecfg|chirpcomncfg", ".json": "fmcw_|num_samples_per_chirp"}


def read_device(file: FileConfig) -> Device | None:
    """Return the device that ``file.device_config`` describes, which is told by its content."""
    if file.device_config is None:
        return None
    path, board = Path(file.device_config), None if file.board is None else board_named(file.board)
    text = _text(path)
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    return (infineon_device if is_json else ti_device)(path.name, text, board)


def device_configs_beside(path: Path, *, raw: bool) -> list[Path]:
    """Return the device configs that may be a recording's.

    One of its own name wins. Failing that, any ``.cfg`` may be that of a ``raw`` file, and ``config.json``
    that of Infineon's samples or of the folder's only ``.npy`` file.
    """
    try:
        beside = sorted(each for each in path.parent.iterdir() if each.suffix.lower() in (*_SIGNS, ".npy"))
    except OSError:
        return []
    stems = path.stem.lower(), capture_stem(path).lower()
    own = [each for each in beside if each.stem.lower() in stems]
    arrays = [each.name for each in beside if each.suffix.lower() == ".npy"]
    if raw:
        others = [each for each in beside if each.suffix.lower() == ".cfg"]
    else:
        is_infineon = path.name == SAMPLES_FILE or arrays == [path.name]
        others = [each for each in beside if each.name.lower() == CONFIG_FILE and is_infineon]
    return [*filter(_is_device_config, own)] or [*filter(_is_device_config, islice(others, _MOST_CANDIDATES))]


def _is_device_config(path: Path) -> bool:
    with suppress(InputError):
        sign = _SIGNS.get(path.suffix.lower())
        return bool(sign and path.is_file() and re.search(sign, _text(path), re.I))
    return False


def _text(path: Path) -> str:
    """Return a file's text with plain line ends. Comments may be in any code page."""
    if os.path.exists(path) and not path.is_file():  # noqa: PTH110 (it is read twice, so a pipe will not do)
        raise InputError(f"file.device_config is {path}, which is not a regular file")
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot read file.device_config, {path}: {getattr(error, 'strerror', error)}"
        ) from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is over 1 MB, so it is no TI .cfg or Infineon config.json; check file.device_config"
        )
    text = re.sub(r"\r+\n?", "\n", raw.decode(encoding_of(raw), errors="replace"))
    return re.sub("[\ufeff\u200b\x1a\0]", "", text).replace("\xa0", " ").replace("\u2212", "-")
