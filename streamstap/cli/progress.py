"""Progress through a recording, on standard error."""

import sys
import time
from collections.abc import Generator, Iterable
from contextlib import AbstractContextManager, closing
from typing import Protocol, TypeVar

import structlog

LOG_PERIOD_S = 5.0


class _HasPulses(Protocol):
    @property
    def pulses(self) -> int: ...


Block = TypeVar("Block", bound=_HasPulses)


def with_progress(
    blocks: Iterable[Block], total_pulses: int, *, bar: bool
) -> AbstractContextManager[Iterable[Block]]:
    """Pass ``blocks`` on, with a bar if one is wanted and there is a terminal, or else with log lines."""
    show = _with_bar if bar and sys.stderr.isatty() else _with_log
    return closing(show(blocks, total_pulses))  # so that an error takes the bar down before it is told


def _with_bar(blocks: Iterable[Block], total_pulses: int) -> Generator[Block, None, None]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("pulses", total=total_pulses)
        for block in blocks:
            yield block
            progress.advance(task, block.pulses)


def _with_log(blocks: Iterable[Block], total_pulses: int) -> Generator[Block, None, None]:
    pulses, due_s = 0, time.monotonic() + LOG_PERIOD_S
    for block in blocks:
        yield block
        pulses += block.pulses
        if time.monotonic() >= due_s:
            structlog.get_logger().info("progress", pulses=pulses, of=total_pulses)
            due_s = time.monotonic() + LOG_PERIOD_S
