"""``streamstap listen``: a node's reports as a live table or as JSON lines."""

import math
import sys
import time
from collections.abc import Iterator
from itertools import islice
from typing import Annotated

import structlog
import typer

from streamstap.cli.key_options import ClientKey, Insecure, ServerKey
from streamstap.cli.stopping import stop_on_signal, until_reader_leaves
from streamstap.io.warning_log import WarningLog
from streamstap.io.wire.codec import encode_report_line
from streamstap.io.wire.endpoints import DEFAULT_OUTPUT, POLL_MS
from streamstap.io.wire.report_lines import arrived_reports
from streamstap.io.wire.subscriber import Subscriber
from streamstap.model.errors import InputError
from streamstap.model.reports import Report


def listen(
    input: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="The node's output. Put @ in front to bind instead.")
    ] = DEFAULT_OUTPUT,
    stream: Annotated[str | None, typer.Option(metavar="NAME", help="Take only this stream.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON lines on a terminal too.")] = False,
    count: Annotated[
        int | None, typer.Option(min=1, max=sys.maxsize, metavar="N", help="End after N reports.")
    ] = None,
    seconds: Annotated[float | None, typer.Option(metavar="S", help="End after S seconds.")] = None,
    key: ClientKey = None,
    server_key: ServerKey = None,
    insecure: Insecure = False,
) -> None:
    """Show a node's reports.

    A live table on a terminal; otherwise one JSON report to a line, which makes a report file.
    """
    if seconds is not None and not seconds > 0:
        raise InputError(f"--seconds is {seconds}, but must be more than 0")
    log = structlog.get_logger()
    received = 0
    subscriber = Subscriber(input, stream, key=key, server_key=server_key, insecure=insecure)
    with subscriber, until_reader_leaves():
        reports = islice(_until_stopped(subscriber, seconds or math.inf), count)
        log.info("listening", input=subscriber.endpoint)
        if json or not sys.stdout.isatty():
            warnings = WarningLog()
            for report in reports:
                warnings.note(report)
                sys.stdout.buffer.write(encode_report_line(report))
                sys.stdout.buffer.flush()
                received += 1
        else:
            from streamstap.cli.report_table import show_live

            received = show_live(reports, subscriber.endpoint)
    log.info("stopped", reports=received, malformed=subscriber.malformed)


def _until_stopped(subscriber: Subscriber, seconds: float) -> Iterator[Report]:
    deadline_s = time.monotonic() + seconds

    def stop() -> None:
        nonlocal deadline_s
        deadline_s = -math.inf

    def reports() -> Iterator[Report]:
        while (left_s := deadline_s - time.monotonic()) > 0:
            if (report := subscriber.receive(min(left_s, POLL_MS / 1000))) is not None:
                yield report
        yield from arrived_reports(subscriber)

    stop_on_signal(stop)  # now, and not at the first report
    return reports()
