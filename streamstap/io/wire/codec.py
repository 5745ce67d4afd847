"""Pulse blocks and reports to ZeroMQ frames and back. docs/reference/messages.md specifies them."""

from collections.abc import Sequence
from typing import Annotated, Literal, TypeVar
from urllib.parse import quote, unquote_to_bytes

import msgspec
import numpy as np
from msgspec import Meta, Struct, structs

from streamstap.model.arrays import AnyArray
from streamstap.model.config import LEAST_PULSES
from streamstap.model.errors import InputError
from streamstap.model.navigation import Navigation
from streamstap.model.pulses import Domain, Platform, PulseBlock, Radar, Reference, Shard, Waveform
from streamstap.model.reports import Report
from streamstap.model.warning_codes import ReportWarning

VERSION = 1
PULSES = b"pulses/"
DETECTIONS = b"detections/"
MOTION_COMPENSATED = "motion_compensated"
CHANNEL_SUBSET = "channel_subset"
SWATH_SHARD = "swath_shard"
# These features are honoured whenever their key is there. They are listed so that older nodes refuse them.
_FEATURE_KEYS = {
    "frames": "radar.frame_pulses",
    "transmitter_turns": "radar.transmitters",
    "real_samples": "waveform.real_valued",
    "mounting_angle": "radar.mounting_angle_deg",
}
# What a header's "requires" may list.
KNOWN_FEATURES = frozenset({MOTION_COMPENSATED, CHANNEL_SUBSET, SWATH_SHARD, *_FEATURE_KEYS})

MAX_FRAME_BYTES = 1 << 30
MAX_HEADER_BYTES = 1 << 16
MAX_HEADER_DEPTH = 32  # our own keys need 3
MAX_NAME_CHARACTERS = 256
MAX_SAMPLES_PER_PULSE = 1 << 24

Cause = Literal["frames", "topic", "header", "version", "requires", "size", "limit", "report"]
Frame = bytes | memoryview
Message = TypeVar("Message")

_Count = Annotated[int, Meta(ge=0, le=2**31)]
_BYTES_PER_SAMPLE = {"cf32_le": 8, "ci16_le": 4}
_DEPTH_STEPS = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)], np.int8)
_JSON_ERRORS = (msgspec.DecodeError, ValueError, OverflowError, RecursionError)


class MessageError(InputError):
    """A message cannot be used. ``cause`` comes from a fixed set, so it can name a counter."""

    def __init__(self, cause: Cause, text: str) -> None:
        # The text may quote the message, which can be long and hold control characters.
        super().__init__("".join(letter if letter.isprintable() else "?" for letter in text[:300]))
        self.cause = cause


class _Header(Struct, kw_only=True, omit_defaults=True):
    v: int
    stream: str
    run: str
    first_pulse: int
    time_ns: int
    shape: tuple[_Count, _Count, _Count]
    dtype: Literal["cf32_le", "ci16_le"]
    radar: Radar
    domain: Domain | None = None
    waveform: Waveform | None = None
    requires: tuple[str, ...] | None = None
    platform: Platform | None = None
    reference: Reference | None = None
    sent_ns: Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)] | None = None
    last: bool | None = None
    shard: Shard | None = None
    channel_indices: tuple[_Count, ...] | None = None
    total_channels: _Count | None = None
    navigation: Navigation | None = None
    warnings: tuple[ReportWarning, ...] | None = None


class _Preamble(Struct):
    """The keys that say whether the rest of a message can be understood."""

    v: int
    requires: tuple[str, ...] | None = None


