"""Telling the user that kernels are being compiled, for as long as they are."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import structlog
from numba.core import event

PERIOD_S = 4.0


class _Functions(event.Listener):
    """Counts the functions that are compiled. One that is loaded from the cache makes no event."""

    started = 0

    def on_start(self, _: object) -> None:
        self.started += 1

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def compile_progress() -> Iterator[None]:
    functions, ended, started_s = _Functions(), threading.Event(), time.monotonic()

    def tell() -> None:
        while not ended.wait(PERIOD_S):
            if functions.started:
                seconds = round(time.monotonic() - started_s)
                structlog.get_logger().info(
                    "compiling kernels",
                    functions=functions.started,
                    seconds=seconds,
                    expect="about a minute, once",
                )

    threading.Thread(target=tell, daemon=True).start()
    try:
        with event.install_listener("numba:compile", functions):
            yield
    finally:
        ended.set()
