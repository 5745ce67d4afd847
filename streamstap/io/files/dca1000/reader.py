"""A DCA1000 capture as a recording."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import structlog
from msgspec import Struct, structs

from streamstap.io.files.bare import BareRecording, bare_recording
from streamstap.io.files.boards.device import Device
from streamstap.io.files.dca1000.cube import WORD, CaptureCube
from streamstap.io.files.dca1000.losses import Losses
from streamstap.io.files.dca1000.shape import capture_cube, probe_words
from streamstap.io.files.framing import as_dechirped, frame_pulses_given, framed
from streamstap.io.files.layout import Layout
from streamstap.io.files.samples.lane_order import Doubt, looks_mirrored, probe_pulses, word_doubt
from streamstap.io.files.samples.lanes import FOUR_LANES, LANES
from streamstap.io.files.samples.misreading import FileKeys
from streamstap.io.recording import Description
from streamstap.model.arrays import AnyArray
from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.pulses import PulseBlock, as_complex
from streamstap.model.warning_codes import Code, ReportWarning


class Capture(Struct, frozen=True, kw_only=True):
    """The pulses of ``inner``, with zeros in all channels of each that has lost a packet."""

    name: str
    inner: BareRecording
    cube: CaptureCube

    @property
    def description(self) -> Description:
        return self.inner.description

    def blocks(self, block_pulses: int, *, stream: str, run: str) -> Iterator[PulseBlock]:
        losses, whole = Losses(self.cube.stored, _live_words(self.cube)), self.description
        span_end = in_span = packets = pulses = 0
        newest = -1  # a packet may touch two frames, and is counted once
        for block in self.inner.blocks(block_pulses, stream=stream, run=run):
            first, end = block.first_pulse, block.first_pulse + block.pulses
            if first >= span_end:  # of the frame, or without frames of the block
                span_end, in_span = min(first + (whole.radar.frame_pulses or block.pulses), whole.pulses), 0
                for lost in filter(len, losses.packets(first, span_end)):
                    in_span, packets = in_span + len(lost), packets + int((lost > newest).sum())
                    newest = int(lost[-1])
            if in_span:
                touched, samples = losses.touched(first, end), block.samples.copy()
                samples[touched], pulses = 0, pulses + int(touched.sum())
                block = structs.replace(block, samples=samples, warnings=(*block.warnings, _lost(in_span)))
            if block.last and packets:
                structlog.get_logger().warning(
                    "the capture lost packets; the pulses that they touch were left empty",
                    file=self.name,
                    lost_packets=packets,
                    pulses=pulses,
                )
            yield block


def open_capture(path: Path, config: Config, device: Device | None) -> Capture:
    config = as_dechirped(config, real_valued=False)
    cube = capture_cube(path, config, device)
    pulses = _whole_pulses(path.name, cube, frame_pulses_given(config), device)
    if cube.transmitters > 1:
        config = structs.replace(config, radar=structs.replace(config.radar, transmitters=cube.transmitters))
    config = framed(path.name, config, {"pulse": pulses}, pulses)
    layout = Layout.plain(dict(zip(("pulse", "channel", "range", "iq"), cube.shape, strict=True)))
    doubt = _doubt(path.name, cube, config)
    warnings = (Code.SAMPLE_FORMAT.warning(doubt.message),) if doubt else ()
    return Capture(
        name=path.name, inner=bare_recording(path.name, cube, layout, config, warnings, pulses), cube=cube
    )


def capture_keys(path: Path, config: Config, device: Device | None) -> FileKeys:
    """Return the ``[file]`` keys that the capture's samples call for."""
    config = as_dechirped(config, real_valued=False)
    doubt = _doubt(path.name, capture_cube(path, config, device), config)
    return doubt.keys if doubt else {}


def _lost(packets: int) -> ReportWarning:
    return Code.LOST_PACKETS.warning(
        f"The capture lost {packets} packet{'s' * (packets > 1)} here, and the pulses touched are"
        " empty."
        " Record with a longer packet delay, or on a network port of the card's own."
    )


def _whole_pulses(name: str, cube: CaptureCube, frame_pulses: int | None, device: Device | None) -> int:
    """Return the pulses of the whole frames, and log what is left over."""
    unit, unit_pulses = ("frame", frame_pulses) if frame_pulses and frame_pulses > 0 else ("pulse", 1)
    units, unit_bytes = cube.shape[0] // unit_pulses, unit_pulses * cube.pulse_words * WORD.itemsize
    if not units:
        raise InputError(
            f"{name} has {cube.stored.size} bytes, less than one {unit} of {unit_bytes}; it is cut short, or"
            " file.layout or the shape is not its own"
        )
    log = structlog.get_logger().bind(file=name, **{f"{unit}s": units})
    if spare_bytes := cube.stored.size - units * unit_bytes:
        log.warning(
            f"the last {unit} is cut short, or the shape does not fit the capture; reading the whole {unit}s",
            spare_bytes=spare_bytes,
            spare_pulses=cube.shape[0] - units * unit_pulses,
        )
    if device and device.frames and units + (spare_bytes > 0) != device.frames:
        cause = "was stopped early" if units < device.frames else "is longer than frameCfg allows"
        log.warning(
            f"the capture {cause}, or file.device_config is not its own",
            device_config=device.name,
            expected_frames=device.frames,
        )
    return units * unit_pulses


def _doubt(name: str, cube: CaptureCube, config: Config) -> Doubt | None:
    if doubt := word_doubt(name, probe_words(cube), cube.layout, cube.samples, cube.parts):
        return doubt
    if (
        cube.parts == 1
        or config.file.domain != "frequency"
        or not config.waveform
        or config.waveform.centered
    ):
        return None
    lines = as_complex(_probed(cube)).reshape(-1, cube.samples)
    if not looks_mirrored(lines if config.waveform.phase_sign == 1 else lines.conj()):
        return None
    cause = f"The echoes of {name} are strongest at the far end of the swath, as when I and Q are exchanged"
    return Doubt(cause, {"iq_order": "iq" if cube.q_first else "qi"})


def _probed(cube: CaptureCube) -> AnyArray:
    spans = probe_pulses(cube.shape[0], cube.pulse_words // cube.parts)
    return np.concatenate([cube[(slice(0, 0),)], *(cube[(slice(*span),)] for span in spans)])


def _live_words(cube: CaptureCube) -> AnyArray:
    """Say which of a pulse's words belong to a channel that is not all zeros."""
    live = _probed(cube).any(axis=(0, 2, 3))
    live = (live if live.any() else ~live).reshape(cube.transmitters, -1)
    if cube.layout != FOUR_LANES:
        return np.repeat(live, cube.samples * cube.parts)
    by_lane = np.zeros((cube.transmitters, cube.samples * cube.parts, LANES), bool)
    by_lane[:, :, cube.lanes] = live[:, None]
    return by_lane.ravel()
