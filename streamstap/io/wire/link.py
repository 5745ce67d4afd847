"""A socket's connections, followed through ZeroMQ's monitor: who came, who went, and why.

Alone, libzmq hangs up in silence on a wrong socket type or an oversized frame, and never dials again.
"""

import logging
import math
import socket as sockets
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import structlog
import zmq
from zmq.utils.monitor import recv_monitor_message

from streamstap.io.wire import connections
from streamstap.io.wire.admission import Admission
from streamstap.io.wire.departures import Departures
from streamstap.io.wire.endpoints import Socket, attach, parse_endpoint
from streamstap.io.wire.greeting import wrong_peer
from streamstap.io.wire.keys import Keys

REDIAL_S, ASK_EVERY_S = 0.5, 1.0
# How often the connections are looked at: for their keep-alive, and while messages are on their way.
_IDLE_MS, _SENDING_MS = 500, 20

_OPENED = zmq.EVENT_CONNECTED | zmq.EVENT_ACCEPTED
_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_EVENTS = (
    _OPENED
    | _FAILED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_CONNECT_RETRIED
    | zmq.EVENT_MONITOR_STOPPED
)


@dataclass(slots=True)
class _Connection:
    handle: sockets.socket | None
    greeted: bool = False
    unsent_bytes: int = 0  # when last looked at


class Link:
    """Secures and attaches a socket that has a context to itself, and follows it until that ends.

    ``ended`` counts the connections that did not end well: in their ``handshake``; at a ``frame`` that was
    too large or broken; or with input ``unread``. Only Linux tells the last two.
    """

    def __init__(
        self,
        socket: Socket,
        endpoint: str,
        *,
        bind: bool,
        keys: Keys | None,
        departures: Departures | None = None,
    ) -> None:
        self._address, self._binds = parse_endpoint(endpoint, bind=bind)
        self.ended: Counter[str] = Counter(handshake=0, frame=0, unread=0)
        self.peers, self.met = 0, False  # those that have shaken hands, and whether any ever has
        self.wrong_peer: str | None = None
        self.name = self._address  # for messages
        self._type, self._departures = zmq.SocketType(int(socket.type)).name, departures
        # A stranger's failure at a bound port is not ours.
        self._admission = keys if isinstance(keys, Admission) and not self._binds else None
        self._connections: dict[int, _Connection] = {}
        self._failure: int | None = None
        self._redial_s, self._asked_s = math.inf, -math.inf
        if keys is not None:
            keys.secure(socket)
        # In a thread, because libzmq stops all traffic once too many events lie unread.
        monitor = socket.get_monitor_socket(_EVENTS)
        threading.Thread(target=self._watch, args=(monitor,), name="link", daemon=True).start()
        self.endpoint = attach(socket, endpoint, bind=bind)

    def redial(self, socket: Socket) -> None:
        """Dial again if libzmq has given up.

        Call it from the socket's thread, while nothing waits to be read.
        """
        if time.monotonic() >= self._redial_s:
            self._redial_s = math.inf
            with suppress(zmq.ZMQError):
                socket.disconnect(self._address)
            socket.connect(self._address)

    def _watch(self, monitor: Socket) -> None:
        try:
            with suppress(zmq.ContextTerminated):
                while self._turn(monitor):
                    pass
        finally:
            for connection in self._connections.values():
                if connection.handle is not None:
                    connection.handle.close()
            monitor.close(linger=0)

    def _turn(self, monitor: Socket) -> bool:
        departures = self._departures
        monitor.poll(_IDLE_MS if departures is None else _SENDING_MS)
        # libzmq tells of a lost connection before it discards that one's queue, so this order tells them
        # apart.
        gone = departures.look() if departures else 0
        if not monitor.poll(0):
            self._look(gone)
            return True
        message = recv_monitor_message(monitor)
        event, descriptor = message["event"], int(message["value"])
        if event & (_OPENED | zmq.EVENT_CONNECT_RETRIED):
            self._redial_s = math.inf
        if event & _OPENED:
            self._connections[descriptor] = _Connection(connections.copy_of(descriptor))
        elif event & _FAILED:
            self._failure = event
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._greet()
        elif event == zmq.EVENT_DISCONNECTED and descriptor in self._connections:
            self._part(self._connections.pop(descriptor))
        self.peers = sum(each.greeted for each in self._connections.values())
        return bool(event != zmq.EVENT_MONITOR_STOPPED)

    def _look(self, gone: int) -> None:
        for connection in self._connections.values():
            if (handle := connection.handle) is None:
                continue
            if self._departures is not None:
                connection.unsent_bytes = connections.unsent_bytes(handle)
            elif connections.peer_has_gone(handle):
                connections.stop_probing(handle)
        if self._departures is not None:
            unsent = max((each.unsent_bytes for each in self._connections.values()), default=0)
            self._departures.settle(gone, unsent if self.peers else None)

    def _greet(self) -> None:
        """The event does not say whose handshake it was.

        The newest's is likeliest: a silent peer's never ends.
        """
        waiting = [each for each in self._connections.values() if not each.greeted]
        for connection in waiting[-1:]:
            connection.greeted = self.met = True
        self.wrong_peer = None
        if self._admission is not None:
            self._admission.note(zmq.EVENT_HANDSHAKE_SUCCEEDED)

    def _part(self, connection: _Connection) -> None:
        failure, self._failure, handle = self._failure, None, connection.handle
        if failure is not None and connection.greeted:  # another's handshake was taken for its own
            self._greet()
        if failure is not None or not connection.greeted:
            self.ended["handshake"] += 1
        elif self._departures is not None:
            if handle is not None and handle.family != sockets.AF_UNIX:
                unsent = connections.unsent_bytes(handle)
            else:  # the count ends with the connection, and a reader that was reading may have had it all
                unsent = connection.unsent_bytes * self._departures.stalled
            self._departures.lose(unsent, whole_queue=self._binds)
        elif handle is not None and not connections.peer_has_gone(handle):
            self.ended["frame"] += 1
        elif handle is not None and connections.unread_bytes(handle):
            self.ended["unread"] += 1
        if handle is not None:
            handle.close()
        if not self._binds:
            if not connection.greeted:
                self._explain(failure)
            refused = self._admission is not None and self._admission.refusal is not None
            self._redial_s = math.inf if refused else time.monotonic() + REDIAL_S

    def _explain(self, failure: int | None) -> None:
        plain = failure in (None, zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL)
        if plain and time.monotonic() >= self._asked_s + ASK_EVERY_S:
            self._asked_s, told = time.monotonic(), self.wrong_peer
            self.wrong_peer = wrong_peer(self._address, self._type)
            if self.wrong_peer not in (None, told):
                _warn(f"{self.name} is the wrong kind of socket: {self.wrong_peer} Still trying.")
        if self._admission is not None and not (plain and self.wrong_peer):
            self._admission.note(failure or zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL)


def _warn(text: str) -> None:
    if structlog.is_configured():
        structlog.get_logger().warning("wrong socket type", error=text)
    else:  # in a user's program, where structlog would write to standard output
        logging.getLogger("streamstap").warning(text)
