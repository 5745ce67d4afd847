"""``streamstap view``: a node's output as a live web page."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import structlog
import typer

from streamstap.cli.key_options import ClientKey, Insecure, ServerKey
from streamstap.cli.stopping import leave_on_signal, stop_on_signal
from streamstap.io.wire.endpoints import DEFAULT_OUTPUT
from streamstap.io.wire.exposure import is_loopback
from streamstap.model.errors import InputError
from streamstap.model.extras import require_extra


def view(
    input: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="The node's output. Put @ in front to bind instead.")
    ] = DEFAULT_OUTPUT,
    tracks: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Also show the tracks that 'track' publishes here.")
    ] = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Serve the page on this address.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="0 takes a free port.")] = 5580,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Also answer under this host name, as behind a proxy. May be repeated."
        ),
    ] = None,
    key: ClientKey = None,
    server_key: ServerKey = None,
    insecure: Insecure = False,
    tracks_server_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The public .key file of a 'track' that has keys.")
    ] = None,
) -> None:
    """Serve a live page of a node's maps, detections and health."""
    require_extra("view", "the live page")
    exposed = not is_loopback(host)
    if exposed and not insecure:
        raise InputError(
            f"--host {host} would show the page to other machines with no password; "
            "keep 127.0.0.1 and use an SSH tunnel, or accept that with --insecure"
        )
    if tracks_server_key is not None and (tracks is None or key is None):
        raise InputError("--tracks-server-key needs --tracks, and this client's own --key")
    leave_on_signal()
    from streamstap.io.wire.codec import DETECTIONS
    from streamstap.io.wire.tracks import TRACKS
    from streamstap.service.view.board import Board
    from streamstap.service.view.server import listen, make_server
    from streamstap.service.view.sources import Source

    log, board = structlog.get_logger(), Board()
    with ExitStack() as stack:
        listener, url = listen(host, port)
        stack.enter_context(listener)
        node_key = None if tracks_server_key and server_key is None else key
        node = Source(input, DETECTIONS, board, key=node_key, server_key=server_key, insecure=insecure)
        stack.enter_context(node)
        tracker = None
        if tracks:
            tracks_key = tracks_server_key and key
            tracker = Source(
                tracks, TRACKS, board, key=tracks_key, server_key=tracks_server_key, insecure=insecure
            )
            stack.enter_context(tracker)
        server = make_server(board, node, tracker, names=[host, *(allow_host or ())], exposed=exposed)
        stop_on_signal(lambda: setattr(server, "should_exit", True))
        log.info("ready", url=url, input=node.endpoint, tracks=tracker and tracker.endpoint)
        server.run([listener])
    log.info("stopped", malformed=board.malformed, ignored=board.ignored)
