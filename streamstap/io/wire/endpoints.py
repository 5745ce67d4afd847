"""Endpoints as users write them, and sockets attached to them."""

import os
import re
import socket as sockets
import stat
from contextlib import suppress
from typing import Any

import zmq

from streamstap.model.errors import InputError

DEFAULT_INPUT = "tcp://127.0.0.1:5560"
DEFAULT_OUTPUT = "tcp://127.0.0.1:5561"

POLL_MS = 100  # no wait is longer, so that a request to stop is seen promptly
KEEPALIVE_S, KEEPALIVE_PROBES = 5, 3

Socket = zmq.Socket[Any]


def parse_endpoint(endpoint: str, *, bind: bool) -> tuple[str, bool]:
    """Return the address and whether to bind it. The prefixes ``@`` and ``>`` override ``bind``."""
    address = endpoint
    if endpoint.startswith(("@", ">")):
        address, bind = endpoint[1:], endpoint[0] == "@"
    if address.isprintable() and re.fullmatch(r"ipc://.+", address):
        return address, bind
    tcp = re.fullmatch(r"tcp://([!-~]+):(\*|[0-9]{1,5})", address)
    if tcp is None or (tcp[2] != "*" and int(tcp[2]) > 65535):
        raise InputError(f"{endpoint!r} is not an endpoint; write tcp://HOST:PORT or ipc://PATH")
    if not bind and (tcp[1] == "*" or tcp[2] == "*" or int(tcp[2]) == 0):
        raise InputError(f"cannot connect to {address}: name a host and a port, or put @ in front to bind")
    # libzmq resolves host names only when it connects.
    return f"tcp://127.0.0.1:{tcp[2]}" if bind and tcp[1] == "localhost" else address, bind


def attach(socket: Socket, endpoint: str, *, bind: bool) -> str:
    """Bind or connect ``socket`` and return the address, with the port that a wildcard was given."""
    address, bind = parse_endpoint(endpoint, bind=bind)
    socket.ipv6 = address.startswith("tcp://[")
    # A peer whose machine lost power never hangs up, and a reader would wait on that connection for ever.
    socket.tcp_keepalive, socket.tcp_keepalive_cnt = 1, KEEPALIVE_PROBES
    socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = KEEPALIVE_S
    try:
        if not bind:
            socket.connect(address)
            return address
        check_ipc_is_free(address)
        socket.bind(address)
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            raise _in_use(address) from None
        raise InputError(f"cannot {'bind' if bind else 'connect to'} {address}: {error.strerror}") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def _in_use(address: str) -> InputError:
    return InputError(f"{address} is already in use; stop what holds it or choose another")


def ipc_path(address: str) -> str:
    """Return the name that the system knows an ipc address by. A leading @ is Linux's abstract name space."""
    return re.sub("^@", "\0", address.removeprefix("ipc://"))


def dial_ipc(path: str, timeout_s: float | None) -> sockets.socket:
    connection = sockets.socket(sockets.AF_UNIX)
    try:
        connection.settimeout(timeout_s)
        connection.connect(path)
    except OSError:
        connection.close()
        raise
    return connection


def check_ipc_is_free(address: str) -> None:
    """Refuse to bind over anything but a dead socket: libzmq silently deletes whatever has the name."""
    if not address.startswith("ipc://") or not hasattr(sockets, "AF_UNIX"):
        return
    name = address.removeprefix("ipc://")
    with suppress(OSError):
        if not stat.S_ISSOCK(os.lstat(name).st_mode):
            raise InputError(
                f"{name} exists and is not a socket, and binding {address} would delete it; choose another"
                " path"
            )
    try:
        dial_ipc(ipc_path(address), 1.0).close()
    except (FileNotFoundError, ConnectionRefusedError):
        return
    except (BlockingIOError, TimeoutError, PermissionError):  # alive but busy, or another user's
        pass
    except OSError:  # binding will say why
        return
    raise _in_use(address)
