"""The ready-made tracker: starting, confirming and ending tracks, and settling the radar's ambiguities."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamstap.io.wire.tracks import Track, TrackScan
from streamstap.model.frames import mean_prf_hz
from streamstap.model.reports import Detection, Report
from streamstap.service.tracking import kalman, object_tracks
from streamstap.service.tracking.axes import Navigator, View
from streamstap.service.tracking.first_states import SETTLE_HITS, State, first_states
from streamstap.service.tracking.measurements import Measurements
from streamstap.service.tracking.movers import Mover, associate, best_states, stacked

EXTENT_BINS = 0.25  # a vehicle is not a point, and its peak wanders
CONFIRM_HITS = 3
TENTATIVE_MISSES = 2
COAST_S, COAST_MISSES = 1.5, 3  # a track ends after both, counted only where the radar looked
BLIND_S = 10.0  # or after this long with no detection, whatever the reason
UNKNOWN_PLATFORM_MPS = 150.0
MAX_DETECTIONS = MAX_TRACKS = 2000


class Tracker:
    """The tracks of one stream. ``acceleration_mps2`` is the rms change of a mover's velocity in a second.

    ``late`` counts reports out of order, and ``unused`` the detections over a bound or with absurd values.
    """

    def __init__(self, acceleration_mps2: float = 1.0, ids: Iterator[int] | None = None) -> None:
        self.late = self.unused = 0
        self._acceleration_mps2, self._ids = acceleration_mps2, ids or itertools.count(1)
        self._navigator = Navigator()
        self._movers: list[Mover] = []
        self._time_ns = 0  # of every state

    def step(self, report: Report) -> TrackScan | None:
        """Return the confirmed tracks after a report, or None if the report is late."""
        if self._navigator.is_late(report):
            self.late += 1
            return None
        epoch, view = self._navigator.epoch, self._navigator.view(report)
        blind_ns = max(BLIND_S, COAST_MISSES * _duration_s(report) * (report.status != "skipped")) * 1e9
        self._movers = [
            mover
            for mover in self._movers
            if epoch == self._navigator.epoch and report.time_ns - mover.detected_ns <= blind_ns
        ]
        sound = [each for each in report.detections if _sound(each)]
        strongest = sorted(sound, key=lambda each: -each.snr_db)[:MAX_DETECTIONS]
        self.unused += len(report.detections) - len(strongest)
        # A frame stands for all the time since the last, of which its chirps fill only a part.
        framed = report.radar.frame_pulses is not None
        scan_s = (report.time_ns - self._time_ns) / 1e9 if framed else _duration_s(report)
        taken = self._update(strongest, report, view, scan_s)
        if view.short_range:
            self._movers = object_tracks.without_twins(self._movers, scan_s)
            self._movers = object_tracks.confirmed(self._movers, self._ids)
        self._movers = [mover for mover in self._movers if not _lost(mover)]
        for states in _first_states([it for at, it in enumerate(strongest) if at not in taken], report, view):
            if len(self._movers) >= MAX_TRACKS:
                self.unused += 1
            elif states:
                self._movers.append(Mover(states, report.time_ns))

        latitude, longitude = view.plane.origin_deg if view.plane else (None, None)
        return TrackScan(
            stream=report.stream,
            run=report.run,
            time_ns=report.time_ns,
            status=report.status,
            axes=view.axes,
            reference_frame=view.reference_frame,
            origin_latitude_deg=latitude,
            origin_longitude_deg=longitude,
            tracks=tuple(_tracks([mover for mover in self._movers if mover.id is not None], view)),
        )

    def _predict(self, report: Report, view: View) -> kalman.States:
        """Move every mover's states to a report's time, and return them in order."""
        noise = self._acceleration_mps2**2
        if view.axes == "range" and not view.short_range:  # the platform's passing bends the range by v² / R
            unknown = report.radar.platform_speed_mps is None and report.platform is None
            speed_mps = UNKNOWN_PLATFORM_MPS if unknown else view.speed_mps
            noise += (speed_mps**2 / max(_range_start_m(report), 1000.0)) ** 2
        before = stacked([state for mover in self._movers for state in mover.states])
        states = kalman.predict(before, (report.time_ns - self._time_ns) / 1e9, noise)
        self._time_ns = report.time_ns
        moved = zip(*states, strict=True)
        for mover in self._movers:
            mover.states = [State(state.cost, *next(moved)) for state in mover.states]
        return states

    def _update(self, found: list[Detection], report: Report, view: View, scan_s: float) -> set[int]:
        """Give each mover its detection or its miss, and return which detections were taken."""
        movers, seen = self._movers, Measurements.of(found, report, view, EXTENT_BINS)
        chosen = associate(movers, self._predict(report, view), seen, view, report)

        observed, jacobians = view.observe(best_states(movers).vectors)
        for at, (mover, (range_m, rate_mps, sine)) in enumerate(zip(movers, observed.tolist(), strict=True)):
            if at in chosen:
                detection, alias_sine = found[chosen[at]], seen.alias_sines[chosen[at]]
                if alias_sine > 0 and _outvoted(
                    mover, abs(sine - math.sin(detection.azimuth_rad or 0)) / alias_sine
                ):
                    _restart(mover, _first_states([detection], report, view)[0], view, rate_mps)
                self._hit(mover, detection, report, view)
                if view.short_range and view.axes != "range":
                    x_m, _, y_m, _ = jacobians[at, 0] * range_m * (detection.azimuth_std_rad or 0.0)
                    mover.cross_error = np.array([y_m, 0.0, -x_m, 0.0])
            elif _searched(report, range_m):
                mover.misses, mover.missed_s = mover.misses + 1, mover.missed_s + scan_s
                if view.short_range:
                    mover.add_cost(object_tracks.MISS_COST)
        return set(chosen.values())

    def _hit(self, mover: Mover, seen: Detection, report: Report, view: View) -> None:
        mover.hits, mover.misses, mover.missed_s, mover.detected_ns = mover.hits + 1, 0, 0.0, report.time_ns
        mover.height_m = seen.height_m if seen.height_m is not None else mover.height_m
        needed = CONFIRM_HITS if len(mover.states) == 1 else SETTLE_HITS
        if mover.id is None and mover.hits >= needed and not view.short_range:
            mover.id, mover.states = next(self._ids), mover.states[:1]


def _first_states(found: list[Detection], report: Report, view: View) -> list[list[State]]:
    if not found:
        return []
    return first_states(found, Measurements.of(found, report, view, EXTENT_BINS), view, report.radar)


def _outvoted(mover: Mover, aliases_apart: float) -> bool:
    """Count a detection's vote.

    The filter accepts any alias of the azimuth, so a track may be on a wrong one.
    """
    mover.alias_votes = min(mover.alias_votes + (1 if aliases_apart < 0.5 else -1), 4 * SETTLE_HITS)
    return mover.alias_votes < 0


def _restart(mover: Mover, states: list[State], view: View, rate_mps: float) -> None:
    """Take whichever of some first states is nearest to the mover's range rate."""
    if states:
        nearest = min(states, key=lambda state: abs(view.observe(state.vector)[0][1] - rate_mps))
        mover.states, mover.alias_votes = [nearest], 1


