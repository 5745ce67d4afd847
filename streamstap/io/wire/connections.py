"""The system's connections under a ZeroMQ socket, held open at the end until their data has been taken.

ZeroMQ calls a message sent once the system has it. Closing then can still lose it if the reader is behind:
over ipc, libzmq discards what it has not read when the peer hangs up, and over TCP the system gives up
on a closed connection that makes no progress. Only Linux says how much is left; elsewhere nothing is held.
"""

import os
import select
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import zmq

LOOK_EVERY_MS = 5  # the system gives no event for an emptied buffer


class Connections:
    """Descriptors of the connections that have subscribed. Numbers are reused, so the table stays small."""

    def __init__(self) -> None:
        self._inodes: dict[int, int] = {}

    def note(self, subscription: zmq.Frame) -> None:
        """Remember the connection that a subscription came by."""
        if sys.platform == "linux":
            with suppress(zmq.ZMQError, OSError):
                descriptor = int(subscription.get(zmq.SRCFD))
                if stat.S_ISSOCK((status := os.fstat(descriptor)).st_mode):
                    self._inodes[descriptor] = status.st_ino

    @contextmanager
    def held_until_empty(self, deadline_s: float) -> Iterator[None]:
        """Outlive the block that closes the socket, until all is taken or the monotonic deadline passes."""
        with ExitStack() as stack:
            held = []
            for descriptor, inode in self._inodes.items():
                with suppress(OSError):
                    copy = os.dup(descriptor)
                    stack.callback(os.close, copy)
                    if os.fstat(copy).st_ino == inode:  # or the number now belongs to something else
                        held.append(copy)
            yield
            for copy in held:
                _wait_until_empty(copy, deadline_s)


def _wait_until_empty(descriptor: int, deadline_s: float) -> None:
    import fcntl
    import termios

    broken = select.poll()
    broken.register(descriptor, select.POLLHUP | select.POLLERR)
    while time.monotonic() < deadline_s and any(fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4))):
        if broken.poll(LOOK_EVERY_MS):
            return
