"""``streamstap export``: reports as STANAG 4607, GeoJSON or CSV."""

import math
import os
import re
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from enum import StrEnum
from itertools import islice
from pathlib import Path
from typing import Annotated

import structlog
import typer

from streamstap.cli.key_options import ClientKey, Insecure, ServerKey
from streamstap.cli.stopping import stop_on_signal, until_reader_leaves
from streamstap.io.exports.destination import is_export, open_destination
from streamstap.io.exports.records import CsvEncoder, GeoJsonEncoder
from streamstap.io.exports.tally import Tally
from streamstap.io.exports.writing import Encoder, write_reports
from streamstap.io.output_files import check_apart, check_output
from streamstap.io.wire.endpoints import POLL_MS
from streamstap.io.wire.report_lines import arrived_reports, read_chunks, read_reports
from streamstap.io.wire.subscriber import Subscriber
from streamstap.model.errors import InputError
from streamstap.model.extras import require_extra
from streamstap.model.reports import Report

MAX_POSITION_STD_M = 200.0  # the standard's limit for the sensor's altitude


class Format(StrEnum):
    STANAG = "stanag4607"
    GEOJSON = "geojson"
    CSV = "csv"


class Classification(StrEnum):
    """In the order of the standard's codes, 1 to 5."""

    TOP_SECRET = "top-secret"
    SECRET = "secret"
    CONFIDENTIAL = "confidential"
    RESTRICTED = "restricted"
    UNCLASSIFIED = "unclassified"


SUFFIXES = {".4607": Format.STANAG, ".geojson": Format.GEOJSON, ".csv": Format.CSV}


def export(
    reports: Annotated[
        str,
        typer.Argument(
            metavar="REPORTS", help="A report file, - for standard input, or a node's output endpoint."
        ),
    ],
    out: Annotated[str, typer.Option(metavar="FILE", help="The file to write, or - for standard output.")],
    format: Annotated[
        Format | None, typer.Option(help="Needed unless FILE ends in .4607, .geojson or .csv.")
    ] = None,
    stream: Annotated[str | None, typer.Option(metavar="NAME", help="Take only this stream.")] = None,
    count: Annotated[
        int | None, typer.Option(min=1, max=sys.maxsize, metavar="N", help="End after N reports.")
    ] = None,
    seconds: Annotated[float | None, typer.Option(metavar="S", help="End after S seconds.")] = None,
    simulated: Annotated[bool, typer.Option("--simulated", help="Mark the data as simulated.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace FILE even if it is not an export.")] = False,
    skip_malformed: Annotated[
        bool, typer.Option("--skip-malformed", help="Count lines that are not reports, and go on.")
    ] = False,
    nationality: Annotated[
        str | None, typer.Option(metavar="XX", help="STANAG 4607: the country's two letters. Default: XN.")
    ] = None,
    classification: Annotated[
        Classification | None, typer.Option(help="STANAG 4607: the marking. Default: unclassified.")
    ] = None,
    position_std_m: Annotated[
        float | None,
        typer.Option(
            metavar="M",
            help="STANAG 4607: the deviation of the platform's position and the ground's height. "
            "With it, targets carry their own deviations.",
        ),
    ] = None,
    key: ClientKey = None,
    server_key: ServerKey = None,
    insecure: Insecure = False,
) -> None:
    """Write reports as STANAG 4607, GeoJSON or CSV.

    \b
      streamstap export reports.jsonl --format stanag4607 --out flight.4607
      streamstap export tcp://127.0.0.1:5561 --out live.geojson

    Ctrl-C ends a live export and leaves a whole file. The last log line counts whatever was left out.
    """
    if seconds is not None and not seconds > 0:
        raise InputError(f"--seconds is {seconds}, but must be more than 0")
    if (format := format or SUFFIXES.get(Path(out).suffix.lower())) is None:
        raise InputError(f"the name {out} does not tell the format; add --format {'|'.join(Format)}")
    if format is Format.STANAG and out == "-" and sys.stdout.isatty():
        raise InputError("STANAG 4607 is binary; give --out a file, or pipe it to a program")
    tally, log, ending = Tally(), structlog.get_logger(), _Ending()
    encoder = _encoder(format, tally, simulated, nationality, classification, position_std_m)
    with ExitStack() as stack:
        if re.match(r"[@>]?[a-z]{2,}://", reports):
            subscriber = Subscriber(reports, stream, key=key, server_key=server_key, insecure=insecure)
            source, live = _receive(stack.enter_context(subscriber), ending, tally), True
            name = subscriber.endpoint
        elif key or server_key:
            raise InputError(f"--key and --server-key are for an endpoint, but {reports} is a file")
        else:
            name = "standard input" if reports == "-" else reports
            descriptor = 0 if reports == "-" else stack.enter_context(Path(reports).open("rb")).fileno()
            live = not stat.S_ISREG(os.fstat(descriptor).st_mode)
            if not live and Path(out).exists() and os.path.samestat(os.fstat(descriptor), Path(out).stat()):
                raise InputError(f"{out} is the report file itself; give --out another name")
            chunks = read_chunks(descriptor, ending.reached, live=live)
            source = read_reports(chunks, name, tally.lose, skip_malformed=skip_malformed)
        if out != "-":
            check_apart({"--out": Path(out)}, [key, server_key])
            check_output("--out", Path(out), is_export, force=force)
        ending.begin(seconds, live=live)
        stack.enter_context(until_reader_leaves(live=live))
        # What came live cannot be read again, so an error does not take it away.
        file = stack.enter_context(
            open_destination(out, live=live, worth_keeping=lambda: live and tally.detections_written > 0)
        )
        if live:
            log.info("listening", input=name)
        chosen = (report for report in source if stream in (None, report.stream))
        write_reports(islice(chosen, count), encoder, file, tally, live=live)
        if not tally.reports and not ending.reached():
            raise InputError(f"{name} has no reports" + (f" of the stream {stream!r}" if stream else ""))
        if format is not Format.CSV and 0 < tally.without_heading == tally.detections:
            raise InputError(
                f"{format} needs positions, but the radar in {name} stands still, and so has no heading; use"
                " --format csv for its ranges and azimuths, or 'streamstap track' for its own x and y"
            )
        unplaced = tally.losses["reports_without_platform"]
        if format is not Format.CSV and 0 < unplaced == tally.reports - tally.skipped_reports:
            raise InputError(
                f"{format} needs positions, but no report from {name} has a platform; "
                "give the feed a platform, or the config a [platform] table, or use --format csv"
            )
    if not tally.reports:
        log.warning("no reports came")
    log.info("stopped", file=out, **tally.summary())


