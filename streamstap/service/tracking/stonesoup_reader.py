"""A Stone Soup detection reader for a live node or a report file."""

import warnings
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from stonesoup import reader
from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator

from streamstap.io.wire.endpoints import DEFAULT_OUTPUT
from streamstap.io.wire.tracks import Axes
from streamstap.model.reports import Report
from streamstap.service.tracking.axes import Navigator
from streamstap.service.tracking.stonesoup_model import measurement, timestamp
from streamstap.service.tracking.tracker_input import ReportSource


class DetectionReader(reader.DetectionReader):  # type: ignore[misc]
    """Yield ``(time, detections)`` for each searched CPI of one stream, as it arrives, empty ones too.

    Every detection has a measurement model for the state (x, vx, y, vy). ``report``, ``axes``, ``origin_deg``
    and, in slant axes, ``radar_place_m`` describe the latest scan. ``epoch`` rises when the run or the axes
    change, which ends the meaning of earlier tracks. Reports that are passed over are counted in ``skipped``,
    ``late`` and ``other_streams``.
    """

    source: str | Path = Property(default=DEFAULT_OUTPUT, doc="A node's output endpoint, or a report file")
    stream: str | None = Property(default=None, doc="The stream to read; by default the first one seen")
    timeout_s: float | None = Property(default=None, doc="End when a node has been silent for this long")
    key: str | Path | None = Property(default=None, doc="This client's secret key file")
    server_key: str | Path | None = Property(default=None, doc="The node's public key file")
    insecure: bool = Property(default=False, doc="Allow binding beyond loopback")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._source = ReportSource(self.source, self.stream, self.key, self.server_key, self.insecure)
        self.report: Report | None = None
        self.axes: Axes | None = None
        self.origin_deg: tuple[float, float] | None = None
        self.radar_place_m: tuple[float, float] | None = None
        self.epoch = self.skipped = self.late = self.other_streams = 0
        self._navigator = Navigator()

    @BufferedGenerator.generator_method  # type: ignore[untyped-decorator]
    def detections_gen(self) -> Iterator[tuple[datetime, set[Any]]]:
        if self._source.subscriber is None:  # a file is read from its start each time
            self._navigator = Navigator()
        for report in self._source.reports(self.timeout_s):
            self.stream = report.stream if self.stream is None else self.stream
            if report.stream != self.stream:
                if not self.other_streams:
                    text = f"reading stream {self.stream!r} and not {report.stream!r}; choose with stream="
                    warnings.warn(text, stacklevel=2)
                self.other_streams += 1
            elif report.status == "skipped":  # a tracker would take an empty scan for a miss
                self.skipped += 1
            elif self._navigator.is_late(report):
                self.late += 1
            else:
                view = self._navigator.view(report)
                self.report, self.axes, self.epoch = report, view.axes, self._navigator.epoch
                self.origin_deg = view.plane.origin_deg if view.plane else None
                x_m, y_m, _ = view.position_m.tolist()
                self.radar_place_m = (x_m, y_m) if view.axes == "slant" else None
                found = {measurement(each, report, view) for each in report.detections}
                yield timestamp(report.time_ns), found

    def close(self) -> None:
        self._source.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
