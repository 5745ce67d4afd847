"""A tracker's axes, and what the radar would measure of a mover in them. The state is (x, vx, y, vy)."""

import math
from typing import NamedTuple

import numpy as np

from streamstap.geometry.plane import Plane
from streamstap.io.wire.tracks import Axes
from streamstap.model.arrays import FloatArray
from streamstap.model.pulses import Platform
from streamstap.model.reports import Report

# At this distance from its origin a tangent plane shortens the ground by 1.2%, and a new one is laid.
PLANE_REACH_M = 1e6
# Movers are followed on level ground, which moves to the terrain's height once they lie this far from it.
LEVEL_REACH_M = 300.0
DEAD_RECKONING_S = 2.0  # how long the last platform stands in for a missing one
# A time that is off the pulse count by more than this is taken for wrong, until a second agrees.
MOST_CLOCK_STEP_S = 3600.0
AGREEING_REPORTS = 8


class View(NamedTuple):
    """The radar at one scan. Its vectors are Earth-fixed with a ``plane``, and (x, y, 0) without."""

    axes: Axes
    position_m: FloatArray
    velocity_mps: FloatArray
    plane: Plane | None = None
    ground_height_m: float = 0.0
    side: float = 1.0  # −1 for a radar that looks left

    def observe(
        self, states: FloatArray, heights_m: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Return the range, the range rate and the sine of the azimuth of (..., 4) states, and the Jacobians.

        The states lie on the level ground, unless ``heights_m`` says otherwise.
        """
        values, jacobian = np.zeros((*states.shape[:-1], 3)), np.zeros((*states.shape[:-1], 3, 4))
        if self.axes == "range":
            values[..., :2], jacobian[..., :2, 2:] = states[..., 2:], np.eye(2)
            return values, jacobian
        tangents: FloatArray = np.eye(2, 3)
        places: FloatArray = states[..., ::2] @ tangents
        if self.plane is not None:
            heights = self.ground_height_m if heights_m is None else heights_m
            places, tangents = self.plane.ground(states[..., ::2], heights)
        offset = places - self.position_m
        relative = (states[..., None, 1::2] @ tangents)[..., 0, :] - self.velocity_mps
        values[..., :1] = range_m = np.maximum(np.sqrt(np.vecdot(offset, offset)), 1e-6)[..., None]
        sight, forward = offset / range_m, self.velocity_mps / self.speed_mps
        values[..., 1], values[..., 2] = np.vecdot(sight, relative), sight @ forward
        turns = (relative - values[..., 1:2] * sight) / range_m, (forward - values[..., 2:] * sight) / range_m
        jacobian[..., ::2] = np.stack([sight, *turns], axis=-2) @ tangents.mT
        jacobian[..., 1, 1::2] = jacobian[..., 0, ::2]
        return values, jacobian

    def raised(self, states: FloatArray, heights_m: FloatArray) -> FloatArray:
        """Return (n, 4) states moved to ground of other heights, at the same range and azimuth."""
        if self.plane is None or np.all(heights_m == self.ground_height_m):
            return states
        wanted, moved = self.observe(states)[0], states.copy()
        for _ in range(3):  # Newton's method
            values, jacobian = self.observe(moved, heights_m)
            moved[:, ::2] += (np.linalg.pinv(jacobian[:, ::2, ::2]) @ (wanted - values)[:, ::2, None])[..., 0]
        return moved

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
        self._odd: Report | None = None  # the last report, if it was late
        self._agreeing = self._since_set = 0
        self._rise_m = 0.0  # of the level ground, over the platform's own

    def is_late(self, report: Report) -> bool:
        """Say whether a report's time fails to follow the last one's of its run. Ask once for each report.

        Where several in a row agree with each other instead, the clock has been set or the last was wrong.
        """
        last, odd, self._odd = self._last and self._last[0], self._odd, None
        if last is None or last.run != report.run or _follows(report, last):
            self._since_set = (
                self._since_set + 1 if last and last.run == report.run and _is_next(report, last) else 0
            )
            return False
        self._odd, self._agreeing = report, self._agreeing + 1 if odd and _follows(report, odd) else 1
        if report.first_pulse > last.first_pulse:
            believed = self._agreeing >= 2
        else:  # mere repeats, unless the last reports came after a leap and may be the wrong ones
            believed = self._agreeing >= AGREEING_REPORTS > self._since_set
        if believed:
            self._last, self._placed, self._odd, self._since_set = None, None, None, 0
        return not believed

    def _level_m(self, report: Report, platform: Platform) -> float:
        rises_m = [
            it.height_m - platform.ground_height_m for it in report.detections if it.height_m is not None
        ]
        if rises_m and all(LEVEL_REACH_M < abs(it - self._rise_m) < 2e4 for it in rises_m):
            rise_m = float(np.median(rises_m))
            if abs(rise_m - self._rise_m) > (3 if self._rise_m else 1) * LEVEL_REACH_M:
                self._rise_m, self.epoch = rise_m, self.epoch + (self._last is not None)
        return platform.ground_height_m + self._rise_m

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
            if self._plane is None or self._plane.distance_m(position_m) > PLANE_REACH_M:
                self._plane = Plane(position_m)
            velocity_mps = np.array(platform.velocity_ecef_mps)
            side = 1.0 if platform.look == "right" else -1.0
            view = View(
                "ground", position_m, velocity_mps, self._plane, self._level_m(report, platform), side
            )
        else:
            flown_m = speed_mps * (report.first_pulse + (report.pulses - 1) / 2) / radar.prf_hz
            if before is not None and seen is not None and seen.axes == "slant":
                elapsed_s = (report.time_ns - before.time_ns) / 1e9
                flown_m = seen.position_m[0] + (seen.speed_mps + speed_mps) / 2 * elapsed_s
            view = View("slant", np.array([flown_m, 0.0, 0.0]), np.array([speed_mps, 0.0, 0.0]))
        self.epoch += seen is None or seen.axes != view.axes or seen.plane is not view.plane
        self._last = report, view
        return view


def _follows(report: Report, earlier: Report) -> bool:
    seconds = (report.time_ns - earlier.time_ns) / 1e9
    counted_s = (report.first_pulse - earlier.first_pulse) / report.radar.prf_hz
    return report.time_ns > earlier.time_ns and seconds - counted_s < MOST_CLOCK_STEP_S


def _is_next(report: Report, earlier: Report) -> bool:
    return report.first_pulse - earlier.first_pulse <= AGREEING_REPORTS * min(report.pulses, earlier.pulses)
