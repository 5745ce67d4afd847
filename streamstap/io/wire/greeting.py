"""Asking a peer for its socket type. libzmq hangs up on a wrong one, and does not say so."""

import socket
from contextlib import suppress

from streamstap.io.wire.endpoints import dial_ipc, ipc_path

# ZeroMQ RFC 23: signature, version 3.0, the NULL mechanism, and padding.
_GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(64, b"\0")
_PROPERTY = b"\x0bsocket-type\0\0\0"
_MOST_BYTES, _PATIENCE_S = 1024, 1.0

_SUITED = {"SUB": ("PUB", "XPUB"), "XPUB": ("SUB", "XSUB"), "PULL": ("PUSH",)}
_MEANINGS = {
    ("SUB", "SUB"): "It receives, as a node's input does; reports come from the node's --output.",
    ("XPUB", "XPUB"): "It sends, as a node's output does; pulses go to the node's --input.",
    ("SUB", "PUSH"): "For a GNU Radio PUSH sink, give --socket push.",
    ("PULL", "PUB"): "For a GNU Radio PUB sink, give --socket pub.",
}


def wrong_peer(address: str, own_type: str) -> str | None:
    """Return why the socket at an address cannot talk to one of ``own_type``, if its type is the cause."""
    peer = _socket_type(address)
    if peer is None or peer in _SUITED[own_type]:
        return None
    meaning = _MEANINGS.get((own_type, peer), "Check the address.")
    return f"it is a {peer} socket, where {' or '.join(_SUITED[own_type])} is needed. {meaning}"


def _socket_type(address: str) -> str | None:
    with suppress(OSError, ValueError), _dial(address) as connection:
        connection.sendall(_GREETING)
        heard = b""
        while len(heard) < _MOST_BYTES and (more := connection.recv(_MOST_BYTES)):
            heard += more
            value = heard.lower().partition(_PROPERTY)[2]
            if value and len(value) > value[0]:
                return name.upper() if (name := value[1 : 1 + value[0]].decode("ascii")).isalpha() else None
    return None


def _dial(address: str) -> socket.socket:
    if address.startswith("tcp://"):
        host, _, port = address.removeprefix("tcp://").rpartition(";")[2].rpartition(":")
        return socket.create_connection((host.strip("[]"), int(port)), _PATIENCE_S)
    return dial_ipc(ipc_path(address), _PATIENCE_S)
