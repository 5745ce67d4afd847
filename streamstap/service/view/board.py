"""The pictures of all streams, shared between the threads that subscribe and the one that serves."""

import math
import threading

from streamstap.io.wire.codec import MAX_NAME_CHARACTERS
from streamstap.io.wire.tracks import TrackScan
from streamstap.model.previews import Preview
from streamstap.model.reports import Report
from streamstap.service.view.picture import Json, Picture

MAX_STREAMS = 64
FORGET_S = 30.0  # a stream silent for this long gives its place to a new one
WATCH_S = 3.0  # how long one request for maps keeps previews coming

Message = Report | Preview | TrackScan


def fits(message: Message) -> bool:
    """Say whether a message's integers fit 64 bits. JSON allows any, and larger ones overflow a float."""
    numbers = [message.time_ns]
    if isinstance(message, Report):
        numbers += [message.first_pulse, message.pulses]
    elif isinstance(message, Preview):
        numbers += [edge for region in message.regions for edge in region.bins]
    return len(message.stream) <= MAX_NAME_CHARACTERS and all(abs(number) < 2**63 for number in numbers)


class Board:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pictures: dict[str, Picture] = {}
        self._watched_s = -math.inf
        self.malformed = self.ignored = 0

    def add(self, message: Message | None, now_s: float) -> None:
        """Take a message, or count None as one that could not be read."""
        with self._lock:
            if message is None or not fits(message):
                self.malformed += 1
            elif isinstance(message, Report):
                if picture := self._pictures.get(message.stream) or self._admit(message.stream, now_s):
                    picture.add_report(message, now_s)
                else:
                    self.ignored += 1
            elif picture := self._pictures.get(message.stream):
                if isinstance(message, Preview):
                    picture.add_preview(message, now_s)
                else:
                    picture.add_tracks(message, now_s)

    def _admit(self, name: str, now_s: float) -> Picture | None:
        if len(self._pictures) >= MAX_STREAMS:
            oldest = min(self._pictures.values(), key=lambda picture: picture.heard_s)
            if now_s - oldest.heard_s < FORGET_S:
                return None
            del self._pictures[oldest.name]
        return self._pictures.setdefault(name, Picture(name, now_s))

    def watched(self, now_s: float) -> bool:
        return now_s - self._watched_s < WATCH_S

    def describe(self, name: str | None, held_maps: str | None, now_s: float) -> Json:
        """Return one stream (None: the first). ``held_maps`` tags the page's maps; None wants none."""
        with self._lock:
            if held_maps is not None:
                self._watched_s = now_s
            picture = self._pictures.get(next(iter(self._pictures), "") if name is None else name)
            tag = picture.maps_tag() if picture else None
            return {
                "streams": sorted(self._pictures),
                "malformed": self.malformed,
                "ignored": self.ignored,
                "stream": picture.describe(now_s) if picture else None,
                "has_maps": tag is not None,
                "maps": picture.describe_maps() if picture and tag and held_maps not in (None, tag) else None,
            }
