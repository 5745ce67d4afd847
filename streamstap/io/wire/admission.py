"""A client's side of access: its keys, and why a node turned it away, which ZeroMQ alone never says."""

import threading
from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamstap.io.wire.endpoints import Socket, parse_endpoint
from streamstap.io.wire.exposure import check_exposure
from streamstap.io.wire.keys import ClientKeys, KeyFile
from streamstap.model.errors import InputError

# A node hangs up without a word on a client that has the wrong key for it, and often before its greeting when
# only one side has keys. But so does a port forwarder whose node is starting, so a client with less reason to
# suspect its keys tries for longer. libzmq dials every 0.1 to 0.2 s.
HANG_UPS_WITH_KEYS, HANG_UPS_WITHOUT, HANG_UPS_ONCE_ADMITTED = 15, 60, 400

_EVENTS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_MONITOR_STOPPED
)


class Admission:
    """Give it as ``keys=`` to one ``Inlet`` or ``Outlet`` at ``endpoint``, and ``check`` it while waiting."""

    def __init__(
        self,
        endpoint: str,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
        insecure: bool = False,
    ) -> None:
        self.keys = ClientKeys.load(key, server_key)
        check_exposure(endpoint, node=False, keyed=self.keys is not None, insecure=insecure)
        self._address, self._binds = parse_endpoint(endpoint, bind=False)
        self.refusal: str | None = None

    def secure(self, socket: Socket) -> None:
        if self.keys is not None:
            self.keys.secure(socket)
        if not self._binds:  # a stranger's failure at a bound port is not ours
            # In a thread, because libzmq stops all traffic once too many events lie unread.
            monitor = socket.get_monitor_socket(_EVENTS)
            threading.Thread(target=self._watch, args=(monitor,), name="handshakes", daemon=True).start()

    def check(self) -> None:
        """Raise InputError if the node has turned this client away."""
        if self.refusal is not None:
            raise InputError(f"the node at {self._address} {self.refusal}")

    def _watch(self, monitor: Socket) -> None:
        hang_ups, patience = 0, HANG_UPS_WITHOUT if self.keys is None else HANG_UPS_WITH_KEYS
        with suppress(zmq.ContextTerminated):
            while (event := recv_monitor_message(monitor)["event"]) != zmq.EVENT_MONITOR_STOPPED:
                if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                    self.refusal, hang_ups, patience = None, 0, HANG_UPS_ONCE_ADMITTED
                elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                    self.refusal = "does not allow this client's key; add its .key file to the node's --allow"
                elif event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
                    self.refusal = (
                        "needs keys; give --key and --server-key (key=, server_key=)"
                        if self.keys is None
                        else "does not use keys; start it with --key and --allow, or give this client none"
                    )
                elif (hang_ups := hang_ups + 1) >= patience:
                    cause = (
                        "it needs keys (--key and --server-key)"
                        if self.keys is None
                        else "--server-key is not its public key, or it does not use keys"
                    )
                    self.refusal = f"hangs up on every handshake: {cause}, or this is the wrong port"
        monitor.close(linger=0)
