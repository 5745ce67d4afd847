"""``streamstap view``: a recording, a report file or a node's output as a web page."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated

import structlog
import typer

from streamstap.cli.key_options import ClientKey, Insecure, ServerKey
from streamstap.cli.options import Axes, ConfigFile, Settings
from streamstap.cli.stopping import leave_on_signal, stop_on_signal
from streamstap.io.wire.endpoints import DEFAULT_OUTPUT
from streamstap.io.wire.exposure import is_loopback
from streamstap.model.errors import InputError
from streamstap.model.extras import require_extra


def view(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="A recording, in any format that process reads, or a report file."
        ),
    ] = None,
    config_file: ConfigFile = None,
    settings: Settings = None,
    stream: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="A recording's name, or the one stream to take from a report file."
        ),
    ] = None,
    axes: Axes = None,
    input: Annotated[
        str | None,
        typer.Option(
            metavar="ENDPOINT",
            help=f"A node's output. Put @ in front to bind instead. [default: {DEFAULT_OUTPUT}]",
        ),
    ] = None,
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
    """Show a recording or a running node in a browser.

    The page has the maps, detections, tracks and warnings. A FILE can be paused, stepped and wound back.
    """
    require_extra("view", "the live page")
    exposed = not is_loopback(host)
    if exposed and not insecure:
        raise InputError(
            f"--host {host} would show the page to other machines with no password; "
            "keep 127.0.0.1 and use an SSH tunnel, or accept that with --insecure"
        )
    if file is not None and file.parts[:1] in (("tcp:",), ("ipc:",)):
        raise InputError("FILE is a recording or a report file; give a node's endpoint with --input")
    for_file = {"--config": config_file, "--set": settings or None, "--stream": stream, "--axes": axes}
    for_node = {"--input": input, "--tracks": tracks, "--key": key, "--server-key": server_key}
    for_node["--tracks-server-key"] = tracks_server_key
    for option, value in (for_file if file is None else for_node).items():
        if value is not None and file is None:
            raise InputError(f"{option} applies to a FILE; give one, or leave {option} out to watch a node")
        if value is not None:
            raise InputError(f"{option} applies to a running node; give FILE or {option}, not both")
    if tracks_server_key is not None and (tracks is None or key is None):
        raise InputError("--tracks-server-key needs --tracks, and this client's own --key")
    leave_on_signal()
    from streamstap.io.wire.codec import DETECTIONS
    from streamstap.io.wire.tracks import TRACKS
    from streamstap.service.view.board import Board
    from streamstap.service.view.server import listen, make_server
    from streamstap.service.view.sources import Source, describe_feed

    log, board, names = structlog.get_logger(), Board(), [host, *(allow_host or ())]
    with ExitStack() as stack:
        listener, url = listen(host, port)
        stack.enter_context(listener)
        if file is not None:
            from streamstap.cli.view_file import play
            from streamstap.cli.view_input import open_input

            playback, reader = open_input(file, config_file, settings, stream=stream, axes=axes)
            server = make_server(playback.describe, names=names, exposed=exposed)
            play(playback, reader, server, listener, url)
            return
        input = DEFAULT_OUTPUT if input is None else input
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
        server = make_server(partial(describe_feed, board, node, tracker), names=names, exposed=exposed)
        stop_on_signal(lambda: setattr(server, "should_exit", True))
        log.info("ready", url=url, input=node.endpoint, tracks=tracker and tracker.endpoint)
        server.run([listener])
    log.info("stopped", malformed=board.malformed, ignored=board.ignored)
