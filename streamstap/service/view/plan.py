"""The plan view of a radar that has no place on a map: metres along its own x and y, from where it is now."""

import math

from streamstap.geometry import mounting
from streamstap.model.reports import Detection, Report

Point = tuple[float, float]


def own_place(found: Detection) -> Point | None:
    if found.azimuth_rad is None:
        return None
    return found.range_m * math.sin(found.azimuth_rad), found.range_m * math.cos(found.azimuth_rad)


class Plan:
    """Follows the radar's motion, so that earlier points can be kept where they were on the ground.

    ``shown`` says whether this run has azimuths, and is best seen from the radar.
    """

    def __init__(self) -> None:
        self.shown = False
        self._azimuths: bool | None = None  # whether any detection has had one; None before the first
        self._time_ns: int | None = None
        self._place_m = self._velocity_mps = 0.0, 0.0

    def follow(self, report: Report) -> None:
        radar, speed_mps = report.radar, report.radar.platform_speed_mps or 0.0
        self._place_m, self._time_ns = self.fixed((0.0, 0.0), report.time_ns), report.time_ns
        across, ahead = mounting.travel_direction(radar)
        self._velocity_mps = speed_mps * across, speed_mps * ahead
        if report.detections:
            self._azimuths = self._azimuths or any(it.azimuth_rad is not None for it in report.detections)
        has_azimuth = len(set(radar.phase_centers_m or ())) > 1 if self._azimuths is None else self._azimuths
        self.shown = has_azimuth and mounting.has_own_axes(radar)

    def fixed(self, own_m: Point, time_ns: int) -> Point:
        """Return a point that was seen from the radar at some time, in axes that stay on the ground."""
        seconds = 0.0 if self._time_ns is None else (time_ns - self._time_ns) / 1e9
        x_m, y_m = (
            at + start + rate * seconds
            for at, start, rate in zip(own_m, self._place_m, self._velocity_mps, strict=True)
        )
        return x_m, y_m

    def seen_now(self, fixed_m: Point) -> Point:
        return round(fixed_m[0] - self._place_m[0], 3), round(fixed_m[1] - self._place_m[1], 3)
