"""The captures of a plain SigMF recording as stretches of evenly spaced pulses, with the gaps between."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from fractions import Fraction

import structlog

from streamstap.io.files.sigmf.metadata import Capture, Dataset
from streamstap.model.errors import InputError
from streamstap.model.pulses import Radar

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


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
    frames: int = 0
    starts: list[int] = field(default_factory=list)  # of each span, in frames from ``position``
    offsets: list[int] = field(default_factory=list)  # of each span, in bytes

    @property
    def pulses(self) -> range:
        """The indices of the whole pulses."""
        return range(-(-self.position // self.width), (self.position + self.frames) // self.width)

    def time_of(self, pulse: int) -> int:
        return self.time_ns + round(
            (pulse - self.position // self.width) * 10**9 / Fraction(self.radar.prf_hz)
        )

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


def find_stretches(
    dataset: Dataset, width: int, radar_of: Callable[[Capture], Radar], start_time_ns: int
) -> list[Stretch]:
    """Return the stretches that hold a whole pulse of ``width`` samples, and warn of samples left over."""
    stretches: list[Stretch] = []
    previous, previous_frames, dated = Capture(), 0, False
    for capture, offset, frames in _extents(dataset):
        radar, stamp = radar_of(capture), _parse_time(dataset, capture.datetime)
        if not stretches:
            stretches.append(Stretch(radar, width, 0, stamp[0] if stamp else start_time_ns))
        else:
            last = stretches[-1]
            position = end = last.position + last.frames
            if capture.global_index is not None and previous.global_index is not None:
                step = capture.global_index - previous.global_index
                position += _lost_frames(step, previous_frames, last, dataset.metadata.whole.sample_rate_hz)
            elif stamp and dated:
                pulse_ns = 1e9 / last.radar.prf_hz
                late_ns = stamp[0] - last.time_of(end // width) - end % width / width * pulse_ns
                if late_ns >= max(stamp[1], pulse_ns / 2 if end % width == 0 else pulse_ns):
                    position = (
                        end // width + max(1, round(late_ns / pulse_ns + end % width / width))
                    ) * width
            time_ns = last.time_of(position // width)
            if stamp and position % width == 0 and abs(stamp[0] - time_ns) >= stamp[1]:
                time_ns = stamp[0]
            if position != end or radar != last.radar or time_ns != last.time_of(end // width):
                stretches.append(Stretch(radar, width, position, time_ns))
        stretches[-1].starts.append(stretches[-1].frames)
        stretches[-1].offsets.append(offset)
        stretches[-1].frames += frames
        previous, previous_frames, dated = capture, frames, dated or stamp is not None
    if spare := sum(stretch.frames - len(stretch.pulses) * width for stretch in stretches):
        structlog.get_logger().warning(
            "leaving out samples that fill no whole pulse: the file is truncated, has breaks within pulses,"
            " or file.range_bins is wrong",
            file=dataset.data_name,
            samples=spare,
        )
    return [stretch for stretch in stretches if stretch.pulses]


def _lost_frames(step: int, frames: int, last: Stretch, sample_rate_hz: float | None) -> int:
    """Return the frames missing after a capture of ``frames``, from the step in ``core:global_index``."""
    if step <= frames:
        return 0
    # A receiver that keeps only a gate of each pulse interval still counts the samples between the gates.
    interval = (sample_rate_hz or 0) / last.radar.prf_hz
    if interval >= last.width + 1 and frames % last.width == 0:
        pulses = round(step / interval)
        if abs(step - pulses * interval) <= 1 and pulses * last.width >= frames:
            return pulses * last.width - frames
    return step - frames


def _extents(dataset: Dataset) -> Iterator[tuple[Capture, int, int]]:
    """Yield each capture that has samples, with their byte offset and their number of frames."""
    whole = dataset.metadata.whole
    captures = dataset.metadata.captures or [Capture()]
    # The standard counts indices from core:offset, but many writers count from the file's start.
    origin = whole.offset if captures[0].sample_start >= whole.offset else 0
    headers = 0
    for capture, following in zip(captures, [*captures[1:], None], strict=True):
        headers += capture.header_bytes
        offset = headers + (capture.sample_start - origin) * dataset.frame_bytes
        frames = max(0, dataset.data_bytes - whole.trailing_bytes - offset) // dataset.frame_bytes
        if following is not None:
            if following.sample_start < capture.sample_start:
                raise InputError(f"the captures of {dataset.name} are not sorted by core:sample_start")
            if frames < following.sample_start - capture.sample_start and frames:
                structlog.get_logger().warning("the file is truncated", file=dataset.data_name)
            frames = min(frames, following.sample_start - capture.sample_start)
        if frames:
            yield capture, offset, frames


def _parse_time(dataset: Dataset, text: str | None) -> tuple[int, int] | None:
    """Return a time and the step of its last digit, in nanoseconds, which ``datetime`` cannot hold."""
    if text is None:
        return None
    fraction = re.search(r"[.,]([0-9]+)", text)
    digits = fraction[1][:9] if fraction else ""
    try:
        moment = datetime.fromisoformat((text.replace(fraction[0], "") if fraction else text).upper())
    except ValueError:
        raise InputError(
            f"{dataset.name} has core:datetime {text[:40]!r}; write it as 2027-01-15T08:00:00.000Z"
        ) from None
    seconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(seconds=1)
    return seconds * 10**9 + int(digits.ljust(9, "0")), 10 ** (9 - len(digits))
