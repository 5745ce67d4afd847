"""What the page shows of one stream, kept from its messages. Callers supply a time that never falls."""

import heapq
import math
import uuid
from collections import deque
from typing import Any

from msgspec import Struct, structs

from streamstap.geometry.mounting import is_short_range
from streamstap.geometry.wgs84 import east_north_m
from streamstap.io.wire.tracks import Track, TrackScan
from streamstap.model.frames import mean_prf_hz
from streamstap.model.previews import MAX_REGIONS, MAX_TERMS, MAX_VALUES, Preview
from streamstap.model.reports import Report
from streamstap.model.warning_codes import ReportWarning
from streamstap.service.view.plan import Plan, Point, own_place

HISTORY_S = 120
TRAIL_S, TRAIL_POINTS, TRAIL_STEP_S = 30, 2000, 0.2
MAX_DETECTIONS, MAX_TRACKS, PATH_POINTS, PATH_STEP_S = 200, 200, 60, 0.5
RECENT_REPORTS = 32  # among which a preview finds its detections
QUIET_S, QUIET_CPIS = 3.0, 3
OWN_TRAIL_S = 10  # people cross a room again and again
LEAST_SPAN_M, LEAST_SPAN_BINS = 100.0, 64  # across the map; the second at short range
RECENTRE_M = 200e3  # beyond this a flat map bends visibly

MAX_WARNINGS, WARNING_LENGTH = 8, 500
Json = dict[str, Any]


def _place(latitude_deg: float | None, longitude_deg: float | None) -> Point | None:
    return None if latitude_deg is None or longitude_deg is None else (latitude_deg, longitude_deg)


def _latency_ms(report: Report) -> float | None:
    latency = report.latency
    return None if latency.compute_ms is None else latency.compute_ms + (latency.queue_ms or 0.0)


class _Second(Struct):
    start_s: int
    pulses: int = 0
    dropped: int = 0
    latency_ms: float | None = None
    cancellation_sum_db: float = 0.0
    filtered: int = 0


class _Mark(Struct, frozen=True):
    """A detection in the trail, on the Earth and in the axes of a ``Plan``."""

    time_ns: int
    range_m: float
    closing: bool
    place_deg: Point | None
    fixed_m: Point | None


class _Scan(Struct, frozen=True):
    """A report cut to its strongest detections, and how many it had."""

    report: Report
    found: int

    def describe(self) -> Json:
        report = self.report
        return {
            "time_ms": report.time_ns / 1e6,
            "status": report.status,
            "reason": report.reason,
            "found": self.found,
            "detections": report.detections,
        }


