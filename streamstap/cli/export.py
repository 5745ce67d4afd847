"""``streamstap export``: reports or tracks as GeoJSON, KML or CSV, and reports as STANAG 4607."""

import math
import os
import re
import stat
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from enum import StrEnum
from itertools import chain, islice
from pathlib import Path
from typing import Annotated

import structlog
import typer

from streamstap.cli.key_options import ClientKey, Insecure, ServerKey
from streamstap.cli.stopping import stop_on_signal, until_reader_leaves
from streamstap.io.exports.csv_rows import CsvEncoder
from streamstap.io.exports.destination import is_export, open_destination
from streamstap.io.exports.geojson import GeoJsonEncoder
from streamstap.io.exports.kml import KmlEncoder
from streamstap.io.exports.live_source import LiveSource
from streamstap.io.exports.records import DetectionLayer, Layer, Source
from streamstap.io.exports.tally import Tally
from streamstap.io.exports.track_records import TrackLayer
from streamstap.io.exports.writing import Encoder, Message, write_messages
from streamstap.io.output_files import check_apart, check_output
from streamstap.io.wire.admission import Admission
from streamstap.io.wire.report_lines import read_chunks, read_reports_or_tracks
from streamstap.io.wire.tracks import TrackScan
from streamstap.model.errors import InputError
from streamstap.model.extras import require_extra
from streamstap.model.reports import Report

MAX_POSITION_STD_M = 200.0  # the standard's limit for the sensor's altitude


class Format(StrEnum):
    STANAG = "stanag4607"
    GEOJSON = "geojson"
    KML = "kml"
    CSV = "csv"


class Classification(StrEnum):
    """In the order of the standard's codes, 1 to 5."""

    TOP_SECRET = "top-secret"
    SECRET = "secret"
    CONFIDENTIAL = "confidential"
    RESTRICTED = "restricted"
    UNCLASSIFIED = "unclassified"


SUFFIXES = {".4607": Format.STANAG, ".geojson": Format.GEOJSON, ".kml": Format.KML, ".csv": Format.CSV}


