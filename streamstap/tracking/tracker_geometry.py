"""A tracker's axes, and what the radar would measure of a mover in them. The state is (x, vx, y, vy)."""

import math
from typing import NamedTuple

import numpy as np

from streamstap.arrays import FloatArray
from streamstap.pulses import SEMI_MAJOR_M
from streamstap.reports import Report
from streamstap.wire.tracks import Axes

SEMI_MINOR_M = 6_356_752.314_245
# At this distance from its origin a tangent plane shortens the ground by 1.2%, and a new one is laid.
PLANE_REACH_M = 1e6
DEAD_RECKONING_S = 2.0  # how long the last platform stands in for a missing one


def _normal(position_m: FloatArray, height_m: float) -> FloatArray:
    """Return the vertical at a place that is at about ``height_m``."""
    up: FloatArray = position_m / (np.array([SEMI_MAJOR_M, SEMI_MAJOR_M, SEMI_MINOR_M]) + height_m) ** 2
    return up / math.sqrt(up @ up)


def _compass(up: FloatArray) -> FloatArray:
    """Return the rows east, north and up."""
    longitude = math.atan2(up[1], up[0])
    east = np.array([-math.sin(longitude), math.cos(longitude), 0.0])
    return np.array([east, np.cross(up, east), up])


def _degrees(up: FloatArray) -> tuple[float, float]:
    return math.degrees(math.atan2(up[2], math.hypot(up[0], up[1]))), math.degrees(math.atan2(up[1], up[0]))


class Plane:
    """The plane that touches WGS 84 below a place: x is east and y is north."""

    def __init__(self, position_m: FloatArray) -> None:
        up = _normal(position_m, 0.0)
        for _ in range(4):
            stretched = up * np.array([SEMI_MAJOR_M, SEMI_MAJOR_M, SEMI_MINOR_M]) ** 2
            self.origin_m = stretched / math.sqrt(stretched @ up)
            up = _normal(position_m - ((position_m - self.origin_m) @ up) * up, 0.0)
        self.compass = _compass(up)
        self.origin_deg = _degrees(up)

    def ground(self, x_m: float, y_m: float, height_m: float) -> tuple[FloatArray, FloatArray]:
        """Return the Earth-fixed place under (x, y) at a height, and its (2, 3) derivatives by x and y."""
        weights = (np.array([SEMI_MAJOR_M, SEMI_MAJOR_M, SEMI_MINOR_M]) + height_m) ** -2
        east, north, up = self.compass
        flat = self.origin_m + x_m * east + y_m * north
        a, b, c = up @ (weights * up), flat @ (weights * up), flat @ (weights * flat) - 1
        place = flat - c / (b + math.sqrt(max(b * b - a * c, 0.0))) * up
        slopes = self.compass @ (weights * place)
        return place, self.compass[:2] - (slopes[:2] / slopes[2])[:, None] * up

    def geodetic(self, state: FloatArray, height_m: float) -> tuple[float, float, float, float]:
        """Return a state's latitude and longitude, and its velocity east and north at that place."""
        place, tangents = self.ground(state[0], state[2], height_m)
        up = _normal(place, height_m)
        east_mps, north_mps, _ = (_compass(up) @ (state[1::2] @ tangents)).tolist()
        return *_degrees(up), east_mps, north_mps


