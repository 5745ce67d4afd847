"""Recordings on disk: one module for each format, and ``open_recording`` to choose among them."""

from collections.abc import Callable
from pathlib import Path

from streamstap.config import Config
from streamstap.errors import InputError
from streamstap.feeds.files.mat import open_mat
from streamstap.feeds.files.npy import open_npy
from streamstap.feeds.recording import Recording

READERS: dict[str, Callable[[Path, Config], Recording]] = {".npy": open_npy, ".mat": open_mat}


def open_recording(path: Path, config: Config) -> Recording:
    """Open a file by its suffix, in any letter case. The config supplies what the file does not say."""
    if not path.is_file():
        raise InputError(f"{path} {'is not a regular file' if path.exists() else 'does not exist'}")
    reader = READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"{path} is not of a kind that can be read; the kinds are {', '.join(READERS)}")
    return reader(path, config)
