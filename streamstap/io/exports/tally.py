"""What an export wrote, and everything that it left out or altered."""

from collections import Counter

import structlog

# Each way in which the output can fall short of the input, and the warning given the first time.
LOSSES = {
    "malformed": "left out input that is not a report",
    "cut_short": "the input ends in the middle of a report, which is left out",
    "other_kind": "the input has both reports and tracks; left out the kind that came second",
    "reports_without_platform": "a report has no platform, so its detections have no position",
    "reports_without_ground": "left out a report whose searched ranges do not meet the ground",
    "reports_out_of_range": "left out a report whose time or altitude the format cannot hold",
    "detections_without_position": "a detection has no position",
    "detections_without_velocity": "a detection has no radial velocity",
    "track_points_without_position": "a track has no position",
    "forgotten_runs": "too many runs have open tracks; those of the oldest get new numbers if they go on",
    "values_clamped": "a value is beyond its field, and is written as the field's limit",
    "values_omitted": "a value is beyond its field, and is left out",
}


class Tally:
    """Counts for the closing log line. ``detections`` less ``detections_written`` is what the file lacks."""

    def __init__(self) -> None:
        self.reports = self.empty_reports = self.skipped_reports = 0
        self.detections = self.detections_written = 0
        self.scans = self.tracks = self.track_points = self.track_points_written = (
            self.track_lines_written
        ) = 0
        self.without_heading = 0  # detections whose azimuth, from a standing radar, gives no position
        self.losses: Counter[str] = Counter()
        self._warned: set[tuple[str, str | None]] = set()

    def lose(self, kind: str, field: str | None = None, **where: object) -> None:
        """Count one of ``LOSSES``, with a warning for the first of its kind in each ``field``."""
        self.losses[kind] += 1
        if (kind, field) not in self._warned:
            self._warned.add((kind, field))
            structlog.get_logger().warning(LOSSES[kind], **({"field": field} if field else {}), **where)

    def summary(self) -> dict[str, int]:
        names: tuple[str, ...] = (
            "reports",
            "empty_reports",
            "skipped_reports",
            "detections",
            "detections_written",
        )
        if self.scans:
            names = ("scans", "tracks", "track_points", "track_points_written", "track_lines_written")
        return {name: getattr(self, name) for name in names} | self.losses
