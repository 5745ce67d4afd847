"""Pulses that have arrived ahead of their turn."""

from bisect import bisect_right
from dataclasses import dataclass

from streamstap.model.arrays import AnyArray
from streamstap.model.pulses import PulseBlock


@dataclass(slots=True, eq=False)
class Segment:
    """Pulses ``start`` to ``stop`` of ``block``, which ``samples`` holds."""

    block: PulseBlock
    start: int
    stop: int
    samples: AnyArray

    def trim(self, start: int) -> int:
        """Let go of the pulses before ``start`` and return how many they were."""
        count = min(max(start, self.start), self.stop) - self.start
        if count:
            self.samples = self.samples[count:]
            self.start += count
        return count


class ReorderBuffer:
    """Disjoint segments in pulse order. Where two blocks hold the same pulse, the first to arrive wins."""

    def __init__(self) -> None:
        self.segments: list[Segment] = []
        self.pulses = 0

    def add(self, block: PulseBlock, start: int) -> list[Segment]:
        """Keep the pulses of ``block`` from ``start`` on that are not here yet, and return them."""
        first, stop = block.first_pulse, block.first_pulse + block.pulses
        index = bisect_right(self.segments, start, key=lambda segment: segment.stop)
        added = []
        while start < stop:
            following = self.segments[index] if index < len(self.segments) else None
            if following is not None and following.start <= start:
                start = following.stop
            else:
                end = stop if following is None else min(stop, following.start)
                added.append(Segment(block, start, end, block.samples[start - first : end - first]))
                self.segments.insert(index, added[-1])
                self.pulses += end - start
                start = end
            index += 1
        return added

    def put_back(self, segments: list[Segment]) -> None:
        """Take back segments that precede all those here."""
        self.segments[:0] = segments
        self.pulses += sum(segment.stop - segment.start for segment in segments)

    def pop(self) -> Segment:
        segment = self.segments.pop(0)
        self.pulses -= segment.stop - segment.start
        return segment
