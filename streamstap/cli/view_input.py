"""What ``view FILE`` reads: a recording, through the processing of ``process``, or a report file."""

import json
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from itertools import count
from pathlib import Path

import structlog

from streamstap.cli.process import Stream, open_streams, search_here
from streamstap.cli.unused_keys import warn_of_unused_keys
from streamstap.geometry.terrain_source import open_terrain
from streamstap.io.files.sigmf import is_sigmf
from streamstap.io.logs import printable
from streamstap.io.warning_log import WarningLog
from streamstap.io.wire.codec import MAX_NAME_CHARACTERS
from streamstap.io.wire.report_lines import CHUNK_BYTES, read_reports
from streamstap.model.config import Config
from streamstap.model.config_file import read_config
from streamstap.model.errors import InputError
from streamstap.service.tracking.tracker import Tracker
from streamstap.service.view.playback import Playback

LOGGED_LINES = 10  # of those that are no report; the rest are only counted
_JSON_OBJECT = re.compile(r'[\s\ufeff]*\{\s*"\w+"\s*:')

# Does what cannot be stopped part-way, and returns the rest of the reading, in short steps.
Reader = Callable[[], Iterator[None]]


def open_input(
    file: Path, config_file: Path | None, settings: list[str] | None, *, stream: str | None, axes: str | None
) -> tuple[Playback, Reader]:
    """Return an empty playback and what will fill it. Raises InputError for a file that does not open."""
    if len(stream or "") > MAX_NAME_CHARACTERS:
        raise InputError(f"--stream may have at most {MAX_NAME_CHARACTERS} characters")
    ids = count(1)  # one series for all streams, so that the numbers are those of ``track``
    name = printable(file.name or file.absolute().name)
    new_playback = partial(Playback, name, lambda: Tracker(ids=ids).step)
    if not _is_report_file(file):
        given = read_config(config_file, settings, axes=axes)
        (opened,) = open_streams([file], stream, given.config)
        open_terrain(given.config.terrain)
        warn_of_unused_keys("process", given, [(file, opened.recording.description)])
        playback = new_playback(has_maps=True)
        return playback, partial(_search, opened, given.config, playback)

    playback = new_playback(has_maps=False)
    steps = _add_reports(file, stream, playback)
    while not playback.cpis:
        next(steps)
    options = {"--config": config_file, "--set": settings, "--axes": axes}
    if unused := [option for option, value in options.items() if value]:
        structlog.get_logger().warning(
            "these settings are not used",
            keys=unused,
            reason=f"{name} holds reports; they apply to a recording",
        )
    return playback, lambda: steps


def _is_report_file(file: Path) -> bool:
    """Tell by the suffix, or else by a start in JSON. The only recording that starts so is SigMF."""
    if not file.is_file() or is_sigmf(file):
        return False
    with file.open("rb") as opened:
        head = opened.read(1024)
    if not head:
        raise InputError(f"{file} is empty; give a recording or a report file")
    text = head.decode(json.detect_encoding(head), errors="replace")
    return file.suffix.lower() in (".jsonl", ".ndjson") or _JSON_OBJECT.match(text) is not None


def _search(stream: Stream, config: Config, playback: Playback) -> Iterator[None]:
    steps = search_here([stream], config)

    def add_steps() -> Generator[None, None, None]:
        warnings, pulses = WarningLog(), 0
        with closing(steps):
            for step in steps:
                for report in step.reports:
                    warnings.note(report)
                    playback.add(report, step.processor.preview(report) if step.processor else None)
                if step.pulses:
                    pulses += step.pulses
                    playback.note_progress(pulses / stream.recording.description.pulses)
                yield

    return add_steps()


def _add_reports(file: Path, stream: str | None, playback: Playback) -> Iterator[None]:
    """Add at least one report, or raise InputError. Other lines are counted and passed over."""
    losses: list[dict[str, object]] = []
    other, logged = None, 0

    def lose(cause: str, **where: object) -> None:
        playback.malformed += 1
        if len(losses) < LOGGED_LINES:
            losses.append({"cause": cause, **where})

    def log_losses() -> None:
        nonlocal logged
        for loss in losses[logged:]:
            structlog.get_logger().warning("a report was not read", **loss)
        logged = len(losses)

    for report in read_reports(_chunks(file, playback), file.name, lose, skip_malformed=True):
        if stream in (None, report.stream):
            playback.add(report)
        else:
            other = report.stream
        if playback.cpis:  # no sooner, so that a refusal stays one line
            log_losses()
        yield
    if playback.cpis:
        log_losses()
    elif other is not None:
        raise InputError(f"{file.name} has no stream {stream!r}; it has {other[:80]!r}")
    else:
        cause = f" (line {losses[0]['line']}: {losses[0].get('error', 'it is cut short')})" if losses else ""
        raise InputError(
            f"{file.name} holds no report{cause};"
            " give a recording, or reports as process and listen write them"
        )


def _chunks(file: Path, playback: Playback) -> Iterator[bytes]:
    size = max(file.stat().st_size, 1)
    with file.open("rb") as opened:
        while chunk := opened.read(CHUNK_BYTES):
            yield chunk
            playback.note_progress(opened.tell() / size)
