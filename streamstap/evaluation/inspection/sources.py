"""Inspecting a recording or a live endpoint: the only part of the package that reads anything."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from msgspec import structs

from streamstap.checks.advice import advise
from streamstap.evaluation.inspection.device_keys import with_device_keys
from streamstap.evaluation.inspection.findings import Inspection, Traffic
from streamstap.evaluation.inspection.suggestion import STAND_INS
from streamstap.evaluation.inspection.summary import summarise
from streamstap.evaluation.inspection.survey import Survey
from streamstap.io.files import open_recording, suggested_file_keys
from streamstap.io.files.undescribed import in_folder
from streamstap.io.logs import quiet_log
from streamstap.io.recording import Recording
from streamstap.io.wire.admission import Admission
from streamstap.io.wire.codec import PULSES, MessageError, decode_block, topic
from streamstap.io.wire.endpoints import POLL_MS
from streamstap.io.wire.inlet import Inlet
from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.pulses import PulseBlock
from streamstap.model.warning_codes import Code

BLOCK_SAMPLES = 1 << 20
QUEUE_BLOCKS = 64
NAMED_STREAMS = 8


def inspect_file(
    path: Path, config: Config, stream: str | None, most_pulses: int | None = None
) -> Inspection:
    """Read a recording a piece at a time, to its end or for ``most_pulses``.

    If the samples do not look as the config or the file says, they are measured as they seem to be stored.
    """
    samples, config = in_folder(path, config)
    config = with_device_keys(samples, config)
    if not (keys := _file_keys(path, config)):
        return _inspect_file(path, config, stream, most_pulses)
    keys |= _file_keys(path, _mended(config, keys))  # the order of I and Q shows once the lanes are right
    inspection = _inspect_file(path, _mended(config, keys), stream, most_pulses)
    settings = {f"file.{key}": value for key, value in keys.items()}
    removed = "".join(f" Remove {key}." for key, value in settings.items() if value is None)
    cause = (
        "The samples are not stored as the file or the config says, and were read as they seem to"
        f" be.{removed}"
    )
    warning = advise(Code.SAMPLE_FORMAT, cause, settings).warning
    return structs.replace(
        inspection,
        warnings=(f"{warning.code}: {warning.message}", *inspection.warnings),
        report_warnings=(warning, *inspection.report_warnings),
    )


def _mended(config: Config, keys: dict[str, Any]) -> Config:
    values = {key: value or getattr(Config().file, key) for key, value in keys.items()}
    return structs.replace(config, file=structs.replace(config.file, **values))


def _file_keys(path: Path, config: Config) -> dict[str, Any]:
    with quiet_log(), suppress(InputError):  # opening it says why
        return dict(suggested_file_keys(path, config))
    return {}


def _inspect_file(path: Path, config: Config, stream: str | None, most_pulses: int | None) -> Inspection:
    recording, missing = _open_with_stand_ins(path, config)
    whole = recording.description
    wanted = min(whole.pulses, most_pulses or whole.pulses)
    block_pulses = min(max(BLOCK_SAMPLES // (whole.channels * whole.samples_per_pulse), 1), 256)
    survey = None
    for block in recording.blocks(block_pulses, stream=stream or whole.stream or path.stem, run="0"):
        if not block.pulses:
            continue
        survey = survey or Survey(block, config, wanted)
        if (room := wanted - survey.pulses) < block.pulses:
            block = structs.replace(block, samples=block.samples[:room], last=False)
        survey.add(block)
        if survey.pulses >= wanted:
            break
    if survey is None:
        raise InputError(f"{path.name} holds no pulses")
    return summarise(path.name.encode(errors="replace").decode(), survey, survey.feed(missing, None), config)


def _open_with_stand_ins(path: Path, config: Config) -> tuple[Recording, tuple[str, ...]]:
    """Open a file, standing in for just those radar keys that its reader asks for."""
    missing: tuple[str, ...] = ()
    while True:
        try:
            recording = open_recording(path, config)
        except InputError as error:
            message = str(error).replace(path.name, "")
            asked = [key for key in STAND_INS if key in message and getattr(config.radar, key) is None]
            if config.file.device_config is not None:
                raise
            if (
                "prf_hz" in asked
                and config.radar.frame_period_s is not None
                and "frame_period_s" not in missing
            ):
                raise  # no stand-in need fit in that period
            # A chirp cannot be compressed without the true sampling rate.
            if not asked or (config.file.domain == "raw" and "range_spacing_m" in asked):
                raise
            missing += tuple(asked)
            config = _with_radar(config, {key: STAND_INS[key][0] for key in asked})
            continue
        radar = recording.description.radar
        if "frame_period_s" in missing and radar.frame_pulses:
            with quiet_log():
                period_s = radar.frame_pulses / radar.prf_hz
                recording = open_recording(path, _with_radar(config, {"frame_period_s": period_s}))
        return recording, missing


def _with_radar(config: Config, values: dict[str, float]) -> Config:
    return structs.replace(config, radar=structs.replace(config.radar, **values))


def inspect_endpoint(
    endpoint: str,
    config: Config,
    admission: Admission,
    *,
    stream: str | None,
    seconds: float,
    most_pulses: int | None,
    listening: Callable[[str], None],
    stopping: Callable[[], bool],
) -> Inspection:
    """Wait up to ``seconds`` for a stream, then watch it for as long, or to its end or ``most_pulses``."""
    watch = _Watch(config)
    inlet = Inlet(endpoint, bind=False, queue_messages=QUEUE_BLOCKS, keys=admission)
    try:
        inlet.subscribe(topic(PULSES, stream))
        listening(inlet.endpoint)
        opened_s = time.monotonic()
        while not stopping() and time.monotonic() < (watch.first_s or opened_s) + seconds:
            if (frames := inlet.receive(POLL_MS)) is None:
                admission.check()
                continue
            try:
                watch.add(decode_block(frames))
            except MessageError as error:
                watch.malformed += 1
                watch.first_fault = watch.first_fault or str(error)[:200]
            if (seen := watch.survey) and (seen.complete or (most_pulses and seen.pulses >= most_pulses)):
                break
    finally:
        inlet.close()
    if watch.survey is None:
        raise InputError(_silence(endpoint, inlet.endpoint, stream, time.monotonic() - opened_s, watch))
    feed = watch.survey.feed((), watch.arrival_prf_hz)
    return summarise(inlet.endpoint, watch.survey, feed, config, watch.traffic())


class _Watch:
    """Follows the first stream to arrive, and counts the rest."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.survey: Survey | None = None
        self.first_s: float | None = None
        self.arrival_prf_hz: float | None = None
        self.first_fault: str | None = None
        self.malformed = self._other_messages = 0
        self._others: set[str] = set()

    def add(self, block: PulseBlock) -> None:
        now_s = time.monotonic()
        if self.survey is None:
            if not block.pulses:
                return
            self.survey, self.first_s = Survey(block, self._config), now_s
        if block.stream != self.survey.first.stream:
            self._other_messages += 1
            if len(self._others) < NAMED_STREAMS:
                self._others.add(block.stream)
            return
        self.survey.add(block)
        if self.first_s is not None and now_s > self.first_s:
            self.arrival_prf_hz = (self.survey.pulses - self.survey.first.pulses) / (now_s - self.first_s)

    def traffic(self) -> Traffic:
        return Traffic(
            malformed_messages=self.malformed,
            first_fault=self.first_fault,
            other_messages=self._other_messages,
            other_streams=tuple(sorted(self._others)),
        )


def _silence(given: str, address: str, stream: str | None, waited_s: float, watch: _Watch) -> str:
    if watch.malformed:
        return f"{watch.malformed} messages came to {address}, but no pulse block: {watch.first_fault}"
    way = (
        "start a producer that connects there"
        if given.startswith("@")
        else f"if the producer connects, as it does to a node, take the node's place with @{address}"
    )
    named = "" if stream is None else f" of the stream {stream!r}"
    return f"no pulses{named} came to {address} in {waited_s:.1f} s; {way}, or wait longer with --seconds"
