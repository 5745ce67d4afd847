"""What the system knows of a connection under a ZeroMQ socket, and libzmq does not say. Linux only."""

import os
import select
import socket
import stat
import sys
from contextlib import suppress

KNOWN = sys.platform == "linux"


def copy_of(descriptor: int) -> socket.socket | None:
    """Return a handle that outlives libzmq's own. It keeps the connection open until it is closed."""
    with suppress(OSError):
        if KNOWN and stat.S_ISSOCK(os.fstat(descriptor).st_mode):
            return socket.socket(fileno=os.dup(descriptor))
    return None


def _queued_bytes(connection: socket.socket, request: str) -> int:
    import fcntl
    import termios

    try:
        return int.from_bytes(fcntl.ioctl(connection, getattr(termios, request), bytes(4)), sys.byteorder)
    except OSError:
        return 0


def unsent_bytes(connection: socket.socket) -> int:
    """Return what the peer has not acknowledged or, over ipc, not read."""
    return _queued_bytes(connection, "TIOCOUTQ")


def unread_bytes(connection: socket.socket) -> int:
    return _queued_bytes(connection, "FIONREAD")


def peer_has_gone(connection: socket.socket, wait_ms: int = 0) -> bool:
    watch = select.poll()
    watch.register(connection, select.POLLRDHUP)
    return bool(watch.poll(wait_ms))


def stop_probing(connection: socket.socket) -> None:
    """A peer that has closed answers a keep-alive with a reset, and libzmq then drops its unread input."""
    with suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 0)
