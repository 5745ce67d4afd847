"""``streamstap track``: reports in, tracks out."""

import itertools
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from typing import Annotated

import structlog
import typer

from streamstap.cli.key_options import Allow, ClientKey, Insecure, ServerKey, server_keys, warn_of_idle_keys
from streamstap.cli.stopping import stop_on_signal, until_reader_leaves
from streamstap.io.wire.endpoints import DEFAULT_OUTPUT, parse_endpoint
from streamstap.io.wire.outlet import Outlet
from streamstap.io.wire.tracks import DEFAULT_TRACKS, TRACKS, TrackScan, encode_tracks, encode_tracks_line
from streamstap.model.errors import InputError
from streamstap.model.reports import Report
from streamstap.service.tracking.backlog import fresh_reports
from streamstap.service.tracking.tracker_input import ReportSource

MAX_STREAMS = 64
QUEUE_SCANS = 1000
LINGER_S = 1.0


def track(
    reports: Annotated[
        str | None, typer.Argument(metavar="[REPORTS]", help="A report file, or - for standard input.")
    ] = None,
    input: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help=f"The node's output. [default: {DEFAULT_OUTPUT}]")
    ] = None,
    output: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help=f"Publish here instead of printing, such as {DEFAULT_TRACKS}."),
    ] = None,
    stream: Annotated[str | None, typer.Option(metavar="NAME", help="Take only this stream.")] = None,
    acceleration: Annotated[
        float, typer.Option(metavar="M/S2", help="The rms change of a mover's velocity in one second.")
    ] = 1.0,
    count: Annotated[
        int | None, typer.Option(min=1, max=sys.maxsize, metavar="N", help="End after N scans.")
    ] = None,
    key: ClientKey = None,
    server_key: ServerKey = None,
    allow: Allow = None,
    insecure: Insecure = False,
) -> None:
    """Join the detections in reports into tracks.

    \b
      streamstap track reports.jsonl > tracks.jsonl
      streamstap track reports.jsonl | streamstap export - --out tracks.kml

    Reads a report file or a live node, and gives one JSON object of tracks for each report.
    """
    if reports is not None and input is not None:
        raise InputError("give a report file or --input, not both")
    if not 0 < acceleration <= 1000:
        raise InputError(f"--acceleration is {acceleration}, but must be more than 0 and at most 1000")
    if allow and output is None:
        raise InputError("--allow admits readers of --output; give that too")
    if key is not None and output is not None and not allow and server_key is None:
        raise InputError("--key needs --allow to encrypt --output, or --server-key to reach a node with keys")
    if output is not None and output.lower().endswith((".json", ".jsonl")) and "://" not in output:
        raise InputError(f"--output takes an endpoint; to write a file, end the command with > {output}")
    if input is not None:
        parse_endpoint(input, bind=False)
    log = structlog.get_logger()
    counts = Counter(
        scans=0, late=0, unused_detections=0, forgotten_streams=0, dropped_scans=0, skipped_reports=0
    )
    with ExitStack() as stack:
        name = reports if reports is not None else input or DEFAULT_OUTPUT
        node_key = None if allow and server_key is None else key
        source = stack.enter_context(closing(ReportSource(name, stream, node_key, server_key, insecure)))
        live, outlet = source.subscriber is not None, None
        if output is not None:
            keys = server_keys(key if allow else None, allow, insecure, output)
            outlet = Outlet(output, bind=True, refuse_when_full=True, queue_messages=QUEUE_SCANS, keys=keys)
            stack.callback(outlet.close, LINGER_S)
        if source.subscriber is not None:
            stop_on_signal(source.stop)
            stack.enter_context(until_reader_leaves())
            waiting = fresh_reports(source.subscriber, lambda: source.stopped, counts)
            feed: Iterable[Report] = stack.enter_context(closing(waiting))
        else:
            warn_of_idle_keys(None if allow else key, server_key, f"{source.name} is a file")
            feed = source.reports()
        log.info("tracking", input=source.name, output=outlet and outlet.endpoint)
        for scan in itertools.islice(_scans(feed, acceleration, counts), count):
            counts["scans"] += 1
            if outlet is None:
                sys.stdout.buffer.write(encode_tracks_line(scan))
                sys.stdout.buffer.flush()
            elif live:
                outlet.subscribed()  # takes in the subscriptions, which would otherwise pile up
                outlet.offer(encode_tracks(scan))
            else:  # a file can wait for its reader
                while not (
                    outlet.subscribed_under(TRACKS, wait=True) and outlet.send(encode_tracks(scan), wait=True)
                ):
                    pass
        if outlet is not None and not live:
            outlet.close(None)
    if outlet is not None:
        counts["dropped_scans"], counts["unsent_scans"] = (
            outlet.departures.missed,
            outlet.departures.discarded,
        )
    log.info("stopped", **counts, malformed=source.subscriber.malformed if source.subscriber else 0)


def _scans(reports: Iterable[Report], acceleration_mps2: float, counts: Counter[str]) -> Iterator[TrackScan]:
    from streamstap.service.tracking.tracker import Tracker

    trackers: dict[str, Tracker] = {}  # the stream heard last comes last
    ids = itertools.count(1)
    for report in reports:
        tracker = trackers.pop(report.stream, None) or Tracker(acceleration_mps2, ids)
        trackers[report.stream] = tracker
        if len(trackers) > MAX_STREAMS:
            del trackers[next(iter(trackers))]
            counts["forgotten_streams"] += 1
        unused = tracker.unused
        scan = tracker.step(report)
        counts["unused_detections"] += tracker.unused - unused
        if scan is None:
            counts["late"] += 1
        else:
            yield scan
