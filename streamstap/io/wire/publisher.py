"""The producer's end: pulse blocks out."""

import math
import time
from typing import Self

from msgspec import structs

from streamstap.io.wire.admission import Admission
from streamstap.io.wire.codec import PULSES, encode_block, topic
from streamstap.io.wire.endpoints import DEFAULT_INPUT, parse_endpoint
from streamstap.io.wire.exposure import is_local
from streamstap.io.wire.keys import KeyFile
from streamstap.io.wire.outlet import QUEUE_BLOCKS, QUEUE_BYTES, Outlet
from streamstap.io.wire.routes import ROUTES, Routes, decode_routes
from streamstap.io.wire.splitter import Splitter
from streamstap.model.errors import InputError
from streamstap.model.pulses import PulseBlock

BRIEF_LINGER_S = 2.0
REACH_S = 5.0  # workers that have not answered by then are left to the node


class Publisher:
    """Send pulse blocks to a node. Use it from one thread, and close it, best through ``with``.

    It connects to ``endpoint``, or binds if that starts with ``@``. The first ``send`` waits until a node has
    subscribed. After that a ``lossless`` publisher waits whenever the node is behind or away; any other
    never waits. Ctrl-C interrupts every wait. ``dropped_blocks`` counts the blocks that could not be sent,
    and those that were on their way when a node went or the publisher closed. That is right to within one
    block. It cannot see what a node had received, and over ipc counts only for one that had stopped reading.

    Give the blocks a new ``run`` whenever ``first_pulse`` starts again, or the node drops them as repeats.

    For a node on a cluster, it cuts each block into shards and sends them straight to the workers.

    For a node with keys, ``key`` is this client's secret key file and ``server_key`` the node's public one.
    Being turned away raises InputError. Binding beyond loopback needs ``insecure``.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_INPUT,
        *,
        lossless: bool = True,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
        insecure: bool = False,
    ) -> None:
        self._admission = Admission(endpoint, key, server_key, insecure)
        self._outlet = Outlet(
            endpoint,
            bind=False,
            refuse_when_full=True,
            queue_messages=QUEUE_BLOCKS,
            queue_bytes=QUEUE_BYTES,
            keys=self._admission,
        )
        self._lossless = lossless
        self._started = False
        self.endpoint = self._outlet.endpoint
        self._dropped = 0
        self._splitter: Splitter | None = None
        # Anyone may subscribe at a bound port, and must not be able to send the samples elsewhere.
        self._may_split = not parse_endpoint(endpoint, bind=False)[1]

    @property
    def dropped_blocks(self) -> int:
        on_lanes = self._splitter.discarded if self._splitter else 0
        return self._dropped + self._outlet.departures.discarded + on_lanes

    @dropped_blocks.setter
    def dropped_blocks(self, count: int) -> None:
        self._dropped += count - self.dropped_blocks

    def wait(self, timeout_s: float | None = None, *, stream: str | None = None) -> bool:
        """Wait until a node subscribes (to ``stream``, if given), and say whether one did in time."""
        deadline = math.inf if timeout_s is None else time.monotonic() + timeout_s
        wanted = None if stream is None else topic(PULSES, stream)
        self._admission.check()  # a subscription outlives its connection
        while not self._outlet.subscribed(wanted, wait=time.monotonic() < deadline):
            self._admission.check()
            if time.monotonic() >= deadline:
                return False
        return True

    def send(self, block: PulseBlock) -> None:
        """Send a block, with the present time as its ``sent_ns``.

        Writeable samples are copied, so the array is the caller's again on return. Read-only samples are
        sent from where they lie, and the memory behind them must not change until ``close``.
        """
        if self._outlet.closed:
            raise InputError("this publisher is closed; make a new one")
        heard = self.wait(None if self._lossless or not self._started else 0, stream=block.stream)
        splitter = self._splitter_in_use()
        self._started = True
        if splitter is not None and block.shard is None:
            self._dropped += not splitter.send(structs.replace(block, sent_ns=time.time_ns()))
            return
        frames = encode_block(block, sent_ns=time.time_ns())
        copy = block.samples.flags.writeable
        if self._lossless:
            while not self._outlet.send(frames, wait=True, copy=copy):
                self.wait(stream=block.stream)
        elif not (heard and self._outlet.send(frames, wait=False, copy=copy)):
            self._dropped += 1

    def _routes(self) -> Routes | None:
        """Return a cluster node's routes, if they can be followed from here and as safely as to the node."""
        if self._admission.refusal is not None:
            return None
        subscription = self._outlet.newest_under(ROUTES, after=PULSES)
        if subscription is None or (routes := decode_routes(subscription)) is None:
            return None
        for lane in filter(None, routes.lanes):
            if (lane.key is None) != (self._admission.keys is None):
                return None
            if is_local(lane.endpoint) and not is_local(self.endpoint):
                return None
        return routes

    def _splitter_in_use(self) -> Splitter | None:
        wanted = self._may_split and self._routes() is not None
        if wanted and self._splitter is None:
            self._splitter = Splitter(self._routes, self._admission.keys, lossless=self._lossless)
            if self._lossless or not self._started:
                wanted = self._may_split = self._splitter.reach(REACH_S)
        if not wanted and self._splitter is not None:
            self._close_splitter(0)
        return self._splitter

    def _close_splitter(self, linger_s: float | None) -> None:
        splitter, self._splitter = self._splitter, None
        if splitter is not None:
            try:
                splitter.close(linger_s)
            finally:
                self._dropped += splitter.discarded

    def close(self, timeout_s: float | None = None) -> None:
        """Wait until all blocks have left: by default without limit if lossless, and otherwise for 2 s."""
        if self._admission.refusal is not None:
            timeout_s = 0
        linger_s = BRIEF_LINGER_S if timeout_s is None and not self._lossless else timeout_s
        try:
            self._close_splitter(linger_s)
        except BaseException:
            linger_s = 0
            raise
        finally:
            self._outlet.close(linger_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self.close(None if error_type is None else BRIEF_LINGER_S)
