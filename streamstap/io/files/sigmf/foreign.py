"""SigMF from other programs: pulses end to end, described by the core keys, gr-plasma's and the config."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO

import numpy as np
import structlog
from msgspec import Struct, structs

from streamstap.ingest.grid import spans_within_frames
from streamstap.io.files.sigmf.clock import Clock
from streamstap.io.files.sigmf.datatype import CheckedDataset
from streamstap.io.files.sigmf.framing import check_frames
from streamstap.io.files.sigmf.members import Member, find_starts
from streamstap.io.files.sigmf.metadata import Capture, Dataset
from streamstap.io.files.sigmf.segments import find_segments
from streamstap.io.files.sigmf.timeline import Stretch, Timeline, find_timeline
from streamstap.io.recording import Description, describe
from streamstap.model.arrays import AnyArray
from streamstap.model.config import Config
from streamstap.model.errors import InputError
from streamstap.model.pulses import SPEED_OF_LIGHT_MPS, PulseBlock, Radar, Shard, Waveform, as_complex
from streamstap.model.warning_codes import Code, ReportWarning, join_warnings


class ForeignRecording(Struct, frozen=True, kw_only=True):
    """Each of ``shared`` is some pulses that all datasets hold, and the stretch of each that holds them.

    Times are those of the dataset ``timed_by``. ``warnings`` hold for every pulse.
    """

    description: Description
    datasets: list[Dataset]
    shared: list[tuple[range, tuple[Stretch, ...]]]
    timelines: list[Timeline]
    timed_by: int
    warnings: tuple[ReportWarning, ...]

    @property
    def splittable(self) -> bool:
        widths = {stretch.width for _, stretches in self.shared for stretch in stretches}
        return self.description.domain == "range" and widths == {self.description.samples_per_pulse}

    def blocks(
        self, block_pulses: int, *, stream: str, run: str, shard: Shard | None = None
    ) -> Iterator[PulseBlock]:
        whole = self.description
        with ExitStack() as stack:
            files = [stack.enter_context(d.container.open(d.data_name)) for d in self.datasets]
            for pulses, stretches in self.shared:
                for piece in spans_within_frames(pulses, block_pulses, whole.radar.frame_pulses):
                    parts = [
                        _read(dataset, file, stretch, piece, shard)
                        for dataset, file, stretch in zip(self.datasets, files, stretches, strict=True)
                    ]
                    if len({part.dtype for part in parts}) > 1:
                        parts = [as_complex(part) for part in parts]
                    time_ns = stretches[self.timed_by].time_of(piece.start)
                    elapsed_s = (time_ns - whole.start_time_ns) / 1e9
                    yield PulseBlock(
                        samples=parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1),
                        radar=stretches[0].radar,
                        first_pulse=piece.start,
                        time_ns=time_ns,
                        stream=stream,
                        run=run,
                        domain=whole.domain,
                        waveform=whole.waveform,
                        platform=whole.platform and whole.platform.after(elapsed_s),
                        reference=whole.reference and whole.reference.after(elapsed_s),
                        last=piece.stop == self.shared[-1][0].stop,
                        shard=shard,
                        warnings=self._warnings(piece),
                    )

    def _warnings(self, pulses: range) -> tuple[ReportWarning, ...]:
        doubts = (
            Code.TIME_LINE_CONFLICT.warning(f"In {dataset.name}, {doubt}.")
            for dataset, line in zip(self.datasets, self.timelines, strict=True)
            if (doubt := line.doubt_in(pulses))
        )
        return join_warnings((*self.warnings, *doubts))


def _read(
    dataset: Dataset, file: IO[bytes], stretch: Stretch, pulses: range, shard: Shard | None
) -> AnyArray:
    samples = dataset.read(file, stretch.spans(pulses, dataset.frame_bytes), stretch.width, shard)
    if not any(stretch.phases_deg):
        return samples
    turns = np.exp(-1j * np.radians(stretch.phases_deg)).astype(np.complex64)
    with np.errstate(invalid="ignore", over="ignore"):  # the processor reports a pulse that is not finite
        return as_complex(samples) * turns[:, None]


class _Facts:
    """What a dataset says of its radar, wherever it says it."""

    def __init__(self, dataset: Dataset, config: Config) -> None:
        self._dataset, self._config = dataset, config
        self._radars: dict[tuple[float | None, float | None], Radar] = {}
        self._carrier_hz = self.first("carrier_hz")
        self._prf_hz = self.first("prf_hz")
        self.sample_rate_hz = self.first("sample_rate_hz")
        notes = sorted(dataset.metadata.annotations or (), key=lambda note: note.sample_start)
        self._prf_notes = [note for note in notes if note.prf_hz]

    def first(self, key: str) -> float | None:
        """Return a key's first value. Zero is how writers say that they do not know."""
        metadata = self._dataset.metadata
        sections = (metadata.whole, *(metadata.captures or ()), *(metadata.annotations or ()))
        return next((float(value) for section in sections if (value := getattr(section, key))), None)

    def samples_per_pulse(self) -> int:
        if self._config.file.range_bins is not None:
            return self._config.file.range_bins
        if self._prf_hz and self.sample_rate_hz:  # gr-plasma receives all the time
            interval = self.sample_rate_hz / self._prf_hz
            if 1 <= interval < 2**31 and abs(interval - round(interval)) < 1e-6:
                return round(interval)
        raise InputError(
            f"{self._dataset.name} does not say how many samples make a pulse; set file.range_bins"
        )

    def radar(self, capture: Capture) -> Radar:
        """Return the radar of a capture. Call it for each in turn: a value holds until another is given."""
        before = bisect_right(self._prf_notes, capture.sample_start, key=lambda note: note.sample_start)
        noted = self._prf_notes[before - 1].prf_hz if before else None
        self._carrier_hz = capture.carrier_hz or self._carrier_hz
        self._prf_hz = capture.prf_hz or noted or self._prf_hz
        key = (self._carrier_hz, self._prf_hz)
        if key not in self._radars:
            self._radars[key] = describe(self._dataset.name, (0, 0, 0), self.config()).radar
        return self._radars[key]

    def check_steady(self, radars: set[float]) -> None:
        if unplaced := {note.prf_hz for note in self._prf_notes} - radars:
            raise InputError(
                f"the annotations of {self._dataset.name} change radar:prf to {unplaced.pop()} within a"
                " capture; start a new capture there"
            )

    def config(self) -> Config:
        """Return the config with the file's values put in."""
        given = self._config.radar
        known = {"carrier_hz": self._carrier_hz, "prf_hz": self._prf_hz}
        values = {key: value for key, value in known.items() if value is not None}
        # Only a fallback: compression or decimation may have changed the spacing since sampling.
        if given.range_spacing_m is None and self.sample_rate_hz and self._config.file.domain != "frequency":
            values["range_spacing_m"] = SPEED_OF_LIGHT_MPS / (2 * self.sample_rate_hz)
        return structs.replace(self._config, radar=structs.replace(given, **values))


