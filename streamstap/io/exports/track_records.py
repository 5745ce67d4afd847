"""The records of tracks: a point for each track in each scan, and the lines through those points."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from streamstap.io.exports.records import Record, iso_time, position
from streamstap.io.exports.tally import Tally
from streamstap.io.exports.track_lines import TrackLine, Vertex
from streamstap.io.wire.tracks import Track, TrackScan

# Not "id", which GDAL would take for the feature's own number.
_IDENTITY = ("time", "time_ns", "stream", "run", "track_number", "track_id")
TRACK_COLUMNS = (
    *_IDENTITY,
    *("status", "latitude_deg", "longitude_deg", "east_mps", "north_mps", "speed_mps", "course_deg"),
    *("coasting", "detected_ns", "axes", "reference_frame", "origin_latitude_deg", "origin_longitude_deg"),
    *("x_m", "vx_mps", "y_m", "vy_mps", "x_std_m", "vx_std_mps", "y_std_m", "vy_std_mps", "simulated"),
)
MOST_RUNS = 256  # four for each stream that a tracker follows
MOST_HELD_VERTICES = 200_000  # besides each open track's last


class _OpenTrack(NamedTuple):
    identity: tuple[str, str, int, int]  # stream, run, number and id
    line: TrackLine


class _Run(NamedTuple):
    """The last scan of one run of a stream."""

    time_ns: int
    tracks: dict[int, _OpenTrack]


class TrackLayer:
    """Numbers the tracks from 1, since ids repeat between trackers. A track's line follows its points."""

    name = "tracks"
    columns: tuple[str, ...] = TRACK_COLUMNS

    def __init__(self, tally: Tally, *, simulated: bool, lines: bool, placed_only: bool = False) -> None:
        self._tally, self._simulated, self._lines, self._placed_only = tally, simulated, lines, placed_only
        self._runs: dict[tuple[str, str], _Run] = {}  # the one heard last comes last
        self._added = 0  # vertices since the lines were last measured

    def records(self, scan: TrackScan) -> Iterator[Record]:
        earlier = self._runs.pop((scan.stream, scan.run), _Run(scan.time_ns, {}))
        if scan.time_ns <= earlier.time_ns:  # another tracker's output, or the clock has been set
            yield from self._cut(earlier.tracks.values())
            earlier.tracks.clear()
        listed: dict[int, _OpenTrack] = {}
        self._runs[scan.stream, scan.run] = _Run(scan.time_ns, listed)
        for track in scan.tracks:
            if (known := listed.get(track.id) or earlier.tracks.pop(track.id, None)) is None:
                self._tally.tracks += 1
                known = _OpenTrack((scan.stream, scan.run, self._tally.tracks, track.id), TrackLine())
            listed[track.id] = known
            yield from self._step(scan, track, known)
        yield from self._cut(earlier.tracks.values())  # those that have ended
        yield from self._keep_bounds()

    def last_records(self) -> Iterator[Record]:
        return self._cut(self._open_tracks())

    def _step(self, scan: TrackScan, track: Track, known: _OpenTrack) -> Iterator[Record]:
        if (place := position(track)) is None and self._placed_only:
            return
        values = (
            *(iso_time(scan.time_ns, self._tally), scan.time_ns, *known.identity, scan.status),
            *(*(place or (None, None)), track.east_mps, track.north_mps, *_speed_and_course(track)),
            *(track.detected_ns < scan.time_ns, track.detected_ns, scan.axes, scan.reference_frame),
            *(scan.origin_latitude_deg, scan.origin_longitude_deg),
            *(track.x_m, track.vx_mps, track.y_m, track.vy_mps, *_deviations(track), self._simulated or None),
        )
        self._tally.track_points_written += 1
        yield Record(dict(zip(TRACK_COLUMNS, values, strict=True)), (place[::-1],) if place else ())
        if place and self._lines:
            self._added += 1
            for piece in known.line.add(Vertex(place[1], place[0], scan.time_ns)):
                yield self._line(known, piece)

    def _keep_bounds(self) -> Iterator[Record]:
        if len(self._runs) > MOST_RUNS:
            oldest = next(iter(self._runs))
            if tracks := self._runs.pop(oldest).tracks:
                self._tally.lose("forgotten_runs", stream=oldest[0])
                yield from self._cut(tracks.values())
        if self._added >= MOST_HELD_VERTICES // 2:
            self._added = 0
            if sum(len(each.line.vertices) for each in self._open_tracks()) > MOST_HELD_VERTICES // 2:
                yield from self._cut(self._open_tracks())

    def _open_tracks(self) -> Iterable[_OpenTrack]:
        return itertools.chain.from_iterable(run.tracks.values() for run in self._runs.values())

    def _cut(self, tracks: Iterable[_OpenTrack]) -> Iterator[Record]:
        return (self._line(known, piece) for known in tracks for piece in known.line.cut())

    def _line(self, known: _OpenTrack, piece: list[Vertex]) -> Record:
        start, end = (iso_time(vertex.time_ns, self._tally) for vertex in (piece[0], piece[-1]))
        values = dict(zip(_IDENTITY, (start, piece[0].time_ns, *known.identity), strict=True))
        self._tally.track_lines_written += 1
        return Record(
            values | {"end_time": end, "simulated": self._simulated or None},
            tuple(vertex[:2] for vertex in piece),
        )


def _speed_and_course(track: Track) -> tuple[float | None, float | None]:
    """Return the speed over the ground, and the course in degrees clockwise from north."""
    if track.east_mps is None or track.north_mps is None:
        return None, None
    speed_mps = math.hypot(track.east_mps, track.north_mps)
    return speed_mps, math.degrees(math.atan2(track.east_mps, track.north_mps)) % 360 if speed_mps else None


def _deviations(track: Track) -> list[float | None]:
    """Return the standard deviations of (x, vx, y, vy), where the covariance gives them."""
    size = len(track.covariance)
    if size not in (2, 4) or any(len(row) != size for row in track.covariance):
        return [None] * 4
    variances = (row[at] for at, row in enumerate(track.covariance))
    return [*[None] * (4 - size), *(math.sqrt(each) if each >= 0 else None for each in variances)]