class Picture:
    """One stream. Every part of it is bounded by a constant above."""

    def __init__(self, name: str, now_s: float, recent_reports: int = RECENT_REPORTS) -> None:
        self.name, self.heard_s = name, now_s
        self._reports = self._dropped = self._reached = 0
        self._scans: deque[_Scan] = deque(maxlen=recent_reports)
        self._seconds: deque[_Second] = deque(maxlen=HISTORY_S)
        self._trail: deque[_Mark] = deque(maxlen=TRAIL_POINTS)
        self._plan = Plan()
        self._origin_deg: Point | None = None
        self._tracks: dict[int, tuple[Track, deque[tuple[int, Point]]]] = {}
        self._tracked_s = self._previewed_s = -math.inf
        self._preview: Preview | None = None
        self._preview_scan: _Scan | None = None
        self._preview_id = ""
        self._warnings: tuple[ReportWarning, ...] = ()

    def add_report(self, report: Report, now_s: float) -> None:
        last = self._scans[-1].report if self._scans else None
        if last is None or last.run != report.run or report.first_pulse < last.first_pulse:
            self._reached, self._origin_deg = report.first_pulse, None
            self._trail.clear()
            self._tracks.clear()
            self._plan, self._warnings = Plan(), ()
        if report.warnings or report.status != "skipped":  # a CPI that was not checked ends no warning
            self._warnings = report.warnings[:MAX_WARNINGS]
        self._plan.follow(report)
        self.heard_s = now_s
        self._count(report, now_s)
        strongest = report.detections
        if len(strongest) > MAX_DETECTIONS:
            strongest = tuple(heapq.nlargest(MAX_DETECTIONS, strongest, key=lambda found: found.snr_db))
        scan = _Scan(structs.replace(report, detections=strongest), len(report.detections))
        self._scans.append(scan)
        self._pair(scan)
        self._extend_trail(scan.report)

    def _count(self, report: Report, now_s: float) -> None:
        if not self._seconds or self._seconds[-1].start_s != int(now_s):
            self._seconds.append(_Second(int(now_s)))
        second = self._seconds[-1]
        # CPIs may overlap, so only pulses beyond the last report count.
        fresh = max(0, report.first_pulse + report.pulses - self._reached)
        dropped = fresh if report.status == "skipped" else max(0, report.first_pulse - self._reached)
        self._reached += fresh
        self._reports += 1
        self._dropped += dropped
        second.pulses += fresh
        second.dropped += dropped
        if (latency_ms := _latency_ms(report)) is not None:
            second.latency_ms = max(latency_ms, second.latency_ms or 0.0)
        if report.clutter is not None:
            second.cancellation_sum_db += report.clutter.cancellation_db
            second.filtered += 1

    def _extend_trail(self, report: Report) -> None:
        if self._trail and report.time_ns < self._trail[-1].time_ns:
            self._trail.clear()
        if self._trail and report.time_ns - self._trail[-1].time_ns < TRAIL_STEP_S * 1e9:
            return
        for found in report.detections:
            place = _place(found.latitude_deg, found.longitude_deg)
            if place and (
                not self._origin_deg or math.hypot(*east_north_m(self._origin_deg, place)) > RECENTRE_M
            ):
                self._origin_deg = place
            opening = -found.doppler_hz if found.radial_velocity_mps is None else found.radial_velocity_mps
            fixed_m = (own_m := own_place(found)) and self._plan.fixed(own_m, report.time_ns)
            self._trail.append(_Mark(report.time_ns, round(found.range_m, 2), opening < 0, place, fixed_m))

    def add_preview(self, preview: Preview, now_s: float) -> None:
        self._preview, self._preview_scan, self._previewed_s = preview, None, now_s
        self._preview_id = uuid.uuid4().hex
        for scan in self._scans:
            self._pair(scan)

    def _pair(self, scan: _Scan) -> None:
        preview, report = self._preview, scan.report
        if preview and (preview.run, preview.first_pulse) == (report.run, report.first_pulse):
            self._preview_scan = scan

    def add_tracks(self, scan: TrackScan, now_s: float) -> None:
        earlier, self._tracks, self._tracked_s = self._tracks, {}, now_s
        if not self._scans or scan.run != self._scans[-1].report.run:
            return
        for track in scan.tracks[:MAX_TRACKS]:
            path = earlier[track.id][1] if track.id in earlier else deque(maxlen=PATH_POINTS)
            place = _place(track.latitude_deg, track.longitude_deg)
            if scan.reference_frame == "radar" and track.x_m is not None:
                place = self._plan.fixed((track.x_m, track.y_m), scan.time_ns)
            if place and (not path or scan.time_ns - path[-1][0] >= PATH_STEP_S * 1e9):
                path.append((scan.time_ns, place))
            self._tracks[track.id] = track, path

    @property
    def _from_radar(self) -> bool:
        """Whether the page shows the radar's own x and y, for want of a map."""
        return self._plan.shown and self._origin_deg is None

    def _metres(self, places_deg: list[Point | None]) -> list[Point | None]:
        """Return each place as metres east and north of the map's origin."""
        known = [place for place in places_deg if place]
        if not known:
            return places_deg
        points = iter(east_north_m(self._origin_deg or known[-1], known).round(2).tolist())
        return [place and tuple(next(points)) for place in places_deg]

    def _describe_track(self, track: Track, path: deque[tuple[int, Point]]) -> Json:
        place = _place(track.latitude_deg, track.longitude_deg)
        east, north = track.east_mps, track.north_mps
        if place is None and track.x_m is not None and self._from_radar:
            place, east, north = (track.x_m, track.y_m), track.vx_mps, track.vy_mps
            since_ns = self._scans[-1].report.time_ns - OWN_TRAIL_S * 10**9
            path_m: list[Point | None] = [self._plan.seen_now(at) for ns, at in path if ns >= since_ns]
            path_m.append(place)
        else:
            path_m = self._metres([*(point for _, point in path), place] if place else [])
        described: Json = {
            "id": str(track.id),
            "latitude_deg": track.latitude_deg,
            "longitude_deg": track.longitude_deg,
            "at_m": place and path_m[-1],
            "path_m": path_m,
        }
        if east is not None and north is not None:
            described["speed_mps"] = math.hypot(east, north)
            described["heading_deg"] = math.degrees(math.atan2(east, north)) % 360
        return described

    def _patience_s(self) -> float:
        report = self._scans[-1].report
        return max(
            QUIET_S,
            0 if report.status == "skipped" else QUIET_CPIS * report.pulses / mean_prf_hz(report.radar),
        )

    def describe(self, now_s: float) -> Json:
        """Return all but the maps. It needs one report. Ages count from that stream's newest report."""
        report = self._scans[-1].report
        if self._from_radar:
            places_m = [own_place(found) for found in report.detections]
            trail_m = [mark.fixed_m and self._plan.seen_now(mark.fixed_m) for mark in self._trail]
        else:
            places_m = self._metres([_place(it.latitude_deg, it.longitude_deg) for it in report.detections])
            trail_m = self._metres([mark.place_deg for mark in self._trail])
        near = is_short_range(report)
        trail_s = OWN_TRAIL_S if self._from_radar else TRAIL_S
        tracking = self.heard_s - self._tracked_s < self._patience_s()
        return {
            "name": self.name,
            "age_s": now_s - self.heard_s,
            "quiet": now_s - self.heard_s > self._patience_s(),
            "radar": report.radar,
            "clutter": report.clutter,
            "sensitivity": report.sensitivity,
            "warnings": [f"{each.message} ({each.code})"[:WARNING_LENGTH] for each in self._warnings],
            "conditioning": report.conditioning,
            "latency_ms": _latency_ms(report),
            "reports": self._reports,
            "dropped_pulses": self._dropped,
            "scan": self._scans[-1].describe(),
            "has_platform": report.platform is not None,
            "origin_deg": self._origin_deg,
            "from_radar": self._from_radar,
            "least_span_m": LEAST_SPAN_BINS * report.radar.range_spacing_m if near else LEAST_SPAN_M,
            "range_digits": 2 if near else 1,
            "places_m": places_m,
            "tracks": [self._describe_track(*entry) for entry in self._tracks.values()] if tracking else [],
            "trail_s": trail_s,
            "trail": [
                {
                    "age_s": age_s,
                    "range_m": mark.range_m,
                    "closing": mark.closing,
                    "at_m": at_m,
                }
                for mark, at_m in zip(self._trail, trail_m, strict=True)
                if (age_s := round((report.time_ns - mark.time_ns) / 1e9, 3)) <= trail_s
            ],
            "history": [
                {
                    "age_s": age_s,
                    "latency_ms": second.latency_ms,
                    "cancellation_db": second.cancellation_sum_db / second.filtered
                    if second.filtered
                    else None,
                    "dropped_percent": 100 * second.dropped / second.pulses if second.pulses else 0.0,
                }
                for second in self._seconds
                if (age_s := int(self.heard_s) - second.start_s) < HISTORY_S
            ],
        }

    def maps_tag(self) -> str | None:
        """Name the maps, so that a page fetches each once. None if the reports have left them behind."""
        if self._preview is None or self.heard_s - self._previewed_s > 3 * self._patience_s():
            return None
        return self._preview_id + ("+" if self._preview_scan else "")

    def describe_maps(self) -> Json:
        preview, radar = self._preview, self._scans[-1].report.radar
        assert preview is not None
        return {
            "tag": self.maps_tag(),
            "time_ms": preview.time_ns / 1e6,
            "shape": (preview.rows, preview.columns),
            "doppler_hz": preview.doppler_hz,
            "range_m": preview.range_m,
            "floor_db": preview.floor_db,
            "step_db": preview.step_db,
            "before": preview.before,
            "after": preview.after,
            "scan": self._preview_scan and self._preview_scan.describe(),
            "regions": [
                {
                    "range_m": [radar.range_start_m + edge * radar.range_spacing_m for edge in region.bins],
                    "spatial_db": region.spatial_db[:MAX_VALUES],
                    "temporal_db": region.temporal_db[:MAX_VALUES],
                    "terms_db": [term[:MAX_VALUES] for term in region.terms_db[:MAX_TERMS]],
                    "white_db": region.white_db[:MAX_VALUES],
                    "spatial_rank": region.spatial_rank,
                    "temporal_rank": region.temporal_rank,
                    "cancellation_db": region.cancellation_db,
                }
                for region in preview.regions[:MAX_REGIONS]
            ],
        }
