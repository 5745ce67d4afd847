"""Previews for whoever is watching, within a budget of the node's time."""

import time
from collections import OrderedDict

from streamstap.io.wire.outlet import Outlet
from streamstap.io.wire.previews import LEASE_S, PREVIEWS, encode_preview
from streamstap.model.reports import Report
from streamstap.pipeline.processor import StagedProcessor
from streamstap.service.node.ledger import Ledger

MOST_PER_SECOND = 5
TIME_SHARE = 0.03
_REMEMBERED_STREAMS = 1024
# A stream that has asked for no turn for this long has gone quiet, and holds up no other.
_PATIENCE_S = 2.0


class Previewing:
    """No preview is made until the last has cost only TIME_SHARE of the time since. Streams take turns."""

    def __init__(self, outlet: Outlet, ledger: Ledger) -> None:
        self._outlet, self._ledger = outlet, ledger
        self._next_s = 0.0
        self._asked_s: OrderedDict[str, float] = OrderedDict()  # longest without a preview first

    def offer(self, processor: StagedProcessor, report: Report) -> None:
        """Send a preview of the CPI just searched, if one is wanted and it is this stream's turn."""
        started_s, asked_s = time.monotonic(), self._asked_s
        if report.status == "skipped" or not self._outlet.renewed_under(PREVIEWS, started_s - LEASE_S):
            return
        asked_s[report.stream] = started_s
        while len(asked_s) > _REMEMBERED_STREAMS or started_s - next(iter(asked_s.values())) > _PATIENCE_S:
            asked_s.popitem(last=False)
        if started_s < self._next_s or next(iter(asked_s), report.stream) != report.stream:
            return
        asked_s.pop(report.stream, None)
        if (preview := processor.preview(report)) is not None:
            frames = encode_preview(preview)
            self._ledger.count(
                "previews", "overflow" if self._outlet.offer(frames, counted=False) else "sent"
            )
        self._next_s = started_s + max((time.monotonic() - started_s) / TIME_SHARE, 1 / MOST_PER_SECOND)
