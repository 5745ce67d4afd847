"""Reports or track scans through an encoder into a file, one at a time."""

from collections.abc import Iterable
from typing import BinaryIO, Protocol, TypeVar

from streamstap.io.exports.records import Source, position
from streamstap.io.exports.tally import Tally
from streamstap.io.wire.tracks import TrackScan
from streamstap.model.reports import Report

Message = TypeVar("Message", bound=Report | TrackScan)


class Encoder(Protocol[Source]):
    """A format: a file is ``opening``, the bytes of each message, and those of ``finish``."""

    opening: bytes

    def encode(self, message: Source, /) -> bytes: ...

    def finish(self) -> bytes: ...


def write_messages(
    messages: Iterable[Message], encoder: Encoder[Message], file: BinaryIO, tally: Tally, *, live: bool = True
) -> None:
    """Write each message as it comes.

    If a ``live`` source fails, the file is left whole. Any other gets no ending, and so cannot pass for all.
    """
    file.write(encoder.opening)
    finished = False
    try:
        for message in messages:
            if isinstance(message, Report):
                _count_report(message, tally)
            else:
                _count_scan(message, tally)
            file.write(encoder.encode(message))
            file.flush()
        finished = True
    finally:
        if finished or live:
            file.write(encoder.finish())
            file.flush()


def _count_scan(scan: TrackScan, tally: Tally) -> None:
    tally.scans += 1
    tally.track_points += len(scan.tracks)
    for track in scan.tracks:
        if position(track) is None:
            tally.lose("track_points_without_position", stream=scan.stream, axes=scan.axes)


def _count_report(report: Report, tally: Tally) -> None:
    tally.reports += 1
    tally.detections += len(report.detections)
    if report.status == "skipped":
        tally.skipped_reports += 1
    else:
        tally.empty_reports += not report.detections
        if report.platform is None:
            tally.lose("reports_without_platform", stream=report.stream)
    for found in report.detections:
        if position(found) is None:
            tally.lose("detections_without_position", stream=report.stream)
            tally.without_heading += found.azimuth_rad is not None and report.radar.platform_speed_mps == 0
        if found.radial_velocity_mps is None:
            tally.lose("detections_without_velocity", stream=report.stream)
