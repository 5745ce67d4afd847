"""Previews on a node's output: two frames, the topic ``previews/<stream>/`` and one JSON object.

A node makes them only for LEASE_S after each subscription to a prefix that starts with ``previews/``. So a
subscriber to everything causes none, and a viewer that has stalled cannot make them pile up. ``PreviewLease``
does the renewing.
"""

import time
from collections.abc import Sequence

import msgspec

from streamstap.io.wire.codec import Frame, MessageError, topic
from streamstap.io.wire.inlet import Inlet
from streamstap.model.previews import Preview

PREVIEWS = b"previews/"
LEASE_S = 10.0

_DECODER = msgspec.json.Decoder(Preview)


def encode_preview(preview: Preview) -> list[Frame]:
    """The maps travel in base 64."""
    return [topic(PREVIEWS, preview.stream), msgspec.json.encode(preview)]


def decode_preview(frames: Sequence[Frame]) -> Preview:
    """Raises MessageError."""
    if len(frames) != 2:
        raise MessageError("frames", f"a preview has 2 frames (topic, JSON), not {len(frames)}")
    try:
        return _DECODER.decode(frames[1])
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise MessageError("report", f"the preview is not valid: {error}") from None


class PreviewLease:
    """An inlet's subscription to previews. Call ``want`` from the inlet's thread, at least once a second."""

    def __init__(self, inlet: Inlet) -> None:
        self._inlet = inlet
        self._since_s: float | None = None

    def want(self, wanted: bool) -> None:
        now_s = time.monotonic()
        if self._since_s is not None and (not wanted or now_s - self._since_s > LEASE_S / 3):
            self._inlet.unsubscribe(PREVIEWS)
            self._since_s = None
        if wanted and self._since_s is None:
            self._inlet.subscribe(PREVIEWS)
            self._since_s = now_s
