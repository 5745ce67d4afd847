"""CURVE keys on a socket: the node's, with its allow-list, and a client's.

Give one ``ServerKeys`` as ``keys=`` to both the node's ``Inlet`` and its ``Outlet``. Nothing needs closing.
"""

import os
import threading
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, Self

import zmq
from zmq.utils import z85

from streamstap.io.wire.certificates import read_allowed, read_public, read_secret
from streamstap.io.wire.endpoints import Socket
from streamstap.model.errors import InputError

KeyFile = str | os.PathLike[str]

_ZAP_ENDPOINT = "inproc://zeromq.zap.01"  # fixed by ZeroMQ RFC 27


class Keys(Protocol):
    def secure(self, socket: Socket) -> None:
        """Prepare a socket that has a context to itself, before it is bound or connected."""


class ServerKeys:
    """A node's key pair, and the public keys of the clients that may feed it and read from it.

    ``refused`` counts the handshakes of clients that are not on the list. A client with no key, or with the
    wrong key for the node, is turned away earlier by libzmq, and is not in that count.
    """

    def __init__(self, key: KeyFile | None, allow: Iterable[KeyFile], also: Iterable[bytes] = ()) -> None:
        """With no ``key``, a pair is made that is never stored. ``also`` are public keys in Z85."""
        self.public, self._secret = zmq.curve_keypair() if key is None else read_secret(Path(key))
        self.allowed = read_allowed(map(Path, allow)) | frozenset(also)
        self.refused = 0
        self._counting = threading.Lock()

    def secure(self, socket: Socket) -> None:
        """Make ``socket``, which must bind, admit only the allowed clients until its context ends."""
        # Bound before the socket is, because libzmq admits every key while no handler is there.
        handler = socket.context.socket(zmq.REP)
        handler.linger = 0
        handler.bind(_ZAP_ENDPOINT)
        threading.Thread(target=self._answer, args=(handler,), name="allow-list", daemon=True).start()
        socket.zap_domain = b"streamstap"
        socket.curve_publickey, socket.curve_secretkey = self.public, self._secret
        socket.curve_server = True

    def _answer(self, handler: Socket) -> None:
        # Not pyzmq's authenticator, which starts an event loop and must be stopped before its context.
        with suppress(zmq.ContextTerminated):
            while True:
                version, request, _, _, _, mechanism, *credentials = handler.recv_multipart()
                admitted = mechanism == b"CURVE" and z85.encode(credentials[0]) in self.allowed
                with self._counting:
                    self.refused += not admitted
                handler.send_multipart([version, request, b"200" if admitted else b"400", b"", b"", b""])
        handler.close()  # on no other error: a silent handler admits nobody, and a closed one everybody


@dataclass(frozen=True)
class ClientKeys:
    """A client's key pair, and the public key of the node that it trusts."""

    public: bytes
    secret: bytes = field(repr=False)
    server: bytes

    @classmethod
    def load(cls, key: KeyFile | None, server_key: KeyFile | None) -> Self | None:
        if key is None and server_key is None:
            return None
        if key is None or server_key is None:
            raise InputError(
                "a client needs both its own secret key (--key, key=) "
                "and the node's public key (--server-key, server_key=)"
            )
        return cls(*read_secret(Path(key)), read_public(Path(server_key)))

    def secure(self, socket: Socket) -> None:
        socket.curve_publickey, socket.curve_secretkey = self.public, self.secret
        socket.curve_serverkey = self.server