class View(NamedTuple):
    """The radar at one scan. Its vectors are Earth-fixed with a ``plane``, and (x, y, 0) without."""

    axes: Axes
    position_m: FloatArray
    velocity_mps: FloatArray
    plane: Plane | None = None
    ground_height_m: float = 0.0
    side: float = 1.0  # −1 for a radar that looks left

    def observe(self, state: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the range, the range rate and the sine of the azimuth, and their (3, 4) Jacobian."""
        jacobian = np.zeros((3, 4))
        if self.axes == "range":
            jacobian[0, 2] = jacobian[1, 3] = 1.0
            return np.array([state[2], state[3], 0.0]), jacobian
        tangents: FloatArray
        if self.plane is None:
            place, tangents = np.array([state[0], state[2], 0.0]), np.eye(2, 3)
        else:
            place, tangents = self.plane.ground(state[0], state[2], self.ground_height_m)
        offset, relative = place - self.position_m, state[1::2] @ tangents - self.velocity_mps
        range_m = max(math.sqrt(offset @ offset), 1e-6)
        sight, forward = offset / range_m, self.velocity_mps / self.speed_mps
        rate_mps, sine = sight @ relative, sight @ forward
        jacobian[0, ::2] = jacobian[1, 1::2] = tangents @ sight
        jacobian[1, ::2] = tangents @ (relative - rate_mps * sight) / range_m
        jacobian[2, ::2] = tangents @ (forward - sine * sight) / range_m
        return np.array([range_m, rate_mps, sine]), jacobian

    @property
    def speed_mps(self) -> float:
        return math.sqrt(self.velocity_mps @ self.velocity_mps)


class Navigator:
    """Choose one stream's axes, and follow the radar through them.

    ``epoch`` counts the changes of run or axes, after which earlier states mean nothing.
    """

    def __init__(self) -> None:
        self.epoch = 0
        self._last: tuple[Report, View] | None = None
        self._plane: Plane | None = None
        self._placed: Report | None = None

    def is_late(self, report: Report) -> bool:
        """Say whether a report fails to follow the last one of its run."""
        return bool(
            self._last and self._last[0].run == report.run and self._last[0].time_ns >= report.time_ns
        )

    def view(self, report: Report) -> View:
        before, seen = self._last if self._last and self._last[0].run == report.run else (None, None)
        radar, platform = report.radar, report.platform
        if platform is not None:
            self._placed = report
        elif (placed := self._placed) and placed.platform and placed.run == report.run:
            elapsed_s = (report.time_ns - placed.time_ns) / 1e9
            if elapsed_s <= DEAD_RECKONING_S or report.status == "skipped":
                platform = placed.platform.after(min(elapsed_s, 60.0))
        speed_mps = radar.platform_speed_mps
        if speed_mps is None and platform is not None:
            speed_mps = math.hypot(*platform.velocity_ecef_mps)
        # Baselines that the node measured show only in its detections.
        has_azimuth = (
            len(set(radar.phase_centers_m or ())) > 1
            or any(each.azimuth_rad is not None for each in report.detections)
            or (seen is not None and seen.axes != "range")
        )
        if not speed_mps or not has_azimuth:
            view = View("range", np.zeros(3), np.array([speed_mps or 0.0, 0.0, 0.0]))
        elif platform is not None and any(platform.velocity_ecef_mps) and any(platform.position_ecef_m):
            position_m = np.array(platform.position_ecef_m)
            if self._plane is None or _far(self._plane, position_m):
                self._plane = Plane(position_m)
            velocity_mps = np.array(platform.velocity_ecef_mps)
            side = 1.0 if platform.look == "right" else -1.0
            view = View("ground", position_m, velocity_mps, self._plane, platform.ground_height_m, side)
        else:
            flown_m = speed_mps * (report.first_pulse + (report.pulses - 1) / 2) / radar.prf_hz
            if before is not None and seen is not None and seen.axes == "slant":
                elapsed_s = (report.time_ns - before.time_ns) / 1e9
                flown_m = seen.position_m[0] + (seen.speed_mps + speed_mps) / 2 * elapsed_s
            view = View("slant", np.array([flown_m, 0.0, 0.0]), np.array([speed_mps, 0.0, 0.0]))
        self.epoch += seen is None or seen.axes != view.axes or seen.plane is not view.plane
        self._last = report, view
        return view


def _far(plane: Plane, position_m: FloatArray) -> bool:
    east_m, north_m, up_m = plane.compass @ (position_m - plane.origin_m)
    return bool(math.hypot(east_m, north_m, min(up_m, 0.0)) > PLANE_REACH_M)
