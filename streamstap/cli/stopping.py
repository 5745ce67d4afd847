"""What a signal does: it interrupts finite work, and asks a command that runs until told to stop."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_REQUESTS = (signal.SIGINT, signal.SIGTERM)
_ENDINGS = (*_REQUESTS, *([signal.SIGHUP] if hasattr(signal, "SIGHUP") else []))
_RETRY_S = 0.05


class Interrupted(KeyboardInterrupt):
    """A signal came before the work was done."""

    def __init__(self, number: int) -> None:
        self.number = number


def _interrupt(number: int) -> None:
    raise Interrupted(number)


def _handle_endings(handle: Callable[[int], None]) -> None:
    for number in _ENDINGS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup, or in a script's background job
            signal.signal(number, lambda number, _: handle(number))


def call_after(seconds: float, call: Callable[[], None]) -> None:
    """Call from the main thread, even if that is waiting. It replaces an earlier call that is still due."""
    if hasattr(signal, "setitimer"):
        signal.signal(signal.SIGALRM, lambda *_: call())
        signal.setitimer(signal.ITIMER_REAL, seconds)


def cancel_call() -> None:
    if hasattr(signal, "setitimer"):
        signal.setitimer(signal.ITIMER_REAL, 0)


@contextmanager
def interruptible() -> Iterator[None]:
    """Make a signal raise ``Interrupted``, so that children are stopped and unfinished files removed."""
    received: list[int] = []

    def handle(number: int) -> None:
        received[:] = [number]
        _interrupt(number)

    def retry(unraisable: "sys.UnraisableHookArgs") -> None:
        # Python cannot raise from a finaliser, or from one of the compiler's callbacks.
        if isinstance(error := unraisable.exc_value, Interrupted):
            call_after(_RETRY_S, lambda: _interrupt(error.number))
        elif not received:
            sys.__unraisablehook__(unraisable)

    sys.unraisablehook = retry
    _handle_endings(handle)
    try:
        yield
    except Exception:
        if received:  # a library has turned it into an error of its own, or a child had the signal too
            raise Interrupted(received[0]) from None
        raise


def keep_status(status: int) -> None:
    """From now on a signal ends the program at once, with the status that it has earned."""
    _handle_endings(lambda _: os._exit(status))
    cancel_call()


def leave_on_signal(*, success: bool = True) -> None:
    """End at once on a signal, while nothing is in hand. No exception: the compiler could swallow it."""
    if success:
        for number in _REQUESTS:
            signal.signal(number, lambda *_: os._exit(0))
    else:
        _handle_endings(lambda number: os._exit(128 + number))


def stop_on_signal(stop: Callable[[], None], *, patience_s: float | None = None) -> None:
    """Make the first signal call ``stop``, which must take no lock, and a second end the process.

    A command that has not ended after ``patience_s`` is interrupted.
    """

    def handle(received: int, _: object) -> None:
        for number in _REQUESTS:
            signal.signal(number, signal.SIG_DFL)
        if patience_s is not None:
            call_after(patience_s, lambda: _interrupt(received))
        stop()

    for number in _REQUESTS:
        signal.signal(number, handle)


def until_reader_leaves(*, live: bool = True) -> suppress:
    """A live feed has no end of its own, so a reader that closes its pipe has had all that it wants."""
    return suppress(*[BrokenPipeError] * live)
