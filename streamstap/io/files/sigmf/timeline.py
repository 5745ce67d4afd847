"""The captures of a plain SigMF recording as stretches of evenly spaced pulses, with the gaps between."""

from bisect import bisect_right
from dataclasses import dataclass, field
from typing import NamedTuple

import structlog

from streamstap.io.files.sigmf.clock import Clock
from streamstap.io.files.sigmf.framing import place_frames
from streamstap.io.files.sigmf.placement import place_segments
from streamstap.io.files.sigmf.segments import Segment
from streamstap.model.frames import pulse_time_s, seconds_between
from streamstap.model.pulses import Radar


@dataclass(slots=True)
class Stretch:
    """Frames with no break in time, though header bytes may lie between them in the file.

    ``position`` counts frames from the start of pulse 0, lost ones included, and ``time_ns`` is the time of
    the pulse that it falls in.
    """

    radar: Radar
    width: int
    position: int
    time_ns: int
    phases_deg: tuple[float, ...]
    calibration: bool
    frames: int = 0
    starts: list[int] = field(default_factory=list)  # of each span, in frames from ``position``
    offsets: list[int] = field(default_factory=list)  # of each span, in bytes

    @property
    def end(self) -> int:
        return self.position + self.frames

    @property
    def pulses(self) -> range:
        """The indices of the whole pulses."""
        return range(-(-self.position // self.width), self.end // self.width)

    def time_of(self, pulse: int) -> int:
        seconds = pulse_time_s(self.radar, pulse) - pulse_time_s(self.radar, self.position // self.width)
        return self.time_ns + round(seconds * 10**9)

    def spans(self, pulses: range, frame_bytes: int) -> list[tuple[int, int]]:
        """Return where those pulses lie, as (byte offset, frames)."""
        at, stop = (pulse * self.width - self.position for pulse in (pulses.start, pulses.stop))
        spans = []
        while at < stop:
            index = bisect_right(self.starts, at)
            end = min(stop, self.starts[index]) if index < len(self.starts) else stop
            spans.append((self.offsets[index - 1] + (at - self.starts[index - 1]) * frame_bytes, end - at))
            at = end
        return spans


class Timeline(NamedTuple):
    """``doubts`` gives each pulse at which a doubt begins or ends. ``dated``: the file has a time."""

    stretches: list[Stretch]
    doubts: list[tuple[int, str | None]]
    dated: bool

    def doubt_in(self, pulses: range) -> str | None:
        first, stop = (bisect_right(self.doubts, at, key=lambda it: it[0]) for at in (pulses[0], pulses[-1]))
        return next((text for _, text in self.doubts[max(first - 1, 0) : stop] if text), None)

    def echoes(self, name: str) -> list[Stretch]:
        """Return the stretches that hold a whole pulse of echoes, and log what the rest hold."""
        log = structlog.get_logger().bind(file=name)
        if calibration := sum(stretch.frames for stretch in self.stretches if stretch.calibration):
            log.warning("leaving out the captures marked spatial:calibration", samples=calibration)
        stretches = [stretch for stretch in self.stretches if not stretch.calibration]
        if spare := sum(stretch.frames - len(stretch.pulses) * stretch.width for stretch in stretches):
            log.warning(
                "leaving out samples that fill no whole pulse: the file is truncated, has breaks within"
                " pulses, or file.range_bins is wrong",
                samples=spare,
            )
        return [stretch for stretch in stretches if stretch.pulses]


def find_timeline(segments: list[Segment], clocks: list[Clock], start: int, start_time_ns: int) -> Timeline:
    """Lay out captures from the position ``start``. If none has a time, pulse 0 is at ``start_time_ns``."""
    stretches: list[Stretch] = []
    doubts: list[tuple[int, str | None]] = [(0, None)]
    dated, framed = False, segments[0].radar.frame_pulses is not None
    places = place_frames(segments, start) if framed else place_segments(segments, clocks, start)
    for segment, clock, (position, doubt) in zip(segments, clocks, places, strict=True):
        pulse, within = divmod(position, clock.width)
        last = stretches[-1] if stretches else None
        undated_ns = start_time_ns + round(1e9 * seconds_between(segment.radar, 0, pulse))
        time_ns = last.time_of(pulse) if last else undated_ns
        state = (segment.radar, segment.phases_deg, segment.calibration)
        continues = last and last.end == position and (last.radar, last.phases_deg, last.calibration) == state
        if segment.stamp:
            error_ns = segment.stamp.time_ns - round(within * clock.sample_ns) - time_ns
            if not dated:  # the first time also dates all that came before it
                for stretch in stretches:
                    stretch.time_ns += error_ns
                time_ns, dated = time_ns + error_ns, True
            elif abs(error_ns) >= segment.stamp.step_ns and not (continues and within):
                time_ns, continues = time_ns + error_ns, False
        if not continues:
            stretches.append(
                Stretch(
                    segment.radar, clock.width, position, time_ns, segment.phases_deg, segment.calibration
                )
            )
        stretches[-1].starts.append(stretches[-1].frames)
        stretches[-1].offsets.append(segment.offset)
        stretches[-1].frames += segment.frames
        if doubt != doubts[-1][1]:
            doubts.append((max(pulse, 0), doubt))
    return Timeline(stretches, doubts, dated)
