"""A relay in front of an ipc socket, which keeps each connection open until libzmq has read all of it.

When a peer hangs up over ipc, a libzmq socket whose queue is full discards what it has not read.
"""

import socket
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

from streamstap.io.wire import connections
from streamstap.io.wire.endpoints import check_ipc_is_free, dial_ipc, ipc_path, parse_endpoint
from streamstap.model.errors import InputError

MOST_CONNECTIONS = 512
_CHUNK_BYTES, _LOOK_EVERY_MS = 1 << 18, 5
_MOST_PATH_BYTES = 107


class IpcRelay:
    """Peers see the address ``outer``. The ZeroMQ socket attaches to ``inner``, in a private folder."""

    @classmethod
    def before(cls, endpoint: str, *, bind: bool) -> "IpcRelay | None":
        """Return None where a relay is not needed, or there is no folder for its socket."""
        address, binds = parse_endpoint(endpoint, bind=bind)
        if not (connections.KNOWN and address.startswith("ipc://")) or address == "ipc://*":
            return None
        try:
            folder = tempfile.TemporaryDirectory(prefix="streamstap-", ignore_cleanup_errors=True)
        except OSError:
            return None
        if len(bytes(Path(folder.name, "in"))) > _MOST_PATH_BYTES:
            folder.cleanup()
            return None
        return cls(address, binds, folder)

    def __init__(self, address: str, binds: bool, folder: tempfile.TemporaryDirectory[str]) -> None:
        private, public = str(Path(folder.name, "in")), ipc_path(address)
        self.outer, self.inner = address, f"{'@' if binds else '>'}ipc://{private}"
        self._folder, self._binds, self._dialled = folder, binds, private if binds else public
        self._places, self._listener = threading.Semaphore(MOST_CONNECTIONS), socket.socket(socket.AF_UNIX)
        try:
            if binds:
                check_ipc_is_free(address)
                with suppress(OSError, ValueError):
                    Path(public).unlink()
            self._listener.bind(public if binds else private)
            self._listener.listen()
        except (OSError, InputError) as error:
            self.close()
            if isinstance(error, InputError):
                raise
            raise InputError(f"cannot bind {address}: {error.strerror or error}") from None
        threading.Thread(target=self._accept, name="ipc-relay", daemon=True).start()

    def close(self) -> None:
        """Close the ZeroMQ socket first, which ends every connection."""
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self._folder.cleanup()

    def _accept(self) -> None:
        with suppress(OSError):
            while self._places.acquire():
                threading.Thread(target=self._serve, args=(self._listener.accept()[0],), daemon=True).start()

    def _serve(self, accepted: socket.socket) -> None:
        with suppress(OSError), accepted, dial_ipc(self._dialled, None) as dialled:
            peer, inner = (accepted, dialled) if self._binds else (dialled, accepted)
            answers = threading.Thread(target=_answer, args=(inner, peer), daemon=True)
            answers.start()
            chunk = memoryview(bytearray(_CHUNK_BYTES))
            with suppress(OSError):
                while size := peer.recv_into(chunk):
                    inner.sendall(chunk[:size])
            while connections.unsent_bytes(inner) and not connections.peer_has_gone(inner, _LOOK_EVERY_MS):
                pass
            inner.shutdown(socket.SHUT_RDWR)
            answers.join()
        self._places.release()


def _answer(inner: socket.socket, peer: socket.socket) -> None:
    """Pass on the handshake and the subscriptions, and then libzmq's own hang-up."""
    with suppress(OSError):
        while data := inner.recv(_CHUNK_BYTES):
            with suppress(OSError):  # the peer has gone, but what it sent is still wanted
                peer.sendall(data)
    with suppress(OSError):
        peer.shutdown(socket.SHUT_RDWR)
