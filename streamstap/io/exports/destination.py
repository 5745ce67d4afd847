"""The file that an export writes. An existing one is replaced only by a finished one."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import structlog

from streamstap.io.exports import geojson, kml
from streamstap.io.exports.records import COLUMNS
from streamstap.io.exports.track_records import TRACK_COLUMNS
from streamstap.io.output_files import draft_name, head_of, is_stream, put_in_place

_FIRST_COLUMNS = COLUMNS[: COLUMNS.index("simulated") + 1]  # all that the first release wrote
_FEATURE = rb'\n\{"type":"Feature","geometry":.*?,"properties":\{"time":[^,]*,"time_ns":"-?\d+","stream":'
# A packet's header, then a mission segment whose platform configuration is our name.
_MISSION = rb"30.{30}\x01.{29}streamstap"


def is_export(path: Path) -> bool:
    """Whether ``export`` wrote this file. Another program's file in the same format does not pass."""
    head = head_of(path)
    if head.startswith(geojson.OPENING):
        features = head.removeprefix(geojson.OPENING)
        return features in (b"", geojson.CLOSING) or bool(re.match(_FEATURE, features))
    columns = tuple(head.partition(b"\r\n")[0].decode(errors="replace").split(","))
    is_ours = len(columns) >= len(_FIRST_COLUMNS) and columns == COLUMNS[: len(columns)]
    return (
        is_ours
        or columns == TRACK_COLUMNS
        or head.startswith(kml.HEADING)
        or bool(re.match(_MISSION, head, re.S))
    )


@contextmanager
def open_destination(name: str, *, live: bool, worth_keeping: Callable[[], bool]) -> Iterator[BinaryIO]:
    """Open ``name``, or standard output for ``-``. An error removes a new file unless ``worth_keeping``.

    A new file of a ``live`` feed has its name at once, so that it can be read as it grows.
    """
    if name == "-":
        yield sys.stdout.buffer
        return
    path = Path(name)
    if is_stream(path):
        with path.open("ab") as device:
            yield device
        return
    in_place = live and not path.exists()
    draft = path.resolve() if in_place else draft_name(path)
    file = draft.open("xb")
    try:
        with file:
            yield file
        if not in_place:
            put_in_place(draft, path)
    except BaseException:
        if worth_keeping():
            structlog.get_logger().warning("kept what was written before the error", file=str(draft))
        else:
            draft.unlink(missing_ok=True)
        raise
