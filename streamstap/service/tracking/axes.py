"""A tracker's axes, and what the radar would measure of a mover in them. The state is (x, vx, y, vy)."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import structs

from streamstap.geometry import mounting
from streamstap.geometry.plane import Plane
from streamstap.io.wire.tracks import Axes, ReferenceFrame
from streamstap.model.array_kinds import is_along_track, is_board
from streamstap.model.arrays import FloatArray
from streamstap.model.frames import middle_time_s, seconds_between
from streamstap.model.pulses import Platform, Radar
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
    array_line: FloatArray | None = None  # the unit vector to the rising centres, if that is not the track's
    own_axes: bool = False  # whether slant tracks are published from where the radar is now
    short_range: bool = False
    azimuth_aliases: bool = True  # whether the velocity's ambiguity is the azimuth's too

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
        sight, forward = offset / range_m, self.along_array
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
    def along_array(self) -> FloatArray:
        return self.velocity_mps / self.speed_mps if self.array_line is None else self.array_line

    @property
    def reference_frame(self) -> ReferenceFrame:
        if self.axes == "ground":
            return "earth"
        return "radar" if self.own_axes or self.axes == "range" else "flight_line"

    def closing_mps(self, sines: FloatArray) -> FloatArray:
        """Return the radar's own speed towards things that lie level with it, at some sines of azimuth."""
        if self.array_line is None:
            return self.speed_mps * sines
        boresight = np.array([0.0, 1.0, 0.0])
        if self.plane is not None:
            boresight = self.side * np.cross(self.array_line, self.plane.compass[2])
        across_mps, ahead_mps = self.velocity_mps @ self.array_line, self.velocity_mps @ boresight
        return np.asarray(across_mps * sines + ahead_mps * np.sqrt(1 - sines**2))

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
        self._azimuths: bool | None = None  # whether the run's detections have had any; None before the first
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
        self._azimuths = None if before is None else self._azimuths
        if report.detections:
            self._azimuths = self._azimuths or any(it.azimuth_rad is not None for it in report.detections)
        if speed_mps == 0 and self._azimuths is not None:  # earlier releases gave a standing array none
            has_azimuth = self._azimuths
        if speed_mps is None or not has_azimuth:
            view = View("range", np.zeros(3), np.array([speed_mps or 0.0, 0.0, 0.0]))
        elif speed_mps and platform and any(platform.velocity_ecef_mps) and any(platform.position_ecef_m):
            view = self._over_ground(report, platform)
        else:
            view = self._dead_reckoned(report, speed_mps)
        view = view._replace(
            short_range=mounting.is_short_range(report),
            azimuth_aliases=bool(speed_mps) and _has_aliases(radar),
        )
        self.epoch += (
            seen is None
            or (seen.axes, seen.reference_frame) != (view.axes, view.reference_frame)
            or seen.plane is not view.plane
        )
        self._last = report, view
        return view

    def _over_ground(self, report: Report, platform: Platform) -> View:
        array = mounting.along_track_equivalent(platform, report.radar)
        position_m, velocity_mps = np.array(array.position_ecef_m), np.array(platform.velocity_ecef_mps)
        if self._plane is None or self._plane.distance_m(position_m) > PLANE_REACH_M:
            self._plane = Plane(position_m)
        side, line = 1.0 if platform.look == "right" else -1.0, None
        if not is_along_track(report.radar):
            line = np.array(array.velocity_ecef_mps) / (math.hypot(*array.velocity_ecef_mps) or 1.0)
        return View(
            "ground", position_m, velocity_mps, self._plane, self._level_m(report, platform), side, line
        )

    def _dead_reckoned(self, report: Report, speed_mps: float) -> View:
        """Return a view along the radar's own axes, from its place at pulse 0 on a straight track."""
        radar = report.radar
        velocity_mps = speed_mps * np.array([*mounting.travel_direction(radar), 0.0])
        position_m = velocity_mps * float(middle_time_s(radar, report.first_pulse, report.pulses))
        if self._last is not None:
            before, seen = self._last
            if before.run == report.run and seen.axes == "slant":
                elapsed_s = (report.time_ns - before.time_ns) / 1e9
                position_m = seen.position_m + (seen.velocity_mps + velocity_mps) / 2 * elapsed_s
        own_axes = mounting.has_own_axes(radar) or not speed_mps
        line = np.array([1.0, 0.0, 0.0]) if own_axes else None
        return View("slant", position_m, velocity_mps, array_line=line, own_axes=own_axes)


def _has_aliases(radar: Radar) -> bool:
    """Say whether a moving array takes the azimuth and the velocity from the same ambiguous phases."""
    return is_along_track(radar) and not is_board(structs.replace(radar, platform_speed_mps=1.0))


def _follows(report: Report, earlier: Report) -> bool:
    seconds = (report.time_ns - earlier.time_ns) / 1e9
    counted_s = seconds_between(report.radar, earlier.first_pulse, report.first_pulse)
    return report.time_ns > earlier.time_ns and seconds - counted_s < MOST_CLOCK_STEP_S


def _is_next(report: Report, earlier: Report) -> bool:
    return report.first_pulse - earlier.first_pulse <= AGREEING_REPORTS * min(report.pulses, earlier.pulses)
