"""A capture that goes on in several files, as one run of bytes.

``NAME_Raw_0.bin``, ``NAME_Raw_1.bin`` and so on are always joined. Other numbered files may be separate
captures. They are joined only if the first ends within a frame, and either is about 1 GB long or makes whole
frames with the rest.
"""

import re
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import IO, NamedTuple

import structlog

from streamstap.model.errors import InputError

# The card's own names have "Raw" before the number. People number separate captures too.
_NUMBERED = re.compile(r"(?P<stem>.*?)(?P<raw>[_-]?raw)?(?P<gap>[_-]?)(?P<number>[0-9]{1,6})", re.I | re.S)
_SPLIT_BYTES = 10**9  # the card's tools start a new file near 1 GB


class Part(NamedTuple):
    """``size`` bytes from ``offset`` in a file. ``unpacked`` is a temporary file that stands in for it."""

    path: Path
    offset: int
    size: int
    unpacked: IO[bytes] | None = None


class JoinedBytes(NamedTuple):
    parts: tuple[Part, ...]

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    def read(self, start: int, stop: int) -> bytes:
        """Return those bytes, or as many as there are."""
        return b"".join(self._pieces(start, stop))

    def _pieces(self, start: int, stop: int) -> Iterator[bytes]:
        for part in self.parts:
            first, count = max(start, 0), min(stop, part.size) - max(start, 0)
            start, stop = start - part.size, stop - part.size
            if count <= 0:
                continue
            try:
                with nullcontext(part.unpacked) if part.unpacked else part.path.open("rb") as file:
                    file.seek(part.offset + first)
                    piece = file.read(count)
            except OSError as error:
                raise InputError(f"cannot read {part.path}: {error.strerror}") from None
            if len(piece) < count:
                raise InputError(f"{part.path} became shorter while it was being read")
            yield piece


def capture_stem(path: Path) -> str:
    """Return the name that the parts of a split capture share."""
    match = _NUMBERED.fullmatch(path.stem)
    return match["stem"] if match and match["raw"] else path.stem


def one_part_each(paths: list[Path]) -> list[Path]:
    """Keep one part of each split capture, since that opens the whole. A shell's pattern lists them all."""
    first: dict[tuple[Path, str, str], Path] = {}
    return [
        path
        for path in paths
        if capture_stem(path) == path.stem
        or path.suffix.lower() != ".bin"
        or first.setdefault((path.parent, capture_stem(path), path.suffix), path) is path
    ]


def joined_parts(path: Path, header_bytes: int, frame_bytes: int) -> JoinedBytes:
    """Return the whole capture of which ``path`` is any part, less ``header_bytes`` at its start."""
    paths = _series(path, frame_bytes)
    if len(paths) > 1:
        structlog.get_logger().info("joining the capture's files", first=paths[0].name, files=len(paths))
    offsets = [header_bytes, *[0] * (len(paths) - 1)]
    return JoinedBytes(
        tuple(Part(one, at, max(one.stat().st_size - at, 0)) for one, at in zip(paths, offsets, strict=True))
    )


def _series(path: Path, frame_bytes: int) -> list[Path]:
    if not (own := _NUMBERED.fullmatch(path.stem)):
        return [path]
    numbered = {int(own["number"]): path}
    for other in sorted(path.parent.iterdir()):
        match = _NUMBERED.fullmatch(other.stem)
        if match and _name(match, other) == _name(own, path) and other.is_file():
            numbered.setdefault(int(match["number"]), other)
    paths = [numbered[number] for number in sorted(numbered)]
    missing = next((number for number in range(max(numbered)) if number not in numbered), None)
    if not own["raw"] and (0 not in numbered or not _looks_split(paths, frame_bytes)):
        if 0 in numbered and len(paths) > 1:
            structlog.get_logger().warning(
                "reading this file alone; to join numbered files, name them NAME_Raw_0.bin and so on",
                file=path.name,
            )
        return [path]
    if missing is not None:
        name = f"{path.stem[: own.start('number')]}{missing}{path.suffix}"
        raise InputError(
            f"{name} is missing from the split capture, so the frames after it cannot be found; put it beside"
            f" {path.name}, or move the later parts away, or rename a file that is a whole capture"
        )
    return paths


def _name(match: re.Match[str], path: Path) -> tuple[str, str, str]:
    return match["stem"], f"{match['raw'] or ''}{match['gap']}".lower(), path.suffix.lower()


def _looks_split(paths: list[Path], frame_bytes: int) -> bool:
    """Say whether files were cut at the usual size, or make whole frames only when they are joined."""
    sizes = [path.stat().st_size for path in paths]
    if len(sizes) > 1 and _SPLIT_BYTES <= sizes[0] <= 2**30 and sizes[0] % frame_bytes:
        return True
    return bool(sizes[0] % frame_bytes) and not sum(sizes) % frame_bytes
