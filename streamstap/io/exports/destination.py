"""The file that an export writes: an existing one is replaced only on request, and only by a finished one."""

import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import structlog

from streamstap.model.errors import InputError


@contextmanager
def open_destination(name: str, *, force: bool, worth_keeping: Callable[[], bool]) -> Iterator[BinaryIO]:
    """Open ``name``, or standard output for ``-``. An error removes a new file unless ``worth_keeping``."""
    if name == "-":
        yield sys.stdout.buffer
        return
    path = Path(name)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give --out the name of a file")
    if path.is_fifo() or path.is_char_device():
        with path.open("wb") as device:
            yield device
        return
    if path.exists() and not force:
        raise InputError(f"{path} exists; choose another name, or replace it with --force")
    draft = path = path.resolve()
    if path.exists():
        draft = path.with_name(f"{path.name}.{secrets.token_hex(4)}.partial")
    file = draft.open("xb")
    try:
        with file:
            yield file
    except BaseException:
        if worth_keeping():
            structlog.get_logger().warning("kept what was written before the error", file=str(draft))
        else:
            draft.unlink(missing_ok=True)
        raise
    if draft != path:
        draft.chmod(path.stat().st_mode)
        draft.replace(path)
