"""The ``streamstap`` command: how errors, signals and closed pipes end the program."""

import atexit
import os
import signal
import sys
from contextlib import suppress
from typing import NoReturn

from streamstap.cli import stopping
from streamstap.model.errors import InputError

USER_MISTAKE = 2
LAST_WRITES_S = 2.0  # for a pipe that nobody reads


def main() -> NoReturn:
    """Run a command. A user's mistake ends it with one line and status 2; only our own bugs show a trace."""
    _fill_closed_streams()
    stopping.leave_on_signal(success=False)
    from streamstap.cli.commands import run_command
    from streamstap.io.logs import log_stream, printable

    sys.stderr = log = log_stream()
    status, cause = 1, None
    try:
        with stopping.interruptible():
            status = run_command()
            with suppress(BrokenPipeError):  # the work is done, whether or not its summary is read
                sys.stdout.flush()
    except stopping.Interrupted as interruption:
        status = 128 + interruption.number
    except KeyboardInterrupt:
        status = 128 + signal.SIGINT
    except BrokenPipeError:
        status = 0  # the reader has all that it wants, as with "| head"
    except InputError as error:
        status, cause = USER_MISTAKE, str(error)
    except OSError as error:
        status, cause = USER_MISTAKE, error.strerror or str(error)
        cause = f"{error.filename}: {cause}" if error.filename else cause
    except Exception:
        sys.excepthook(*sys.exc_info())
    stopping.keep_status(status)
    if cause is not None:
        print(f"streamstap: {printable(cause)}", file=log)
    log.drain(LAST_WRITES_S)
    _flush_output(status)
    sys.exit(status)


def _fill_closed_streams() -> None:
    """After ``>&-`` or ``2>&-``, the next file or socket to be opened would take that stream's place."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            # Read-only, so that a write to it still fails.
            if (descriptor := os.open(os.devnull, os.O_RDONLY)) != number:
                os.dup2(descriptor, number)
                os.close(descriptor)
            setattr(sys, name, os.fdopen(number, "w" if number else "r", closefd=False))


def _flush_output(status: int) -> None:
    """Leave nothing for Python's own last flush, which would complain and change the status, or hang."""
    if status:
        stopping.call_after(LAST_WRITES_S, lambda: os._exit(status))
        atexit.register(stopping.cancel_call)  # as Python ends, it drops the timer's handler
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
