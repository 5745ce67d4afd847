"""The streams that a node knows, each with its own assembly and its own clutter state."""

from collections import deque
from typing import TYPE_CHECKING, NamedTuple

import structlog

from streamstap.config import CpiConfig
from streamstap.dsp.assembly import Assembler
from streamstap.dsp.cpi import Cpi
from streamstap.errors import InputError
from streamstap.node.ledger import Ledger
from streamstap.node.limits import Limits
from streamstap.pulses import PulseBlock

if TYPE_CHECKING:
    from streamstap.processor import StagedProcessor

_RESTART_HINT = {"hint": "a producer that starts again needs a new run name"}
_HINTS = {"old_run": _RESTART_HINT, "repeated": _RESTART_HINT}


class Job(NamedTuple):
    """A CPI or an outage, and the monotonic time at which the block with its last pulse arrived."""

    stream: "Stream"
    cpi: Cpi
    arrived_s: float


class Stream:
    """``processor`` belongs to the thread that searches, and all the rest to the one that receives."""

    def __init__(self, name: str, config: CpiConfig, ledger: Ledger) -> None:
        self.name = name
        self.processor: StagedProcessor | None = None
        self.assembler = Assembler(config)
        self.heard_s = 0.0  # when the next block was due, on the table's clock
        self._ledger = ledger
        self._counted = dict(self._fates())
        # (run, first pulse, stop, arrival) of each block that the assembler may still hold
        window = config.pulses if config.reorder_pulses is None else config.reorder_pulses
        self._arrivals: deque[tuple[str, int, int, float]] = deque(maxlen=2 * (config.pulses + window))

    def push(self, block: PulseBlock, arrived_s: float) -> list[Job]:
        cpis = self.assembler.push(block)
        self._arrivals.append((block.run, block.first_pulse, block.first_pulse + block.pulses, arrived_s))
        return self.jobs(cpis, arrived_s)

    def jobs(self, cpis: list[Cpi], now_s: float) -> list[Job]:
        """Account for a call to the assembler, and date the CPIs that it returned."""
        self._account()
        return [Job(self, cpi, self._arrival_s(cpi, now_s) if cpi.pieces else now_s) for cpi in cpis]

    def _arrival_s(self, cpi: Cpi, now_s: float) -> float:
        # Not simply now: a whole CPI may have waited behind a gap.
        last, arrivals = cpi.first_pulse + cpi.pulses - 1, self._arrivals
        while arrivals and (arrivals[0][0] != cpi.run or arrivals[0][2] <= last):
            arrivals.popleft()
        return next(
            (at for run, start, stop, at in arrivals if run == cpi.run and start <= last < stop), now_s
        )

    def _fates(self) -> list[tuple[str, int]]:
        counters = self.assembler.counters
        return [(fate, getattr(counters, fate)) for fate in counters.__dataclass_fields__]

    def _account(self) -> None:
        for fate, total in self._fates():
            if new := total - self._counted[fate]:
                self._counted[fate] = total
                if fate in ("received", "assembled"):
                    self._ledger.count("pulses", fate, new)
                else:
                    details = {"stream": self.name, "pulses": new, **_HINTS.get(fate, {})}
                    self._ledger.fault("pulses dropped", "pulses", fate, new, **details)


class StreamTable:
    """At most ``limits.streams`` streams by name.

    Silence is measured on a clock that stands still while the node itself holds its producers back.
    """

    def __init__(self, config: CpiConfig, limits: Limits, ledger: Ledger) -> None:
        self._config = config
        self._limits = limits
        self._ledger = ledger
        self._streams: dict[str, Stream] = {}
        self._paused_s = 0.0

    def paused(self, seconds: float) -> None:
        self._paused_s += seconds

    def push(self, block: PulseBlock, arrived_s: float) -> list[Job]:
        """Return the jobs that a block settles. A block that is refused is counted and logged."""
        stream = self._streams.get(block.stream)
        if stream is None and len(self._streams) >= self._limits.streams and not self._make_room(arrived_s):
            self._refuse(block, "streams", f"the node already serves its limit of {self._limits.streams}")
            return []
        stream = stream or Stream(block.stream, self._config, self._ledger)
        try:
            jobs = stream.push(block, arrived_s)
        except InputError as error:
            self._refuse(block, "channels", str(error))
            return []
        # A long block is followed by a long silence; the cap keeps an absurd PRF from holding a place.
        duration_s = min(block.pulses / block.radar.prf_hz, self._limits.idle_s)
        stream.heard_s = arrived_s - self._paused_s + duration_s
        if block.stream not in self._streams:
            self._streams[block.stream] = stream
            self._ledger.count("streams", "opened")
            structlog.get_logger().info(
                "new stream", stream=block.stream, channels=block.channels, range_bins=block.range_bins
            )
        return jobs

    def sweep(self, now_s: float) -> list[Job]:
        """Stop waiting for the missing blocks of quiet streams, and forget idle ones."""
        jobs = []
        for stream in list(self._streams.values()):
            silent_s = now_s - self._paused_s - stream.heard_s
            if silent_s >= self._limits.idle_s:
                jobs += stream.jobs(stream.assembler.finish(), now_s)
                self._forget(stream)
            elif silent_s >= self._limits.quiet_s:
                jobs += stream.jobs(stream.assembler.release(), now_s)
        return jobs

    def finish(self, now_s: float) -> list[Job]:
        streams = self._streams.values()
        return [job for stream in streams for job in stream.jobs(stream.assembler.finish(), now_s)]

    def _make_room(self, now_s: float) -> bool:
        """Forget the longest-silent stream, if one is quiet and holds no pulses."""
        empty = (stream for stream in self._streams.values() if not stream.assembler.pending_pulses)
        oldest = min(empty, key=lambda stream: stream.heard_s, default=None)
        if oldest is None or now_s - self._paused_s - oldest.heard_s < self._limits.quiet_s:
            return False
        self._forget(oldest)
        return True

    def _forget(self, stream: Stream) -> None:
        del self._streams[stream.name]
        self._ledger.count("streams", "forgotten")
        structlog.get_logger().info("idle stream forgotten", stream=stream.name)

    def _refuse(self, block: PulseBlock, cause: str, error: str) -> None:
        self._ledger.fault("block refused", "refused", cause, stream=block.stream, error=error)
