"""The picture at any CPI of a file. One thread adds what it reads, and the server's thread looks it up.

Each page keeps its own place in the file. The picture at a CPI is rebuilt from the checkpoint before it, so
it depends on the file up to that CPI and on nothing else.
"""

import threading
import uuid
from collections import deque
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import numpy as np

from streamstap.io.wire.tracks import TrackScan
from streamstap.model.previews import Preview
from streamstap.model.reports import Report
from streamstap.service.view.board import MAX_STREAMS, fits
from streamstap.service.view.picture import Json, Picture
from streamstap.service.view.spool import Spool
from streamstap.service.view.timeline import Timeline

CHECKPOINT_CPIS = 32
SCALE_CPIS = 32  # the colour scale fits the maps of this many CPIs, so that it holds still
MAX_MAPS_BYTES = 4 * 10**9

Stage = Literal["kernels", "reading", "read", "failed"]
TrackerStep = Callable[[Report], TrackScan | None]


class _Cpi(NamedTuple):
    report: Report
    tracks: TrackScan | None
    elapsed_s: float
    period_s: float
    peak_db: float | None

    def add_to(self, picture: Picture) -> None:
        picture.add_report(self.report, self.elapsed_s)
        if self.tracks is not None:
            picture.add_tracks(self.tracks, self.elapsed_s)


class _Stream:
    def __init__(self, number: int, name: str, track: TrackerStep) -> None:
        self.number, self.track = number, track
        self.timeline, self.picture = Timeline(), Picture(name, 0.0, recent_reports=1)
        self.peaks_db: deque[float] = deque(maxlen=SCALE_CPIS)
        self.shown = self.timeline.describe()  # as far as the spool holds it
        self.expected_cpis = 0


def _peak_db(preview: Preview) -> float:
    level = int(np.frombuffer(preview.before + preview.after, np.uint8).max())
    return preview.floor_db + level * preview.step_db


def _whole_number(text: str | None) -> int | None:
    return int(text) if text and text.isascii() and text.isdigit() and len(text) < 19 else None


class Playback:
    """One file. ``new_tracker`` gives each stream its tracker, and ``has_maps`` is false for a report file.

    ``malformed`` counts the reports that could not be read, ``ignored`` those of streams beyond the bound,
    and ``dropped_maps`` the CPIs whose maps were beyond theirs.
    """

    def __init__(self, name: str, new_tracker: Callable[[], TrackerStep], *, has_maps: bool) -> None:
        self._name, self._new_tracker, self._has_maps = name, new_tracker, has_maps
        self._id = uuid.uuid4().hex  # a page may outlive the command, and meet another file
        self._lock, self._spool = threading.Lock(), Spool()
        self._streams: dict[str, _Stream] = {}
        self._maps_bytes, self._share_read = 0, 0.0
        self.stage: Stage = "kernels" if has_maps else "reading"
        self.failure: str | None = None
        self.cpis = self.malformed = self.ignored = self.dropped_maps = 0

    def add(self, report: Report, preview: Preview | None = None) -> None:
        """Take the file's next report, and its maps. Raises SpoolError if the disk is full."""
        if not fits(report):
            self.malformed += 1
        elif report.stream not in self._streams and len(self._streams) >= MAX_STREAMS:
            self.ignored += 1
        else:
            stream = self._streams.get(report.stream)
            stream = stream or _Stream(len(self._streams), report.stream, self._new_tracker())
            self._store(stream, report, preview)
            with self._lock:
                self._streams[report.stream], stream.shown = stream, stream.timeline.describe()
                self.cpis += 1

    def _store(self, stream: _Stream, report: Report, preview: Preview | None) -> None:
        timeline, number = stream.timeline, stream.timeline.cpis
        if number % CHECKPOINT_CPIS == 0:
            self._spool.put("checkpoint", stream.number, number, stream.picture)
        if preview is not None and self._maps_bytes >= MAX_MAPS_BYTES:
            self.dropped_maps += 1
        elif preview is not None:
            self._maps_bytes += self._spool.put("maps", stream.number, number, preview)
            stream.peaks_db.append(_peak_db(preview))
        onsets, peak_db = timeline.add(report), max(stream.peaks_db, default=None)
        cpi = _Cpi(report, stream.track(report), timeline.elapsed_s, timeline.period_s, peak_db)
        cpi.add_to(stream.picture)
        self._spool.put("cpi", stream.number, number, cpi)
        for event in onsets:
            self._spool.put_onset(stream.number, event, number)

    def note_progress(self, share_read: float) -> None:
        """Say how much of the file has been added, from 0 to 1. It sets the slider's length meanwhile."""
        if share_read > 0:
            self._share_read = min(share_read, 1.0)
            for stream in self._streams.values():
                stream.expected_cpis = round(stream.timeline.cpis / self._share_read)

    def describe(self, query: Mapping[str, str]) -> Json:
        """Answer a page as ``Board.describe`` does, with the file's state and the stream's timeline.

        ``stream`` and ``cpi`` say where the page is, and ``event`` moves on to that event's next onset.
        ``maps`` tags the maps that the page holds.
        """
        with self._lock:
            stage, names = self.stage, list(self._streams)
            stream = self._streams.get(query.get("stream", names[0] if names else ""))
            if stream is None and names and stage in ("read", "failed"):
                stream = self._streams[names[0]]
            timeline = stream.shown if stream else None
        state: Json = {
            "file": {
                "name": self._name,
                "has_maps": self._has_maps,
                "stage": stage,
                "share_read": self._share_read,
                "failure": self.failure,
                "dropped_maps": self.dropped_maps,
            },
            "streams": sorted(names),
            "malformed": self.malformed,
            "ignored": self.ignored,
        }
        if stream is None or timeline is None:
            return state | {"timeline": None, "stream": None, "has_maps": False, "maps": None}
        number = _whole_number(query.get("cpi")) or 0
        if (event := _whole_number(query.get("event"))) is not None:
            onset = self._spool.next_onset(stream.number, event, number)
            number = number if onset is None else onset
        extent = max(timeline["cpis"], stream.expected_cpis if stage == "reading" else 0)
        state["timeline"] = timeline | {"extent_cpis": extent}
        return state | self._describe_cpi(stream, min(number, timeline["cpis"] - 1), query.get("maps"))

    def _describe_cpi(self, stream: _Stream, number: int, held_maps: str | None) -> Json:
        first = number - number % CHECKPOINT_CPIS
        (picture,) = self._spool.get("checkpoint", stream.number, first, first)
        for cpi in self._spool.get("cpi", stream.number, first, number):
            cpi.add_to(picture)
        tag, maps = f"{self._id}-{stream.number}-{number}", None
        if held_maps != tag:
            for preview in self._spool.get("maps", stream.number, number, number):
                picture.add_preview(preview, cpi.elapsed_s)
                maps = picture.describe_maps() | {"tag": tag, "peak_db": cpi.peak_db}
        return {
            "place": {
                "tag": tag,
                "cpi": number,
                "elapsed_s": cpi.elapsed_s,
                "period_s": cpi.period_s,
                "run": cpi.report.run,
                "first_pulse": cpi.report.first_pulse,
            },
            "stream": picture.describe(cpi.elapsed_s),
            "has_maps": held_maps == tag or maps is not None,
            "maps": maps,
        }

    def close(self) -> None:
        self._spool.close()