def _encoder(
    format: Format,
    tally: Tally,
    simulated: bool,
    nationality: str | None,
    classification: Classification | None,
    position_std_m: float | None,
) -> Encoder:
    if format is not Format.STANAG:
        if (nationality, classification, position_std_m) != (None, None, None):
            raise InputError("--nationality, --classification and --position-std-m need --format stanag4607")
        return (CsvEncoder if format is Format.CSV else GeoJsonEncoder)(tally, simulated=simulated)
    if nationality is not None and not re.fullmatch("[A-Za-z]{2}", nationality):
        raise InputError(f"--nationality is {nationality!r}, but must be two letters, such as XN")
    if position_std_m is not None and not 0 <= position_std_m <= MAX_POSITION_STD_M:
        raise InputError(
            f"--position-std-m is {position_std_m}, but must be from 0 to {MAX_POSITION_STD_M:g}"
        )
    require_extra("stanag", "--format stanag4607")
    from streamstap.io.exports.stanag import StanagEncoder

    return StanagEncoder(
        tally,
        simulated=simulated,
        nationality=(nationality or "XN").upper(),
        classification=list(Classification).index(classification or Classification.UNCLASSIFIED) + 1,
        position_std_m=position_std_m,
    )


class _Ending:
    """The time limit and the signals, either of which ends the reading."""

    signalled = False
    _deadline_s = math.inf

    def begin(self, seconds: float | None, *, live: bool) -> None:
        self._deadline_s = time.monotonic() + (seconds or math.inf)
        if live:  # a file is exported whole or not at all
            stop_on_signal(self._signal)

    def _signal(self) -> None:
        self.signalled = True

    def reached(self) -> bool:
        return self.signalled or time.monotonic() >= self._deadline_s


def _receive(subscriber: Subscriber, ending: _Ending, tally: Tally) -> Iterator[Report]:
    def count_malformed() -> None:
        for _ in range(subscriber.malformed - tally.losses["malformed"]):
            tally.lose("malformed")

    while not ending.reached():
        report = subscriber.receive(POLL_MS / 1000)
        count_malformed()
        if report is not None:
            yield report
    yield from arrived_reports(subscriber)
    count_malformed()