def _plain_number(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise InputError(f"a {type(value).__name__} cannot be written as JSON")


_ENCODER = msgspec.json.Encoder(enc_hook=_plain_number)
_HEADER_DECODER = msgspec.json.Decoder(_Header)
_REPORT_DECODER = msgspec.json.Decoder(Report)


def topic(kind: bytes, stream: str | None) -> bytes:
    """Return one stream's topic under ``PULSES`` or ``DETECTIONS``, or the prefix of all for None."""
    return kind if stream is None else kind + quote(stream, safe="", errors="replace").encode() + b"/"


def encode_block(block: PulseBlock, sent_ns: int | None = None) -> list[Frame]:
    """Return a block's three frames; the last is a view of its samples if they are contiguous."""
    is_complex = block.samples.dtype.kind == "c"
    features = (
        (MOTION_COMPENSATED, block.reference),
        (CHANNEL_SUBSET, block.channel_indices),
        (SWATH_SHARD, block.shard),
        ("frames", block.radar.frame_pulses),
        ("transmitter_turns", (block.radar.transmitters or 1) > 1),
        ("real_samples", block.waveform.real_valued),
        ("mounting_angle", block.radar.mounting_angle_deg is not None),
    )
    header = _Header(
        v=VERSION,
        stream=block.stream,
        run=block.run,
        first_pulse=block.first_pulse,
        time_ns=block.time_ns,
        shape=(block.pulses, block.channels, block.samples.shape[2]),
        dtype="cf32_le" if is_complex else "ci16_le",
        radar=block.radar,
        domain=None if block.domain == "range" else block.domain,
        waveform=None if block.waveform == Waveform() else block.waveform,
        requires=tuple(feature for feature, used in features if used) or None,
        platform=block.platform,
        reference=block.reference,
        sent_ns=block.sent_ns if sent_ns is None else sent_ns,
        last=block.last or None,
        channel_indices=block.channel_indices,
        shard=block.shard,
        total_channels=block.total_channels,
        navigation=block.navigation,
        warnings=block.warnings or None,
    )
    _check_feature_keys(header)
    _check_limits(header)
    try:
        text = _ENCODER.encode(header)
    except UnicodeError:
        raise MessageError("header", "the names of a stream and its run must be valid Unicode") from None
    samples = np.ascontiguousarray(block.samples, dtype="<c8" if is_complex else "<i2")
    return [topic(PULSES, block.stream), text, samples.reshape(-1).view(np.uint8).data]


def decode_block(frames: Sequence[Frame]) -> PulseBlock:
    """Return the block in three frames, its samples a read-only view of the last. Raises MessageError."""
    if len(frames) != 3:
        raise MessageError(
            "frames", f"a pulse block has 3 frames (topic, header, samples), not {len(frames)}"
        )
    if len(frames[1]) > MAX_HEADER_BYTES:
        raise MessageError("limit", f"the header has {len(frames[1])} bytes; the limit is {MAX_HEADER_BYTES}")
    _check_depth(bytes(frames[1]))
    header = _decode_json(_HEADER_DECODER, frames[1], "header")
    _check_understood(header)
    compensated = MOTION_COMPENSATED in (header.requires or ())
    if compensated and header.reference is None:
        raise MessageError("header", f"a block that requires {MOTION_COMPENSATED} must give its reference")
    if (sharded := SWATH_SHARD in (header.requires or ())) and header.shard is None:
        raise MessageError("header", f"a block that requires {SWATH_SHARD} must give its shard")
    if (CHANNEL_SUBSET in (header.requires or ())) != (header.channel_indices is not None):
        raise MessageError("header", f"channel_indices and {CHANNEL_SUBSET} in requires go together")
    _check_feature_keys(header)
    expected = _check_limits(header)
    _check_topic(frames[0], PULSES, header.stream)
    if (size := memoryview(frames[2]).nbytes) != expected:
        raise MessageError(
            "size", f"shape {list(header.shape)} of {header.dtype} takes {expected} bytes, but {size} came"
        )
    samples: AnyArray
    if header.dtype == "cf32_le":
        samples = np.frombuffer(frames[2], "<c8").reshape(header.shape)
    else:
        samples = np.frombuffer(frames[2], "<i2").reshape(*header.shape, 2)
    if not samples.flags.aligned:  # libzmq packs small frames at any address
        samples = samples.copy()
    samples.flags.writeable = False
    try:
        return PulseBlock(
            samples=samples,
            radar=_framed(header),
            first_pulse=header.first_pulse,
            time_ns=header.time_ns,
            stream=header.stream,
            run=header.run,
            domain=header.domain or "range",
            waveform=header.waveform or Waveform(),
            platform=header.platform,
            reference=header.reference if compensated else None,
            sent_ns=header.sent_ns,
            last=bool(header.last),
            channel_indices=header.channel_indices,
            shard=header.shard if sharded else None,
            total_channels=header.total_channels,
            navigation=header.navigation,
            warnings=header.warnings or (),
        )
    except InputError as error:
        raise MessageError("header", str(error)) from None


def encode_report(report: Report) -> list[Frame]:
    return [topic(DETECTIONS, report.stream), _ENCODER.encode(report)]


def decode_report(frames: Sequence[Frame]) -> Report:
    """Return the report in two frames. Raises MessageError."""
    if len(frames) != 2:
        raise MessageError("frames", f"a report has 2 frames (topic, JSON), not {len(frames)}")
    report = _decode_json(_REPORT_DECODER, frames[1], "report")
    _check_topic(frames[0], DETECTIONS, report.stream)
    return report


def encode_report_line(report: Report) -> bytes:
    """Return one line of a report file, with its newline."""
    return _ENCODER.encode(report) + b"\n"


def decode_report_line(line: bytes | str) -> Report:
    """Return the report on one line of a report file. Raises MessageError."""
    return _decode_json(_REPORT_DECODER, line, "report")


def _decode_json(decoder: "msgspec.json.Decoder[Message]", text: Frame | str, cause: Cause) -> Message:
    try:
        return decoder.decode(text)
    except _JSON_ERRORS as error:
        failure = MessageError(cause, f"the {cause} is not valid: {error}")
    # A message from a later release fails above for a reason that would mislead.
    try:
        preamble = msgspec.json.decode(text, type=_Preamble)
    except _JSON_ERRORS:
        raise failure from None
    _check_understood(preamble)
    raise failure


def _check_depth(text: bytes) -> None:
    """Refuse deep nesting before the parser, which recurses even through keys that it ignores."""
    if text.count(b"[") + text.count(b"{") <= MAX_HEADER_DEPTH:
        return
    outside_strings = b"".join(text.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"')[::2])
    depth = _DEPTH_STEPS[np.frombuffer(outside_strings, np.uint8)].cumsum().max(initial=0)
    if depth > MAX_HEADER_DEPTH:
        raise MessageError("limit", f"the header is nested {depth} deep; the limit is {MAX_HEADER_DEPTH}")


def _check_understood(message: _Header | _Preamble) -> None:
    if message.v != VERSION:
        raise MessageError("version", f"the message has version {message.v}, but only {VERSION} is known")
    if message.requires and (unknown := sorted(set(message.requires) - KNOWN_FEATURES)):
        raise MessageError("requires", f"the block requires features that this release lacks: {unknown}")


def _check_feature_keys(header: _Header) -> None:
    for feature in header.requires or ():
        if key := _FEATURE_KEYS.get(feature):
            table, _, name = key.partition(".")
            value = getattr(getattr(header, table), name, None)
            if value is None or value is False:
                raise MessageError("header", f"a block that requires {feature} must give {key}")


def _framed(header: _Header) -> Radar:
    """Return its radar. With a frame period and no frame length, the block is taken for one frame."""
    radar, pulses = header.radar, header.shape[0]
    if radar.frame_period_s is None or radar.frame_pulses is not None or not pulses:
        return radar
    if (
        pulses < LEAST_PULSES
        or header.first_pulse % pulses
        or pulses > 1.001 * radar.frame_period_s * radar.prf_hz
    ):
        raise MessageError("header", "radar.frame_period_s needs radar.frame_pulses, or blocks of one frame")
    return structs.replace(radar, frame_pulses=pulses)


def _check_limits(header: _Header) -> int:
    """Return the number of bytes that the samples take."""
    if max(len(header.stream), len(header.run)) > MAX_NAME_CHARACTERS:
        raise MessageError("limit", f"stream and run may have at most {MAX_NAME_CHARACTERS} characters")
    pulses, channels, samples = header.shape
    if not channels or not samples:  # no bytes, so the other axes would escape the limits below
        raise MessageError("header", f"shape {list(header.shape)} has no channels or no range bins")
    if max(channels, header.total_channels or 0) * samples > MAX_SAMPLES_PER_PULSE:
        raise MessageError(
            "limit", f"shape {list(header.shape)} has over {MAX_SAMPLES_PER_PULSE} samples in each pulse"
        )
    size = pulses * channels * samples * _BYTES_PER_SAMPLE[header.dtype]
    if size > MAX_FRAME_BYTES:
        raise MessageError(
            "limit", f"shape {list(header.shape)} takes over {MAX_FRAME_BYTES} bytes; send shorter blocks"
        )
    return size


def _check_topic(frame: Frame, kind: bytes, stream: str) -> None:
    received, expected = bytes(frame[: 16 * MAX_NAME_CHARACTERS]), topic(kind, stream)
    if received == expected:
        return
    # Encoders differ in the case of their hex digits and in what they leave alone.
    name = received[len(kind) : -1]
    if received != kind + name + b"/" or b"/" in name or unquote_to_bytes(name) != stream.encode():
        raise MessageError("topic", f"the topic is {received[:80]!r}, but its stream's is {expected!r}")