def _sound(seen: Any) -> bool:
    """Say whether a detection's values could come from a radar. Others would overflow the filter."""
    values: tuple[Any, ...] = (seen.range_m, seen.doppler_hz, seen.range_std_m, seen.velocity_ambiguity_mps)
    values += (seen.radial_velocity_mps, seen.height_m, seen.range_extent_m, seen.doppler_extent_hz)
    angles = (seen.azimuth_rad, seen.azimuth_std_rad)
    return all(abs(value or 0) < 1e11 for value in values) and all(abs(a or 0) < math.pi / 2 for a in angles)


def _duration_s(report: Report) -> float:
    return report.pulses / mean_prf_hz(report.radar)


def _range_start_m(report: Report) -> float:
    return report.radar.range_start_m + (report.reference.range_m if report.reference else 0.0)


def _searched(report: Report, range_m: float) -> bool:
    if report.status != "partial":  # a track that has left the swath is missed too
        return report.status == "ok"
    range_bin = (range_m - _range_start_m(report)) / report.radar.range_spacing_m
    return any(first <= range_bin + 0.5 < stop for first, stop in report.searched_bins)


def _lost(mover: Mover) -> bool:
    if mover.id is None:
        return mover.misses >= TENTATIVE_MISSES
    return mover.misses >= COAST_MISSES and mover.missed_s >= COAST_S


def _tracks(movers: list[Mover], view: View) -> Iterator[Track]:
    vectors, covariances = best_states(movers)
    if view.own_axes:
        vectors[:, ::2] -= view.position_m[:2]
    heights_m = np.array([view.ground_height_m if it.height_m is None else it.height_m for it in movers])
    vectors, first = view.raised(vectors, heights_m), 2 if view.axes == "range" else 0
    places = (
        view.plane.geodetic(vectors, heights_m).tolist()
        if view.plane and movers
        else [[None] * 4] * len(movers)
    )
    rows = zip(movers, places, vectors.tolist(), covariances[:, first:, first:].tolist(), strict=True)
    for mover, place, (x_m, vx_mps, y_m, vy_mps), covariance in rows:
        assert mover.id is not None
        yield Track(
            id=mover.id,
            latitude_deg=place[0],
            longitude_deg=place[1],
            east_mps=place[2],
            north_mps=place[3],
            x_m=None if first else x_m,
            y_m=y_m,
            vx_mps=None if first else vx_mps,
            vy_mps=vy_mps,
            covariance=tuple(map(tuple, covariance)),
            detected_ns=mover.detected_ns,
        )
