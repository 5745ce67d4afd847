"""SIGINT and SIGTERM as a request to stop, for commands that run until told to."""

import signal
from collections.abc import Callable

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def end_at_once_on_signal() -> None:
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_DFL)


def stop_on_signal(stop: Callable[[], None]) -> None:
    """Make the first signal call ``stop``, which must take no lock, and a second end the process."""

    def handle(*_: object) -> None:
        end_at_once_on_signal()
        stop()

    for number in _SIGNALS:
        signal.signal(number, handle)
