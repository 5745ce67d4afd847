"""Logging: structlog on standard error, readable on a terminal and JSON lines elsewhere."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TextIO, cast

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

from streamstap.io.log_stream import LogStream


def printable(text: str) -> str:
    """Return ``text`` with line breaks and terminal control codes spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _spell_out_controls(_logger: WrappedLogger, _method: str, event: EventDict) -> EventDict:
    return {key: printable(value) if isinstance(value, str) else value for key, value in event.items()}


@cache
def log_stream() -> LogStream:
    """Return the one stream to standard error, whose failure must not end the program or block it."""
    return LogStream(2, getattr(sys.stderr, "encoding", None) or "utf-8", _lost_lines)


def _lost_lines(lines: int) -> str:
    event: Any = {"lines": lines, "event": "log lines were lost"}
    for processor in _processors():
        event = processor(None, "warning", event)
    return str(event)


def configure_logging(level: int = logging.INFO) -> None:
    """Send the log to standard error. Commands call this; the library never does."""
    # A command has made it sys.stderr, which a progress bar replaces while it shows. A Dask worker has not.
    stream = None if isinstance(sys.stderr, LogStream) else cast(TextIO, log_stream())
    structlog.configure(
        processors=_processors(),
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: structlog.WriteLogger(stream or sys.stderr),
    )


@contextmanager
def quiet_log() -> Iterator[None]:
    """Log only errors for a while."""
    before = structlog.get_config()["wrapper_class"]
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    try:
        yield
    finally:
        structlog.configure(wrapper_class=before)


def _processors() -> list[Processor]:
    processors: list[Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
    ]
    if os.isatty(2):
        processors += [
            structlog.processors.TimeStamper(fmt="%H:%M:%S", utc=False),
            _spell_out_controls,
            structlog.dev.ConsoleRenderer(sort_keys=False, exception_formatter=structlog.dev.plain_traceback),
        ]
    else:
        processors += [
            structlog.processors.TimeStamper(fmt="iso", utc=True),
            structlog.processors.format_exc_info,
            structlog.processors.JSONRenderer(),
        ]
    return processors
