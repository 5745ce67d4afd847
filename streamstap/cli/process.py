"""``streamstap process``: a recording through the node's processing, with no sockets."""

import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import structlog
import typer
from msgspec import structs

from streamstap.cli.options import Axes, ConfigFile, RecordingFile, Settings, StreamName, stream_name
from streamstap.cli.progress import with_progress
from streamstap.config_file import load_config
from streamstap.errors import InputError
from streamstap.extras import require_extra
from streamstap.feeds.files import open_recording
from streamstap.pulses import PulseBlock
from streamstap.reports import Latency, Report
from streamstap.wire.codec import encode_report_line

if TYPE_CHECKING:
    from streamstap.processor import StagedProcessor


def process(
    file: RecordingFile,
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
) -> None:
    """Detect movers in a recording.

    Prints one JSON report for each CPI, as a node would send it.
    """
    if plot is not None:
        require_extra("plot", "--plot")
        if not plot.parent.is_dir():
            raise InputError(f"--plot: the folder {plot.parent} does not exist")
    config = load_config(config_file, settings, axes=axes)
    recording = open_recording(file, config)
    whole = recording.description
    if whole.pulses < config.cpi.pulses:
        raise InputError(
            f"{file.name} holds {whole.pulses} pulses, fewer than one CPI of {config.cpi.pulses};"
            " lower cpi.pulses, or give --axes (file.axes) if the pulses lie along another axis"
        )

    from streamstap.processor import StagedProcessor, warm_up

    warm_up(config)
    started_s = time.perf_counter()
    statuses: Counter[str] = Counter()
    processor, detections, most, pictured = StagedProcessor(config), 0, -1, None
    # A fixed run name, so that the same file and config always give the same reports.
    name, run = stream_name(stream or whole.stream, file), "0" if whole.stream is None else ""
    blocks = recording.blocks(config.cpi.pulses, stream=name, run=run)
    with with_progress(blocks, whole.pulses, bar=not sys.stdout.isatty()) as shown:
        for report in _timed_reports(processor, shown):
            sys.stdout.buffer.write(encode_report_line(report))
            sys.stdout.buffer.flush()
            statuses[report.status] += 1
            detections += len(report.detections)
            if plot and len(report.detections) > most and (preview := processor.preview(report)):
                most, pictured = len(report.detections), (preview, report)
    seconds = time.perf_counter() - started_s
    structlog.get_logger().info(
        "processed",
        pulses=whole.pulses,
        reports=dict(statuses),
        detections=detections,
        seconds=round(seconds, 3),
        real_time_factor=round(whole.pulses / whole.radar.prf_hz / seconds, 2),
    )
    if plot is not None:
        if pictured is None:
            raise InputError(f"no CPI of {file.name} could be searched, so there is nothing to plot")
        from streamstap.cli.cpi_picture import save_picture

        save_picture(*pictured, plot)


def _timed_reports(processor: "StagedProcessor", blocks: Iterable[PulseBlock]) -> Iterator[Report]:
    # Not finished at "last": in a recorded feed, blocks that it overtook may follow it.
    for block in chain(blocks, [None]):
        cpis = processor.assembler.finish() if block is None else processor.assembler.push(block)
        for cpi in cpis:
            started_s = time.perf_counter()
            report = processor.search(cpi)
            compute_ms = round(1e3 * (time.perf_counter() - started_s), 3)
            yield structs.replace(report, latency=Latency(compute_ms=compute_ms))
