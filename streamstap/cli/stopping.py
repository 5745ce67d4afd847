"""SIGINT and SIGTERM as a request to stop, for commands that run until told to."""

import os
import signal
from collections.abc import Callable

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def leave_on_signal() -> None:
    """End with success on a signal, while nothing is in hand. No exception: the compiler could swallow it."""
    for number in _SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))


def stop_on_signal(stop: Callable[[], None]) -> None:
    """Make the first signal call ``stop``, which must take no lock, and a second end the process."""

    def handle(*_: object) -> None:
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        stop()

    for number in _SIGNALS:
        signal.signal(number, handle)