def open_foreign(name: str, checked: list[CheckedDataset], config: Config) -> ForeignRecording:
    """Open datasets with their channels side by side."""
    log, datasets = structlog.get_logger().bind(file=name), [each.dataset for each in checked]
    facts = [_Facts(dataset, config) for dataset in datasets]
    _check_rates(name, datasets)
    width = facts[0].samples_per_pulse()
    rate_hz = next((known.sample_rate_hz for known in facts if known.sample_rate_hz), None)
    members = []
    for dataset, known in zip(datasets, facts, strict=True):
        if not (segments := find_segments(dataset, known.radar)):
            raise _no_pulse(dataset, width)
        check_frames(dataset.name, segments, width)
        clocks = [Clock.of(width, segment.radar.prf_hz, rate_hz) for segment in segments]
        members.append(Member(segments, clocks, dataset.metadata.whole.offset))
    starts, doubt = find_starts(name, members)
    if config.radar.frame_pulses is not None and any(starts):
        raise InputError(
            f"the indices or times in {name} say that it starts within a pulse, or that its members start"
            " apart, but with radar.frame_pulses all must start with the same frame; cut them to that"
        )
    timelines, echoes = [], []
    for dataset, known, member, start in zip(datasets, facts, members, starts, strict=True):
        timelines.append(find_timeline(member.segments, member.clocks, start, config.file.start_time_ns))
        echoes.append(timelines[-1].echoes(dataset.data_name))
        if not echoes[-1]:
            raise _no_pulse(dataset, width)
        known.check_steady({stretch.radar.prf_hz for stretch in echoes[-1]})
    shared = list(_shared(name, echoes))
    pulses = sum(len(held) for held, _ in shared)
    if not pulses:
        raise InputError(f"the members of {name} have no pulse in common, by their indices and times")
    if unmatched := max(sum(len(stretch.pulses) for stretch in line) for line in echoes) - pulses:
        log.warning("leaving out pulses that some channel lacks", pulses=unmatched)
    timed_by = next((at for at, line in enumerate(timelines) if line.dated), 0)
    if any(held.stop > 2**62 or abs(its[timed_by].time_of(held.stop)) >= 2**63 for held, its in shared):
        raise InputError(f"a core:global_index or core:datetime in {name} is centuries ahead; correct it")
    warnings = [Code.SAMPLE_FORMAT.warning(each.doubt) for each in checked if each.doubt]
    warnings += [Code.TIME_LINE_CONFLICT.warning(f"In {name}, {doubt}.")] if doubt else []

    waveform, domain = config.waveform or Waveform(), config.file.domain
    bandwidth_hz, duration_s = facts[0].first("bandwidth_hz"), facts[0].first("duration_s")
    if domain is None and bandwidth_hz and duration_s:
        domain = "raw"
        log.warning("the file names a chirp, so it is read as raw echoes; set file.domain to settle that")
    if domain == "raw":
        waveform = structs.replace(
            waveform,
            # The file's bandwidth has no sign, so the config must be able to say "down-chirp".
            chirp_bandwidth_hz=waveform.chirp_bandwidth_hz or bandwidth_hz,
            chirp_duration_s=duration_s or waveform.chirp_duration_s,
        )
    held, first = shared[0][0], shared[0][1][timed_by]
    description = Description(
        pulses=pulses,
        channels=sum(dataset.channels for dataset in datasets),
        samples_per_pulse=width,
        radar=first.radar,
        domain=domain or "range",
        waveform=waveform,
        platform=config.platform,
        reference=config.reference,
        start_time_ns=first.time_of(held.start),
    )
    recording = ForeignRecording(
        description=description,
        datasets=datasets,
        shared=shared,
        timelines=timelines,
        timed_by=timed_by,
        warnings=join_warnings(warnings),
    )
    next(recording.blocks(1, stream=name, run=""))  # a block's checks, before a command does anything slow
    return recording


