"""Recordings on disk: one module for each format, and ``open_recording`` to choose among them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from streamstap.io.files.array_files import is_channel_pattern, reader_by_content
from streamstap.io.files.cphd import open_cphd
from streamstap.io.files.gotcha import is_gotcha, open_gotcha
from streamstap.io.files.navigated import with_navigation
from streamstap.io.files.samples.misreading import FileKeys
from streamstap.io.files.sigmf import is_sigmf, open_sigmf, sigmf_keys
from streamstap.io.files.undescribed import in_folder, open_undescribed, undescribed_keys
from streamstap.io.recording import Recording
from streamstap.model.config import Config
from streamstap.model.errors import InputError


@contextmanager
def _in_one_line() -> Iterator[None]:
    """Escape what a terminal would act on, since messages quote names that come from the file."""
    try:
        yield
    except InputError as error:
        if str(error).isprintable():
            raise
        raise InputError("".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(error))) from None


@_in_one_line()
def open_recording(path: Path, config: Config) -> Recording:
    """Open a file by its content, or else by its suffix in any letter case.

    The config supplies what the file does not say.
    """
    path, config = in_folder(path, config)
    recording = _opener(path)(path, config)
    if config.file.navigation is not None:
        return with_navigation(recording, Path(config.file.navigation), config)
    if config.unplaced_platform is not None and recording.description.platform is None:
        raise InputError(
            "[platform] is incomplete; add platform.latitude_deg, longitude_deg, height_m and course_deg, or"
            " platform.position_ecef_m and velocity_ecef_mps, or give file.navigation"
        )
    return recording


@_in_one_line()
def suggested_file_keys(path: Path, config: Config) -> FileKeys:
    """Return the changes to ``[file]`` that the stored samples call for: none for a file that reads rightly.

    A value of None says to remove the key. This needs no ``[radar]``, and also serves an unsigned array that
    ``open_recording`` refuses. It raises InputError if the file's layout is still unknown.
    """
    path, config = in_folder(path, config)
    opener = _opener(path)
    if opener is open_sigmf:
        return sigmf_keys(path, config)
    return undescribed_keys(path, config) if opener is open_undescribed else {}


def _opener(path: Path) -> Callable[[Path, Config], Recording]:
    if is_sigmf(path):
        return open_sigmf
    if is_channel_pattern(path):
        return open_undescribed
    if not path.is_file():
        raise InputError(f"{path} {'is not a regular file' if path.exists() else 'does not exist'}")
    if is_gotcha(path):
        return open_gotcha
    return open_cphd if is_cphd(path) else open_undescribed


def is_cphd(path: Path) -> bool:
    """Say whether a file starts as CPHD does, or has that suffix and no other format's start."""
    with path.open("rb") as file:
        return file.read(5) == b"CPHD/" or (path.suffix.lower() == ".cphd" and not reader_by_content(path))
