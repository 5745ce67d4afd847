"""The one rule for every file that a command writes.

An output never replaces an input. It replaces another file only if that is empty, is an earlier output of the
same kind, or on ``--force``. It is written under another name, and takes its own only when it is whole.
"""

import os
import re
import secrets
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from streamstap.model.errors import InputError

EDGE_BYTES = 1 << 16

# Says whether a file, which exists and is not empty, is an earlier output of the same kind.
IsEarlier = Callable[[Path], bool]


def head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(EDGE_BYTES)


def is_stream(path: Path) -> bool:
    """Whether ``path`` is a pipe, a device or one of this program's own streams, all written in place."""
    own = re.match(r"/dev/(stdout$|stderr$|fd/)|/proc/self/fd/", str(path.absolute()))
    return bool(own) or path.is_fifo() or path.is_char_device()


def _target(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _same(one: Path, other: Path) -> bool:
    with suppress(OSError):
        return one.samefile(other)
    return _target(one) == _target(other)


def check_apart(outputs: Mapping[str, Path | None], inputs: Iterable[Path | str | None]) -> None:
    """Refuse outputs, named by their options, that are an input or each other under any name or link."""
    taken = [(Path(each), "an input of this command") for each in inputs if each is not None]
    for option, path in outputs.items():
        if path is None or path.is_fifo() or path.is_char_device():
            continue
        for other, what in taken:
            if _same(path, other):
                raise InputError(f"{option} would overwrite {other}, which is {what}; choose another name")
        taken.append((path, f"also written for {option}"))


def check_output(option: str, path: Path, is_earlier: IsEarlier, *, force: bool | None = None) -> None:
    """Refuse before any work what cannot or may not be written. ``force`` is None without such an option."""
    if is_stream(path):
        return
    target = _target(path)
    if target.is_dir():
        raise InputError(f"{path} is a folder; give {option} the name of a file")
    if not target.parent.is_dir():
        raise InputError(f"{option}: the folder {path.parent} does not exist; make it first")
    if os.path.lexists(target) and not target.is_file():
        raise InputError(f"{path} exists and is not an ordinary file; give {option} another name")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"{option} is {path}, but its folder cannot be written")
    if not target.exists() or force:
        return
    way_out = "move it" if force is None else "replace it with --force"
    if not os.access(target, os.W_OK):
        raise InputError(f"{path} is read-only; give {option} another name, or {way_out}")
    if target.stat().st_size and not is_earlier(target):
        raise InputError(
            f"{path} exists and this command did not write it; give {option} another name, or {way_out}"
        )


def draft_name(path: Path) -> Path:
    """Return an unused name beside the file that ``path`` leads to. No program takes it for that file."""
    target = _target(path)
    return target.with_name(f"{target.name[:50]}.{secrets.token_hex(4)}.partial")


def put_in_place(draft: Path, path: Path) -> None:
    target = _target(path)
    if target.exists():
        draft.chmod(target.stat().st_mode)
    draft.replace(target)


@contextmanager
def drafts() -> Iterator[Callable[[Path], Path]]:
    """Yield a function that says where to write an output. At the end all take their names, or none does."""
    begun: dict[Path, Path] = {}

    def draft_of(path: Path) -> Path:
        return path if is_stream(path) else begun.setdefault(path, draft_name(path))

    try:
        yield draft_of
        with _signals_held():
            for path, draft in begun.items():
                put_in_place(draft, path)
    except OSError as error:
        if isinstance(error, BrokenPipeError) or not begun:
            raise
        names = ", ".join(map(str, begun))
        raise InputError(f"cannot write {names}: {error.strerror or error}; nothing was replaced") from None
    finally:
        for draft in begun.values():
            draft.unlink(missing_ok=True)


def write_whole(path: Path, text: str) -> None:
    with drafts() as draft_of:
        draft_of(path).write_text(text, encoding="utf-8")


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off SIGINT and SIGTERM, so that files which belong together are not left half old and half new."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    received: list[int] = []
    handlers = {each: signal.signal(each, lambda number, _: received.append(number)) for each in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