def _no_pulse(dataset: Dataset, width: int) -> InputError:
    return InputError(f"{dataset.data_name} ends before its first whole pulse of {width} samples")


def _check_rates(name: str, datasets: list[Dataset]) -> None:
    sections = (it for each in datasets for it in (each.metadata.whole, *(each.metadata.captures or ())))
    rates_hz = {section.sample_rate_hz for section in sections if section.sample_rate_hz}
    if rates_hz and not math.isclose(min(rates_hz), max(rates_hz), rel_tol=1e-7):
        way_out = (
            "choose one member with file.variable" if len(datasets) > 1 else "split it where that changes"
        )
        raise InputError(
            f"{name} has sample rates from {min(rates_hz):.9g} to {max(rates_hz):.9g} Hz (core:sample_rate),"
            f" so its range bins do not match; resample it, or {way_out}"
        )


def _shared(name: str, timelines: list[list[Stretch]]) -> Iterator[tuple[range, tuple[Stretch, ...]]]:
    places = [0] * len(timelines)
    while all(place < len(line) for place, line in zip(places, timelines, strict=True)):
        stretches = tuple(line[place] for place, line in zip(places, timelines, strict=True))
        stop = min(stretch.pulses.stop for stretch in stretches)
        if pulses := range(max(stretch.pulses.start for stretch in stretches), stop):
            if len({stretch.radar for stretch in stretches}) > 1:
                raise InputError(
                    f"the members of {name} differ in carrier, PRF or sample rate, so they are not one"
                    " radar's channels; choose one with file.variable"
                )
            yield pulses, stretches
        places = [place + (s.pulses.stop == stop) for place, s in zip(places, stretches, strict=True)]
