"""A worker's side of a recording: it opens the file itself and searches one shard of every CPI."""

import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct, structs

from streamstap.dsp.compression import compress
from streamstap.ingest.assembly import Assembler
from streamstap.ingest.cpi import Cpi
from streamstap.io.files import open_recording
from streamstap.io.recording import Description, SplittableRecording
from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.pulses import Waveform
from streamstap.model.reports import Latency, Report
from streamstap.model.shards import plan_shards
from streamstap.pipeline.processor import StagedProcessor
from streamstap.pipeline.swath import SinrShares

# A task costs Dask some milliseconds, so each carries this much work, or at most this many reports.
BATCH_S = 0.2
BATCH_REPORTS = 64


class Job(Struct, frozen=True, kw_only=True):
    """A file to process. ``path`` is absolute, and ``description`` is what the client found there."""

    path: Path
    description: Description
    stream: str
    run: str


class Part(NamedTuple):
    report: Report
    sinr_shares: SinrShares | None


class Batch(Struct, frozen=True, kw_only=True):
    """A shard's reports from number ``first`` on. None stands for a CPI that other shards cover in full."""

    first: int
    reports: list[Part | None]
    pulses_read: int
    last: bool


class ShardReader:
    """Shard ``index`` of ``count``. A new reader gives the same reports again, so a lost one is replaceable.

    Every reader of a file assembles the same CPIs and outages, so their reports match by number.
    """

    def __init__(self, job: Job, config: Config, index: int, count: int) -> None:
        self._job, self._config, self._index, self._count = job, config, index, count
        self._lock = threading.Lock()
        self._given = self._pulses_read = 0
        self._failure: Exception | None = None
        self._reports = self._search()

    def advance(self) -> Batch:
        """Return the next reports. Calls may overlap, on a worker of several threads."""
        with self._lock:
            # A generator that has raised looks finished, and that must not pass for the end of the file.
            if self._failure is not None:
                raise self._failure
            reports, last, due_s = list[Part | None](), True, time.monotonic() + BATCH_S
            try:
                for report in self._reports:
                    reports.append(report)
                    if len(reports) == BATCH_REPORTS or time.monotonic() > due_s:
                        last = False
                        break
            except Exception as error:
                self._failure, last = error, False
                if not reports:
                    raise
            first, self._given = self._given, self._given + len(reports)
            return Batch(first=first, reports=reports, pulses_read=self._pulses_read, last=last)

    def _search(self) -> Iterator[Part | None]:
        processor = StagedProcessor(self._config)
        for cpi, is_cut in self._cpis():
            started_s = time.perf_counter()
            part = cpi if is_cut else self._cut(cpi)
            if part is None:
                if cpi.reason is None:  # the swath has narrowed, so one process would start afresh too
                    processor = StagedProcessor(self._config)
                yield None
                continue
            report = processor.search(part)
            compute_ms = round(1e3 * (time.perf_counter() - started_s), 3)
            yield Part(
                structs.replace(report, latency=Latency(compute_ms=compute_ms)), processor.sinr_shares(report)
            )

    def _cpis(self) -> Iterator[tuple[Cpi, bool]]:
        """Yield each CPI, and whether it holds only this shard's bins."""
        job = self._job
        pulses = self._config.for_radar(job.description.radar).cpi.pulses
        recording = open_recording(job.path, self._config)
        whole = recording.description
        if whole != job.description:
            raise InputError(f"{job.path} is another file there; give every worker the same one")
        shard = None
        if isinstance(recording, SplittableRecording) and recording.splittable:
            shard = plan_shards(self._config, whole.samples_per_pulse, self._count)[self._index]
            blocks = recording.blocks(pulses, stream=job.stream, run=job.run, shard=shard)
        else:
            blocks = recording.blocks(pulses, stream=job.stream, run=job.run)
        assembler, is_cut = Assembler(self._config), shard is not None
        for block in blocks:
            self._pulses_read += block.pulses
            yield from ((cpi, is_cut) for cpi in assembler.push(block))
        yield from ((cpi, is_cut) for cpi in assembler.finish())

    def _cut(self, cpi: Cpi) -> Cpi | None:
        """Return this shard of a whole CPI. A recorded feed may change its width, so each is planned anew."""
        if cpi.reason is not None or cpi.shard is not None:
            return None if self._index else cpi
        if cpi.domain != "range":
            pieces = compress(cpi, self._config.compression.window)
            cpi = structs.replace(
                cpi, pieces=pieces, domain="range", waveform=Waveform(phase_sign=-1), gate_offsets=()
            )
        shards = plan_shards(self._config, cpi.pieces[0].shape[2], self._count)
        if self._index >= len(shards):
            return None
        shard = shards[self._index]
        held = tuple(piece[:, :, slice(*shard.held_bins)] for piece in cpi.pieces)
        return structs.replace(cpi, pieces=held, shard=shard)
