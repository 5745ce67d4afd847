"""The streams that a node knows: who is let in, and who is forgotten."""

from streamstap.ingest.assembly import check_channels
from streamstap.ingest.grid import grid_for
from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.pulses import PulseBlock
from streamstap.service.node.ledger import Ledger
from streamstap.service.node.limits import Limits, reserve_bytes
from streamstap.service.node.stream import Job, Stream


def _pause_s(block: PulseBlock) -> float:
    """Return how long a sound producer may be silent after a block: its length, in whole frames."""
    radar = block.radar
    if radar.frame_pulses is None or radar.frame_period_s is None:
        return block.pulses / radar.prf_hz
    return -(-block.pulses // radar.frame_pulses) * radar.frame_period_s


class StreamTable:
    """Streams by name, bounded in number and in the memory set aside for them.

    Silence is measured on a clock that stands still while the node itself holds its producers back.
    A stream whose blocks are all dropped counts as silent, so it starts afresh once it has been forgotten.
    Places and memory go to whoever comes first: a producer that keeps many streams going gets many.
    """

    def __init__(self, config: Config, limits: Limits, ledger: Ledger) -> None:
        self.reserved_bytes = 0
        self._config = config
        self._limits = limits
        self._ledger = ledger
        self._streams: dict[str, Stream] = {}
        self._paused_s = 0.0

    def streams(self) -> list[Stream]:
        """Safe from any thread."""
        return list(self._streams.copy().values())

    def paused(self, seconds: float) -> None:
        self._paused_s += seconds

    def push(self, block: PulseBlock, arrived_s: float) -> list[Job]:
        """Return the jobs that a block settles. A block that is refused is counted and logged."""
        try:
            check_channels(block)
        except InputError as error:
            self._refuse(block, "channels", str(error))
            return []
        stream, jobs = self._streams.get(block.stream), []
        # A reserve never shrinks: the larger buffers live on until a smaller CPI is searched.
        extra = max(0, reserve_bytes(self._config, block) - (stream.reserved_bytes if stream else 0))
        if stream is None or extra:
            leaving = self._room_for(block, extra, arrived_s)
            if leaving is None:
                return []
            jobs = [job for other in leaving for job in self._forget(other, "displaced", arrived_s)]
            stream = stream or self._open(block, arrived_s)
            stream.reserved_bytes += extra
            self.reserved_bytes += extra
        settled, useful = stream.push(block, arrived_s)
        # Blocks that are only dropped do not keep a stream alive, so that their producer gets a fresh start.
        if useful:
            # The cap keeps an absurd PRF from holding a place.
            stream.heard_s = arrived_s - self._paused_s + min(_pause_s(block), self._limits.idle_s)
        return jobs + settled

    def sweep(self, now_s: float) -> list[Job]:
        """Stop waiting for the missing blocks of quiet streams, and forget idle ones."""
        jobs = []
        for stream in self.streams():
            silent_s = self._silent_s(stream, now_s)
            if silent_s >= self._limits.idle_s:
                jobs += self._forget(stream, "idle", now_s)
            elif silent_s >= self._limits.quiet_s:
                jobs += stream.jobs(stream.assembler.release(), now_s)
                if stream.expected and stream.assembler.running:
                    self._ledger.note("stream went quiet", "feed", "quiet", stream=stream.name)
                elif stream.expected:
                    self._ledger.count("feed", "ended")
                stream.expected = False
        return jobs

    def finish(self, now_s: float) -> list[Job]:
        return [job for stream in self.streams() for job in stream.jobs(stream.assembler.finish(), now_s)]

    def _silent_s(self, stream: Stream, now_s: float) -> float:
        return now_s - self._paused_s - stream.heard_s

    def _room_for(self, block: PulseBlock, extra_bytes: int, now_s: float) -> list[Stream] | None:
        """Return the streams that must go for this block to fit, or refuse it and return None."""
        limits = self._limits
        places = len(self._streams) + (block.stream not in self._streams) - limits.streams
        lacking = self.reserved_bytes + extra_bytes - limits.stream_bytes
        leaving: list[Stream] = []
        if places > 0 or lacking > 0:
            for stream in self._dispensable(now_s):
                if stream.name != block.stream and (places > 0 or lacking > 0):
                    leaving.append(stream)
                    places, lacking = places - 1, lacking - stream.reserved_bytes
        if lacking > 0:
            error = (
                f"{block.array_channels} channels of {block.samples.shape[2]} samples in CPIs of"
                f" {grid_for(self._config, block.radar).pulses} pulses need {extra_bytes >> 20} MiB more,"
                " and"
                f" {(limits.stream_bytes - self.reserved_bytes) >> 20} MiB are free; raise --max-memory-mib"
            )
            self._refuse(block, "memory", error)
        elif places > 0:
            self._refuse(block, "streams", f"the node already serves {limits.streams}; raise --max-streams")
        else:
            return leaving
        return None

    def _dispensable(self, now_s: float) -> list[Stream]:
        """Return the silent streams, with those first that have ended or never made a CPI."""

        def working(stream: Stream) -> bool:
            return stream.assembler.running and stream.assembler.counters.assembled > 0

        limits = self._limits
        silent = [
            stream
            for stream in self._streams.values()
            if self._silent_s(stream, now_s) >= (limits.abandoned_s if working(stream) else limits.quiet_s)
        ]
        return sorted(silent, key=lambda stream: (working(stream), stream.heard_s))

    def _open(self, block: PulseBlock, now_s: float) -> Stream:
        stream = self._streams[block.stream] = Stream(block.stream, self._config, self._ledger)
        stream.heard_s = now_s - self._paused_s
        shape = {"channels": block.array_channels, "range_bins": block.range_bins}
        self._ledger.note("new stream", "streams", "opened", stream=block.stream, **shape)
        return stream

    def _forget(self, stream: Stream, cause: str, now_s: float) -> list[Job]:
        del self._streams[stream.name]
        self.reserved_bytes -= stream.reserved_bytes
        self._ledger.note("stream forgotten", "streams", cause, stream=stream.name, cause=cause)
        return stream.jobs(stream.assembler.finish(), now_s)

    def _refuse(self, block: PulseBlock, cause: str, error: str) -> None:
        self._ledger.count("pulses", "received", block.pulses)
        self._ledger.count("pulses", "refused", block.pulses)
        self._ledger.fault("block refused", "refused", cause, stream=block.stream, error=error)
