"""Blocks that each hold some of the channels, joined by pulse index. See docs/reference/messages.md."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from msgspec import structs

from streamstap.ingest.layout import SAME_GATE_BINS, alike, gate_offset
from streamstap.ingest.reorder import ReorderBuffer, Segment
from streamstap.model.arrays import AnyArray
from streamstap.model.errors import InputError
from streamstap.model.frames import pulse_time_s
from streamstap.model.pulses import PulseBlock, as_complex
from streamstap.model.warning_codes import MOST_WARNINGS, join_warnings

REMEMBERED = 256  # ended runs of channels, and spans given up: enough to tell why a straggler is dropped
_SEGMENT_BYTES = 1024  # roughly the objects around held samples, so that tiny blocks are bounded too


@dataclass(slots=True)
class JoinCounters:
    """``received`` is the sum of the others and ``Joiner.pending_pulses``.

    A pulse counts once however many channels bring it, and once more for each block that brings it in vain.
    """

    received: int = 0
    joined: int = 0
    incomplete: int = 0
    repeated: int = 0
    late: int = 0
    old_run: int = 0


class Joiner:
    """Turn one stream's blocks into blocks of all its channels, in pulse order, under one run.

    Pulses whose wait ends without every channel come out as a block that still has ``channel_indices``.
    A block that has none goes straight through.

    A channel may lead by ``wait_pulses`` (or two of the longest block, if that is more), and all together
    hold at most ``wait_bytes``. One that has skipped pulses is awaited for ``reorder_pulses`` of its own.

    The joined run has the name of channel 0's, or of the lowest channel heard if that one is missing at the
    start. A name that was used before gets a suffix. ``sent_ns`` is the latest of the channels'.
    """

    def __init__(self, wait_pulses: int, wait_bytes: int, *, reorder_pulses: int) -> None:
        self.counters = JoinCounters()
        self.runs_begun = 0
        self.reorder_pulses = reorder_pulses
        self._wait_pulses, self._wait_bytes = wait_pulses, wait_bytes
        self._ended: deque[tuple[int, str]] = deque(maxlen=REMEMBERED)
        self._names: deque[str] = deque(maxlen=REMEMBERED)
        self._reset()

    def _reset(self) -> None:
        self.name: str | None = None  # the joined run's, fixed when its first block leaves
        self.pending_bytes = 0
        self._channels: dict[int, _Channel] = {}
        self._any = ReorderBuffer()  # the pulses that any channel holds, without samples
        self._frontier = self._longest = 0
        self._missed: deque[tuple[int, int]] = deque(maxlen=REMEMBERED)
        self._latest: PulseBlock | None = None

    @property
    def running(self) -> bool:
        return bool(self._channels)

    @property
    def pending_pulses(self) -> int:
        return self._any.pulses

    def held_pulses(self, channel: int) -> int:
        return self._channels[channel].held.pulses if channel in self._channels else 0

    def uses(self, run: str) -> bool:
        return any(channel.run == run for channel in self._channels.values())

    def has_rival(self, block: PulseBlock) -> bool:
        """Whether another run now supplies one of this block's channels."""
        return bool(self._rivals(block))

    def push(self, block: PulseBlock) -> list[PulseBlock]:
        """Take a block and return those that it settles."""
        indices = block.channel_indices
        if indices is None:
            return [block]
        if any((index, block.run) in self._ended for index in indices):
            self.counters.received += block.pulses
            self.counters.old_run += block.pulses
            return []
        rivals = self._rivals(block)
        settled = [] if self._carries_on(block, rivals) else self.finish()
        self.runs_begun += not self._channels
        for index in indices:
            channel = self._channels.setdefault(index, _Channel(block.run, ReorderBuffer()))
            if channel.run != block.run:
                self._ended.append((index, channel.run))
                channel.run, channel.end = block.run, None
        self._hold(block, indices)
        settled += self._drain(force=False)
        ends = [channel.end for channel in self._channels.values()]
        if len(ends) >= block.array_channels and all(
            end is not None and end <= self._frontier for end in ends
        ):
            settled += self.finish()
        return settled

    def release(self) -> list[PulseBlock]:
        """Stop waiting, as when the stream has gone quiet."""
        if all(channel.end is not None for channel in self._channels.values()):
            return self.finish()
        return self._drain(force=True)

    def finish(self) -> list[PulseBlock]:
        """End the run of every channel, and return what is held and a ``last`` block of no pulses."""
        if (latest := self._latest) is None:
            return []
        settled = self._drain(force=True)
        stop = max(self._frontier, *(channel.end or 0 for channel in self._channels.values()))
        empty = np.empty((0, latest.array_channels, latest.samples.shape[2]), np.complex64)
        settled.append(structs.replace(self._block(latest, min(stop, 2**62), empty, None), last=True))
        lowest = self._channels[min(self._channels)]
        for index in {*range(latest.array_channels), *self._channels}:
            self._ended.append((index, self._channels.get(index, lowest).run))
        self._reset()
        return settled

    def rewind(self) -> list[PulseBlock]:
        """Return what is held, and let the same runs go on from any pulse."""
        settled, name = self._drain(force=True), self.name
        self._reset()
        self.name = name
        return settled

    def _rivals(self, block: PulseBlock) -> list["_Channel"]:
        known = (self._channels.get(index) for index in block.channel_indices or ())
        return [channel for channel in known if channel and channel.run != block.run]

    def _carries_on(self, block: PulseBlock, rivals: list["_Channel"]) -> bool:
        """Whether a block belongs to this joined run: one producer may come back if it has kept the count."""
        indices = block.channel_indices or ()
        others = {channel.run for index, channel in self._channels.items() if index not in indices}
        return all(others and each.run not in others and each.newest <= block.first_pulse for each in rivals)

    def _hold(self, block: PulseBlock, indices: tuple[int, ...]) -> None:
        first, stop = block.first_pulse, block.first_pulse + block.pulses
        start = min(max(first, self._frontier), stop)
        header = self._latest = structs.replace(block, samples=block.samples[:0].copy())
        self._longest = max(self._longest, block.pulses)
        useful = 0
        for column, index in enumerate(indices):
            channel = self._channels[index]
            channel.newest = max(channel.newest, stop)
            channel.end = stop if block.last else channel.end
            added = channel.held.add(block, start)
            new = sum(segment.stop - segment.start for segment in added)
            useful = max(useful, new)
            for segment in added:
                samples = segment.samples[:, column]
                # The caller may fill the array again, and a view of a part would keep the whole in memory.
                if samples.flags.writeable or new < block.pulses:
                    samples = samples.copy()
                segment.block, segment.samples = header, samples
                self.pending_bytes += samples.nbytes + _SEGMENT_BYTES
        for segment in self._any.add(block, start):
            segment.block, segment.samples = header, np.empty((len(segment.samples), 0))
            self.counters.received += segment.stop - segment.start
        late = (
            sum(max(0, min(start, high) - max(first, low)) for low, high in self._missed)
            if start > first
            else 0
        )
        self.counters.received += block.pulses - useful
        self.counters.late += late
        self.counters.repeated += block.pulses - useful - late

    def _drain(self, *, force: bool) -> list[PulseBlock]:
        settled = []
        while self._any.segments:
            front = self._any.segments[0]
            start, total = front.start, front.block.array_channels
            heads = {
                i: each.held.segments[0] for i, each in sorted(self._channels.items()) if each.held.pulses
            }
            here = {index: head for index, head in heads.items() if head.start == start}
            awaited = [index for index in range(total) if index not in here or start > self._frontier]
            if not force and not self._over_limit() and not all(map(self._has_passed, awaited)):
                break
            stop = min(front.stop, *(head.stop if i in here else head.start for i, head in heads.items()))
            block = self._merge(here, start, stop)
            settled.append(block)
            if block.channel_indices is None:
                self.counters.joined += stop - start
                self._miss(self._frontier, start)
            else:
                self.counters.incomplete += stop - start
                self._miss(self._frontier, stop)
            for index, head in here.items():
                self.pending_bytes -= head.samples[: stop - start].nbytes + _SEGMENT_BYTES * (
                    head.stop == stop
                )
                _consume(self._channels[index].held, stop)
            _consume(self._any, stop)
            self._frontier = stop
        return settled

    def _over_limit(self) -> bool:
        lead = max(channel.held.pulses for channel in self._channels.values())
        return lead > max(self._wait_pulses, 2 * self._longest) or self.pending_bytes > self._wait_bytes

    def _has_passed(self, index: int) -> bool:
        """Whether it is no use waiting for this channel's pulse at the frontier."""
        channel = self._channels.get(index)
        if channel is None:
            return False
        return channel.held.pulses > self.reorder_pulses or (
            channel.end is not None and channel.end <= self._frontier
        )

    def _miss(self, start: int, stop: int) -> None:
        if start < stop:
            joins_on = self._missed and self._missed[-1][1] == start
            self._missed.append((self._missed.pop()[0] if joins_on else start, stop))

    def _merge(self, here: dict[int, Segment], start: int, stop: int) -> PulseBlock:
        """Return these pulses of every channel that agrees with the lowest on what the samples are."""
        header = next(iter(here.values())).block
        parts = {
            index: head
            for index, head in here.items()
            if alike(header, head.block, max(self.reorder_pulses, stop - start))
            and abs(gate_offset(head.block, header)) <= SAME_GATE_BINS
        }
        columns = [head.samples[: stop - start, None] for head in parts.values()]
        if len({column.dtype for column in columns}) > 1:
            columns = [as_complex(column) for column in columns]
        samples = np.concatenate(columns, axis=1)
        samples.flags.writeable = False
        block = self._block(
            header, start, samples, None if len(parts) == header.array_channels else (*parts,)
        )
        sent = [head.block.sent_ns for head in parts.values() if head.block.sent_ns is not None]
        warnings = join_warnings(each for head in parts.values() for each in head.block.warnings)
        return structs.replace(block, sent_ns=max(sent, default=None), warnings=warnings[:MOST_WARNINGS])

    def _block(
        self, header: PulseBlock, first: int, samples: AnyArray, indices: tuple[int, ...] | None
    ) -> PulseBlock:
        if self.name is None:
            name = self._channels[min(self._channels)].run
            self.name = f"{name[:200]}+{self.runs_begun}" if name in self._names else name
            self._names.append(self.name)
        seconds = pulse_time_s(header.radar, first) - pulse_time_s(header.radar, header.first_pulse)
        platform, reference = None, header.reference
        with suppress(InputError):  # after an absurdly long time, the position is unknown
            platform = header.platform and header.platform.after(float(seconds))
        with suppress(InputError):
            reference = reference and reference.after(float(seconds))
        return structs.replace(
            header,
            samples=samples,
            run=self.name,
            first_pulse=first,
            time_ns=min(max(header.time_ns + round(seconds * 10**9), -(2**63)), 2**63 - 1),
            platform=platform,
            reference=reference,
            navigation=header.navigation if platform else None,
            last=False,
            channel_indices=indices,
            total_channels=None if indices is None else header.total_channels,
        )


@dataclass(slots=True)
class _Channel:
    run: str
    held: ReorderBuffer
    newest: int = 0  # one past the highest pulse received
    end: int | None = None  # one past its last pulse, once that is known


def _consume(buffer: ReorderBuffer, stop: int) -> None:
    """Let go of the first segment's pulses before ``stop``."""
    segment = buffer.pop()
    segment.trim(stop)
    if segment.start < segment.stop:
        buffer.put_back([segment])
