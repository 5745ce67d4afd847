"""The captures of a plain SigMF recording: where their samples lie, and what each says of them."""

from collections.abc import Callable
from typing import NamedTuple

import structlog

from streamstap.io.files.sigmf.dates import Stamp, read_stamps
from streamstap.io.files.sigmf.metadata import Capture, Dataset
from streamstap.model.errors import InputError
from streamstap.model.pulses import Radar


class Segment(NamedTuple):
    """A capture that has samples, ``frames`` of them from byte ``offset``.

    ``start`` is its first frame's index in a recording that may be split over files. ``global_index`` is that
    in the receiver's stream, if it is stated. ``phases_deg`` is the phase offset of each channel.
    """

    number: int
    offset: int
    frames: int
    start: int
    global_index: int | None
    stamp: Stamp | None
    radar: Radar
    phases_deg: tuple[float, ...]
    calibration: bool

    @property
    def stream_index(self) -> int:
        return self.start if self.global_index is None else self.global_index


def find_segments(dataset: Dataset, radar_of: Callable[[Capture], Radar]) -> list[Segment]:
    whole = dataset.metadata.whole
    captures = dataset.metadata.captures or [Capture()]
    stamps = read_stamps(dataset.name, [capture.datetime for capture in captures])
    origin = _origin(dataset)
    # A file of nothing but calibration can only have been opened to see that.
    has_echoes = any(capture.calibration is None for capture in captures)
    segments, headers = [], 0
    for number, (capture, following) in enumerate(zip(captures, [*captures[1:], None], strict=True)):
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
            segments.append(
                Segment(
                    number=number,
                    offset=offset,
                    frames=frames,
                    start=capture.sample_start - origin + whole.offset,
                    global_index=capture.global_index,
                    stamp=stamps[number],
                    radar=radar_of(capture),
                    phases_deg=_phases_deg(dataset, capture),
                    calibration=has_echoes and capture.calibration is not None,
                )
            )
    return segments


def sample_bytes(dataset: Dataset) -> list[range]:
    """Return the spans between the dataset's header bytes and trailing bytes."""
    captures = dataset.metadata.captures or [Capture()]
    starts, stops, headers = [], [], 0
    for number, capture in enumerate(captures):
        if capture.header_bytes or not number:
            at = headers + (capture.sample_start - _origin(dataset)) * dataset.frame_bytes if number else 0
            headers += capture.header_bytes
            stops.append(at)
            starts.append(at + capture.header_bytes)
    end = dataset.data_bytes - dataset.metadata.whole.trailing_bytes
    spans = (range(start, min(stop, end)) for start, stop in zip(starts, [*stops[1:], end], strict=True))
    return [span for span in spans if span and span.start >= 0]


def _origin(dataset: Dataset) -> int:
    """The standard counts indices from ``core:offset``, but many writers count from the file's start."""
    offset, captures = dataset.metadata.whole.offset, dataset.metadata.captures
    return offset if captures and captures[0].sample_start >= offset else 0


def _phases_deg(dataset: Dataset, capture: Capture) -> tuple[float, ...]:
    """The standard has one offset for a capture. A list, of one for each channel, leaves no doubt either."""
    given = capture.phase_offset_deg or 0.0
    phases = tuple(given) if isinstance(given, list) else (given,)
    if len(phases) not in (1, dataset.channels) or not all(abs(phase) < 1e9 for phase in phases):
        raise InputError(
            f"spatial:phase_offset in {dataset.name} must be a number of degrees, or one for each of its"
            f" {dataset.channels} channels"
        )
    return phases
