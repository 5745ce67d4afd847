"""``streamstap process``: recordings through the node's processing, in this process or on a cluster."""

import sys
import time
from collections import Counter
from collections.abc import Generator, Iterable
from contextlib import ExitStack, closing
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import structlog
import typer
from msgspec import structs

from streamstap.cli.options import Axes, Cluster, ConfigFile, Settings, StreamName, stream_name
from streamstap.cli.progress import with_progress
from streamstap.cli.unused_keys import warn_of_unused_keys
from streamstap.evaluation.picture_files import check_picture
from streamstap.io.files import open_recording
from streamstap.io.files.dca1000.parts import one_part_each
from streamstap.io.output_files import check_apart
from streamstap.io.recording import Recording
from streamstap.io.warning_log import WarningLog
from streamstap.io.wire.codec import MAX_NAME_CHARACTERS, encode_report_line
from streamstap.model.config import Config
from streamstap.model.config_file import read_config
from streamstap.model.errors import InputError
from streamstap.model.frames import mean_prf_hz
from streamstap.model.previews import Preview
from streamstap.model.reports import Latency, Report

if TYPE_CHECKING:
    from streamstap.pipeline.processor import StagedProcessor


class Stream(NamedTuple):
    """An open recording, and the name that its reports carry."""

    file: Path
    recording: Recording
    name: str

    @property
    def run(self) -> str:
        """A fixed name, so that the same file and config always give the same reports."""
        return "0" if self.recording.description.stream is None else ""


class _Step(NamedTuple):
    """The pulses read since the last step, and new reports. ``processor`` has just made the last of them."""

    pulses: int
    reports: list[Report]
    processor: "StagedProcessor | None" = None


def process(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="Recordings, each its own stream: SigMF, CPHD, Gotcha, NumPy, MATLAB, HDF5, raw I and Q,"
            " or a TI or Infineon board's."
            " For one file a channel, write {channel} where their names differ.",
        ),
    ],
    config_file: ConfigFile = None,
    settings: Settings = None,
    stream: StreamName = None,
    axes: Axes = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.png", help="Save the maps of the CPI with the most detections as a picture."
        ),
    ] = None,
    cluster: Cluster = None,
) -> None:
    """Detect movers in recordings.

    Prints one JSON report for each CPI, as a node would send it.
    """
    if plot is not None:
        if cluster is not None:
            raise InputError("--plot needs the whole swath in one process; leave out --plot or --cluster")
        plot = check_picture("--plot", plot)
    given = read_config(config_file, settings, axes=axes)
    config = given.config
    check_apart({"--plot": plot}, [*files, *given.files])
    if config.file.layout or config.file.device_config:
        files = one_part_each(files)
    if stream and len(files) > 1:
        raise InputError(f"--stream names one stream, but {len(files)} files are given; leave it out")
    streams = open_streams(files, stream, config)
    wholes = [each.recording.description for each in streams]
    pulses = sum(whole.pulses for whole in wholes)
    statuses: Counter[str] = Counter()
    detections, most, warnings = 0, -1, WarningLog()
    pictured: tuple[Preview, Report] | None = None
    with ExitStack() as stack:
        warn_of_unused_keys("process", given, zip(files, wholes, strict=True))
        steps = (
            search_here(streams, config) if cluster is None else _on_cluster(streams, config, cluster, stack)
        )
        stack.enter_context(closing(steps))
        started_s = time.perf_counter()
        for step in stack.enter_context(with_progress(steps, pulses, bar=not sys.stdout.isatty())):
            for report in step.reports:
                sys.stdout.buffer.write(encode_report_line(report))
                sys.stdout.buffer.flush()
                warnings.note(report)
                statuses[report.status] += 1
                detections += len(report.detections)
                better = plot is not None and len(report.detections) > most
                if better and step.processor and (preview := step.processor.preview(report)):
                    most, pictured = len(report.detections), (preview, report)
        seconds = time.perf_counter() - started_s
    structlog.get_logger().info(
        "processed",
        pulses=pulses,
        reports=dict(statuses),
        detections=detections,
        seconds=round(seconds, 3),
        real_time_factor=round(sum(whole.pulses / mean_prf_hz(whole.radar) for whole in wholes) / seconds, 2),
    )
    if plot is not None:
        if pictured is None:
            names = ", ".join(file.name for file in files)
            raise InputError(f"no CPI of {names} could be searched, so there is nothing to plot")
        from streamstap.cli.cpi_picture import save_picture

        save_picture(*pictured, plot)


def open_streams(files: list[Path], given: str | None, config: Config) -> list[Stream]:
    """Open every file, so that a bad one is refused before any work. A name already taken gets -2, -3…"""
    streams = []
    for file in files:
        recording = open_recording(file, config)
        whole = recording.description
        try:
            cpi_pulses = config.for_radar(whole.radar).cpi.pulses
        except InputError as error:
            raise InputError(f"{file.name}: {error}") from None
        if whole.pulses < cpi_pulses:
            raise InputError(
                f"{file.name} holds {whole.pulses} pulses, fewer than one CPI of {cpi_pulses};"
                " lower cpi.pulses, or give --axes (file.axes) if the pulses lie along another axis"
            )
        streams.append(Stream(file, recording, stream_name(given or whole.stream, file)))
    taken, seen = {each.name for each in streams}, set()
    for at, each in enumerate(streams):
        if each.name in seen:
            numbered = (f"{each.name[: MAX_NAME_CHARACTERS - len(str(n)) - 1]}-{n}" for n in count(2))
            streams[at] = each._replace(name=next(name for name in numbered if name not in taken))
            taken.add(streams[at].name)
        seen.add(each.name)
    return streams


def search_here(streams: list[Stream], config: Config) -> Generator[_Step, None, None]:
    """Load the kernels now, and return the work still to do."""
    from streamstap.pipeline.processor import StagedProcessor
    from streamstap.pipeline.warm_up import warm_up
    from streamstap.service.node.interpreter import steady_interpreter

    warm_up(config)
    steady_interpreter()
    return (step for each in streams for step in _search(StagedProcessor(config), each, config))


def _search(processor: "StagedProcessor", stream: Stream, config: Config) -> Iterable[_Step]:
    pulses = config.for_radar(stream.recording.description.radar).cpi.pulses
    blocks = stream.recording.blocks(pulses, stream=stream.name, run=stream.run)
    # Not finished at "last": in a recorded feed, blocks that it overtook may follow it.
    for block in chain(blocks, [None]):
        cpis = processor.assembler.finish() if block is None else processor.assembler.push(block)
        for cpi in cpis:
            started_s = time.perf_counter()
            report = processor.search(cpi)
            compute_ms = round(1e3 * (time.perf_counter() - started_s), 3)
            yield _Step(0, [structs.replace(report, latency=Latency(compute_ms=compute_ms))], processor)
        if block is not None:
            yield _Step(block.pulses, [])


def _on_cluster(
    streams: list[Stream], config: Config, cluster: str, stack: ExitStack
) -> Generator[_Step, None, None]:
    """Connect and load the workers' kernels now, and return the work still to do."""
    from streamstap.service.cluster.connection import connect

    client = stack.enter_context(connect(cluster))

    from streamstap.service.cluster.recordings import prepare, process_recordings
    from streamstap.service.cluster.recordings_shard import Job

    jobs = [
        Job(path=each.file.absolute(), description=each.recording.description, stream=each.name, run=each.run)
        for each in streams
    ]
    prepare(client, config)
    joined = stack.enter_context(closing(process_recordings(client, jobs, config)))
    return (_Step(pulses, reports) for pulses, reports in joined)
