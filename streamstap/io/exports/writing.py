"""Reports through an encoder into a file, one at a time."""

from collections.abc import Iterable
from typing import BinaryIO, Protocol

from streamstap.io.exports.records import position
from streamstap.io.exports.tally import Tally
from streamstap.model.reports import Report


class Encoder(Protocol):
    """A format: a file is ``opening``, the bytes of each report, and ``closing``."""

    opening: bytes
    closing: bytes

    def encode(self, report: Report) -> bytes: ...


def write_reports(
    reports: Iterable[Report], encoder: Encoder, file: BinaryIO, tally: Tally, *, live: bool = True
) -> None:
    """Write each report as it comes.

    If a ``live`` source fails, the file is left whole. Any other gets no ending, and so cannot pass for all.
    """
    file.write(encoder.opening)
    finished = False
    try:
        for report in reports:
            _count(report, tally)
            file.write(encoder.encode(report))
            file.flush()
        finished = True
    finally:
        if finished or live:
            file.write(encoder.closing)
            file.flush()


def _count(report: Report, tally: Tally) -> None:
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
