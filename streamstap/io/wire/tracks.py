"""The track message, to ZeroMQ frames and back. docs/reference/messages.md is the specification."""

from collections.abc import Sequence
from typing import Literal

import msgspec
from msgspec import Struct

from streamstap.io.wire.codec import Frame, MessageError, _check_topic, _decode_json, topic
from streamstap.model.reports import Status

TRACKS = b"tracks/"
DEFAULT_TRACKS = "tcp://127.0.0.1:5562"  # the tracker binds it, and readers connect

# ground: x east and y north of the origin. slant: x along the flight line, and y away from it.
# range: y is the slant range, and x is unknown.
Axes = Literal["ground", "slant", "range"]
# What the origin is fixed to. From the radar, slant axes lie along its array and its boresight.
ReferenceFrame = Literal["earth", "flight_line", "radar"]


class Track(Struct, frozen=True, kw_only=True):
    """One confirmed track. ``covariance`` is of (x, vx, y, vy), or of (y, vy) where x is None.

    The place on WGS 84 and the velocity over the ground are None unless the axes are ``ground``.
    """

    id: int
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    east_mps: float | None = None
    north_mps: float | None = None
    x_m: float | None = None
    y_m: float
    vx_mps: float | None = None
    vy_mps: float
    covariance: tuple[tuple[float, ...], ...]
    detected_ns: int


class TrackScan(Struct, frozen=True, kw_only=True):
    """All of a stream's tracks after one report. A track that is no longer listed has ended."""

    v: Literal[1] = 1
    stream: str
    run: str
    time_ns: int
    status: Status
    axes: Axes
    reference_frame: ReferenceFrame | None = None
    origin_latitude_deg: float | None = None
    origin_longitude_deg: float | None = None
    tracks: tuple[Track, ...]


_DECODER = msgspec.json.Decoder(TrackScan)


def encode_tracks(scan: TrackScan) -> list[Frame]:
    return [topic(TRACKS, scan.stream), msgspec.json.encode(scan)]


def encode_tracks_line(scan: TrackScan) -> bytes:
    """Return one line of a track file, with its newline."""
    return msgspec.json.encode(scan) + b"\n"


def decode_tracks_line(line: bytes | str) -> TrackScan:
    """Return the scan on one line of a track file. Raises MessageError."""
    try:
        return _decode_json(_DECODER, line, "report")
    except MessageError as error:
        raise MessageError(error.cause, str(error).replace("the report", "the track message", 1)) from None


def decode_tracks(frames: Sequence[Frame]) -> TrackScan:
    """Return the scan in two frames. Raises MessageError."""
    if len(frames) != 2:
        raise MessageError("frames", f"a track message has 2 frames (topic, JSON), not {len(frames)}")
    scan = _decode_json(_DECODER, frames[1], "report")
    _check_topic(frames[0], TRACKS, scan.stream)
    return scan
