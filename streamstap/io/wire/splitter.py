"""Blocks cut into shards and sent straight to a cluster's workers, which may move."""

import math
import threading
import time
from collections.abc import Callable, Iterable

import numpy as np
from msgspec import structs

from streamstap.ingest.cpi import Cpi, describe
from streamstap.io.wire.codec import PULSES, encode_block
from streamstap.io.wire.endpoints import POLL_MS
from streamstap.io.wire.keys import ClientKeys
from streamstap.io.wire.outlet import QUEUE_BLOCKS, QUEUE_BYTES, Outlet
from streamstap.io.wire.routes import Lane, Routes
from streamstap.model.config import Window
from streamstap.model.pulses import PulseBlock, Waveform
from streamstap.model.shards import cut


class Splitter:
    """``routes`` gives the newest routes, or None if there are none. It is called during every wait.

    A ``lossless`` splitter waits for each lane that has a worker, until ``given_up``.
    """

    def __init__(
        self,
        routes: Callable[[], Routes | None],
        keys: ClientKeys | None,
        *,
        lossless: bool,
        given_up: Callable[[], bool] = lambda: False,
    ) -> None:
        self._routes, self._keys, self._lossless, self._given_up = routes, keys, lossless, given_up
        self._outlets: dict[Lane, Outlet] = {}
        self._discarded = 0

    @property
    def discarded(self) -> int:
        """Blocks of which a shard was lost on its way.

        Lanes that lose at the same time lose the same ones.
        """
        return self._discarded + _most_discarded(self._outlets.values())

    def reach(self, timeout_s: float) -> bool:
        """Say whether every lane that has a worker subscribes in time."""
        deadline_s = time.monotonic() + timeout_s
        while True:
            self.follow()
            if all(outlet.subscribed(PULSES, wait=timeout_s > 0) for outlet in self._outlets.values()):
                return True
            if time.monotonic() >= deadline_s:
                return False

    def follow(self) -> Routes | None:
        """Connect to the lanes that are new, and let go of those that have gone."""
        routes = self._routes()
        lanes = set(filter(None, routes.lanes)) if routes else set()
        gone = [self._outlets.pop(lane) for lane in self._outlets.keys() - lanes]
        for outlet in gone:
            outlet.close(0)
        self._discarded += _most_discarded(gone)
        for lane in lanes - self._outlets.keys():
            keys = self._keys and ClientKeys(self._keys.public, self._keys.secret, (lane.key or "").encode())
            self._outlets[lane] = Outlet(
                lane.endpoint,
                bind=False,
                refuse_when_full=True,
                queue_messages=QUEUE_BLOCKS,
                queue_bytes=QUEUE_BYTES,
                keys=keys,
            )
        return routes

    def send(self, block: PulseBlock) -> bool:
        """Send a block's shards, and say whether all of them went."""
        bins = 1 if _goes_uncut(block) else block.range_bins
        while (routes := self.follow()) is not None:
            places = routes.places(block.stream, bins)
            if any(routes.lanes[place] for place in places) or not self._waits():
                break
            time.sleep(POLL_MS / 1000)  # with no worker at all, not even a report would show the loss
        if routes is None:
            return False
        if len(places) == 1:
            return self._send(next(iter(places)), block)
        block = _in_range(block, routes.window)
        sent = [self._send(place, cut(block, shard)) for place, shard in places.items()]
        return all(sent)

    def _waits(self) -> bool:
        return self._lossless and not self._given_up()

    def _send(self, place: int, block: PulseBlock) -> bool:
        frames, flags = encode_block(block), block.samples.flags
        copy = flags.writeable and flags.c_contiguous  # encoding has copied any other
        while (routes := self.follow()) and place < len(routes.lanes) and (lane := routes.lanes[place]):
            outlet, wait = self._outlets[lane], self._waits()
            if outlet.subscribed(PULSES, wait=wait) and outlet.send(frames, wait=wait, copy=copy):
                return True
            if not wait:
                break
        return False

    def close(self, linger_s: float | None) -> None:
        """Wait for the queues to be sent, at most ``linger_s``, but not for a lane that goes meanwhile."""
        self.follow()
        deadline_s = math.inf if linger_s is None else time.monotonic() + linger_s + 1
        closing = {
            lane: threading.Thread(target=outlet.close, args=(linger_s,), name="closing", daemon=True)
            for lane, outlet in self._outlets.items()
        }
        outlets, self._outlets = self._outlets, {}
        for thread in closing.values():
            thread.start()
        for lane, thread in closing.items():
            while thread.is_alive() and time.monotonic() < deadline_s:
                thread.join(POLL_MS / 1000)
                if (routes := self._routes()) is None or lane not in routes.lanes:
                    outlets[lane].departures.close(with_written=True)  # which ends that thread's wait
                    break
        self._discarded += _most_discarded(outlets.values())


def _most_discarded(outlets: Iterable[Outlet]) -> int:
    return max((outlet.departures.discarded for outlet in outlets), default=0)


def _as_cpi(block: PulseBlock) -> Cpi:
    return describe(block, block.first_pulse, block.pulses, sent_ns=None, pieces=(block.samples,))


def _goes_uncut(block: PulseBlock) -> bool:
    """Say whether range compression needs a whole CPI, as it does to remove a board's leakage."""
    if block.domain != "frequency":
        return False
    from streamstap.dsp.geometry import has_leakage  # imports Numba

    return has_leakage(_as_cpi(block))


def _in_range(block: PulseBlock, window: Window) -> PulseBlock:
    """Return the block compressed in range, which takes whole pulses."""
    if block.domain == "range":
        return block
    from streamstap.dsp.compression import compress  # imports SciPy

    samples = np.empty((0, block.channels, block.range_bins), np.complex64)
    if block.pulses:
        (samples,) = compress(_as_cpi(block), window)
    return structs.replace(block, samples=samples, domain="range", waveform=Waveform())
