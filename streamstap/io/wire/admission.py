"""A client's side of access: its keys, and why a node turned it away, which ZeroMQ alone never says."""

import zmq

from streamstap.io.wire.endpoints import Socket, parse_endpoint
from streamstap.io.wire.exposure import check_exposure
from streamstap.io.wire.keys import ClientKeys, KeyFile
from streamstap.model.errors import InputError

# A node hangs up without a word on a client that has the wrong key for it, and often before its greeting when
# only one side has keys. But so does a port forwarder whose node is starting, so a client with less reason to
# suspect its keys tries for longer. libzmq dials every 0.1 to 0.2 s.
HANG_UPS_WITH_KEYS, HANG_UPS_WITHOUT, HANG_UPS_ONCE_ADMITTED = 15, 60, 400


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
        self._address = parse_endpoint(endpoint, bind=False)[0]
        self.refusal: str | None = None
        self._hang_ups, self._patience = 0, HANG_UPS_WITHOUT if self.keys is None else HANG_UPS_WITH_KEYS

    def secure(self, socket: Socket) -> None:
        if self.keys is not None:
            self.keys.secure(socket)

    def check(self) -> None:
        """Raise InputError if the node has turned this client away."""
        if self.refusal is not None:
            raise InputError(f"the node at {self._address} {self.refusal}")

    def note(self, handshake: int) -> None:
        """Take the ZeroMQ event that ended a handshake which this client began."""
        if handshake == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.refusal, self._hang_ups, self._patience = None, 0, HANG_UPS_ONCE_ADMITTED
        elif handshake == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self.refusal = "does not allow this client's key; add its .key file to the node's --allow"
        elif handshake == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            self.refusal = (
                "needs keys; give --key and --server-key (key=, server_key=)"
                if self.keys is None
                else "does not use keys; start it with --key and --allow, or give this client none"
            )
        else:
            self._hang_ups += 1
            if self._hang_ups >= self._patience:
                cause = (
                    "it needs keys (--key and --server-key)"
                    if self.keys is None
                    else "--server-key is not its public key, or it does not use keys"
                )
                self.refusal = f"hangs up on every handshake: {cause}, or this is the wrong port"