def export(
    reports: Annotated[
        str,
        typer.Argument(
            metavar="INPUT",
            help="A report or track file, - for standard input, or a node's or tracker's output endpoint.",
        ),
    ],
    out: Annotated[str, typer.Option(metavar="FILE", help="The file to write, or - for standard output.")],
    format: Annotated[
        Format | None, typer.Option(help="Needed unless FILE ends in .4607, .geojson, .kml or .csv.")
    ] = None,
    stream: Annotated[str | None, typer.Option(metavar="NAME", help="Take only this stream.")] = None,
    count: Annotated[
        int | None, typer.Option(min=1, max=sys.maxsize, metavar="N", help="End after N reports or scans.")
    ] = None,
    seconds: Annotated[float | None, typer.Option(metavar="S", help="End after S seconds.")] = None,
    simulated: Annotated[bool, typer.Option("--simulated", help="Mark the data as simulated.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace FILE even if it is not an export.")] = False,
    skip_malformed: Annotated[
        bool, typer.Option("--skip-malformed", help="Count lines that cannot be used, and go on.")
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
    """Write reports or tracks for a map or another program.

    \b
      streamstap export reports.jsonl --format stanag4607 --out flight.4607
      streamstap export tcp://127.0.0.1:5561 --out live.geojson
      streamstap track reports.jsonl | streamstap export - --out tracks.kml

    The first message tells reports from tracks. STANAG 4607 takes only reports.
    Ctrl-C ends a live export and leaves a whole file. The last log line counts whatever was left out.
    """
    if seconds is not None and not seconds > 0:
        raise InputError(f"--seconds is {seconds}, but must be more than 0")
    if (format := format or SUFFIXES.get(Path(out).suffix.lower())) is None:
        raise InputError(f"the name {out} does not tell the format; add --format {'|'.join(Format)}")
    if format is Format.STANAG and out == "-" and sys.stdout.isatty():
        raise InputError("STANAG 4607 is binary; give --out a file, or pipe it to a program")
    tally, log, ending = Tally(), structlog.get_logger(), _Ending()
    encoder = _report_encoder(format, tally, simulated, nationality, classification, position_std_m)
    with ExitStack() as stack:
        if re.match(r"[@>]?[a-z]{2,}://", reports):
            feed = LiveSource(reports, stream, Admission(reports, key, server_key, insecure), tally)
            stack.enter_context(closing(feed))
            source, name, live = feed.messages(ending.reached), feed.endpoint, True
            skip_malformed = True  # one stray message must not end a recording
        elif key or server_key:
            raise InputError(f"--key and --server-key are for an endpoint, but {reports} is a file")
        else:
            name = "standard input" if reports == "-" else reports
            descriptor = 0 if reports == "-" else stack.enter_context(Path(reports).open("rb")).fileno()
            live = not stat.S_ISREG(os.fstat(descriptor).st_mode)
            if not live and Path(out).exists() and os.path.samestat(os.fstat(descriptor), Path(out).stat()):
                raise InputError(f"{out} is the report file itself; give --out another name")
            chunks = read_chunks(descriptor, ending.reached, live=live)
            source = read_reports_or_tracks(chunks, name, tally.lose, skip_malformed=skip_malformed)
        if out != "-":
            check_apart({"--out": Path(out)}, [key, server_key])
            check_output("--out", Path(out), is_export, force=force)
        ending.begin(seconds, live=live)
        stack.enter_context(until_reader_leaves(live=live))

        def worth_keeping() -> bool:  # what came live cannot be read again, so an error does not take it away
            return live and tally.detections_written + tally.track_points_written > 0

        file = stack.enter_context(open_destination(out, live=live, worth_keeping=worth_keeping))
        if live:
            log.info("listening", input=name)
        chosen = (message for message in source if stream in (None, message.stream))
        first = list(islice(chosen, 1))

        def write(kind: type[Message], encoder: Encoder[Message]) -> None:
            messages = _of_kind(kind, chain(first, chosen), name, tally, skip_others=skip_malformed)
            write_messages(islice(messages, count), encoder, file, tally, live=live)

        if first and isinstance(first[0], TrackScan):
            write(TrackScan, _track_encoder(format, tally, simulated, name))
        else:
            write(Report, encoder)
        if not first and not ending.reached():
            raise InputError(
                f"{name} has no reports or tracks" + (f" of the stream {stream!r}" if stream else "")
            )
        if format is not Format.CSV:
            _check_positions(format, name, tally)
    if not tally.reports and not tally.scans:
        log.warning("no reports came")
    log.info("stopped", file=out, **tally.summary())


def _of_kind(
    kind: type[Message], messages: Iterable[Report | TrackScan], name: str, tally: Tally, *, skip_others: bool
) -> Iterator[Message]:
    for message in messages:
        if isinstance(message, kind):
            yield message
        elif skip_others:
            tally.lose("other_kind")
        else:
            raise InputError(
                f"{name} has both reports and tracks; export each from a file of its own, "
                "or add --skip-malformed to take the kind that comes first"
            )


def _check_positions(format: Format, name: str, tally: Tally) -> None:
    """Refuse a map on which nothing could have a place."""
    if 0 < tally.without_heading == tally.detections:
        raise InputError(
            f"{format} needs positions, but the radar in {name} stands still, and so has no heading; use"
            " --format csv for its ranges and azimuths, or 'streamstap track' for its own x and y"
        )
    if 0 < tally.losses["reports_without_platform"] == tally.reports - tally.skipped_reports:
        raise InputError(
            f"{format} needs positions, but no report from {name} has a platform; "
            "give the feed a platform, or the config a [platform] table, or use --format csv"
        )
    if 0 < tally.losses["track_points_without_position"] == tally.track_points:
        raise InputError(
            f"{format} needs positions, but no track from {name} has one; that takes reports with azimuths "
            "and a moving platform. Use --format csv for the tracks' own x and y"
        )


def _layer_encoder(format: Format, layer: Layer[Source]) -> Encoder[Source]:
    if format is Format.CSV:
        return CsvEncoder(layer)
    return KmlEncoder(layer) if format is Format.KML else GeoJsonEncoder(layer)


def _track_encoder(format: Format, tally: Tally, simulated: bool, name: str) -> Encoder[TrackScan]:
    if format is Format.STANAG:
        raise InputError(
            f"STANAG 4607 holds detections, but {name} has tracks; "
            "export the reports instead, or use --format geojson, kml or csv"
        )
    lines, placed_only = format is not Format.CSV, format is Format.KML
    return _layer_encoder(
        format, TrackLayer(tally, simulated=simulated, lines=lines, placed_only=placed_only)
    )


def _report_encoder(
    format: Format,
    tally: Tally,
    simulated: bool,
    nationality: str | None,
    classification: Classification | None,
    position_std_m: float | None,
) -> Encoder[Report]:
    if format is not Format.STANAG:
        if (nationality, classification, position_std_m) != (None, None, None):
            raise InputError("--nationality, --classification and --position-std-m need --format stanag4607")
        return _layer_encoder(
            format, DetectionLayer(tally, simulated=simulated, placed_only=format is Format.KML)
        )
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
