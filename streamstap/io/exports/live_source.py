"""Reports or tracks from an endpoint, whichever it publishes."""

import math
from collections.abc import Callable, Iterator

from streamstap.io.exports.tally import Tally
from streamstap.io.wire.admission import Admission
from streamstap.io.wire.codec import DETECTIONS, MessageError, decode_report, topic
from streamstap.io.wire.endpoints import POLL_MS
from streamstap.io.wire.inlet import Inlet
from streamstap.io.wire.report_lines import arrived_reports
from streamstap.io.wire.subscriber import QUEUE_REPORTS
from streamstap.io.wire.tracks import TRACKS, TrackScan, decode_tracks
from streamstap.model.reports import Report


class LiveSource:
    """A subscriber to both topics, for ``stream`` or for all. It counts other messages in ``tally``."""

    def __init__(self, endpoint: str, stream: str | None, admission: Admission, tally: Tally) -> None:
        prefixes = [topic(DETECTIONS, stream), topic(TRACKS, stream)]
        self._inlet = Inlet(
            endpoint, bind=False, queue_messages=QUEUE_REPORTS, keys=admission, prefixes=prefixes
        )
        self._admission, self._tally = admission, tally
        self.endpoint, self.malformed = self._inlet.endpoint, 0

    def messages(self, stopped: Callable[[], bool]) -> Iterator[Report | TrackScan]:
        """Yield what comes until ``stopped``, and then what has already arrived."""
        while not stopped():
            if (message := self.receive(POLL_MS / 1000)) is not None:
                yield message
        yield from arrived_reports(self)

    def receive(self, timeout_s: float) -> Report | TrackScan | None:
        """Return the next message, or None if it is malformed or none comes in time."""
        if (frames := self._inlet.receive(math.ceil(timeout_s * 1000))) is None:
            self._admission.check()
            return None
        try:
            return decode_tracks(frames) if frames[0][: len(TRACKS)] == TRACKS else decode_report(frames)
        except MessageError:
            self.malformed += 1
            self._tally.lose("malformed")
            return None

    def close(self) -> None:
        self._inlet.close()
