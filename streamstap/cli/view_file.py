"""``streamstap view FILE``: the page is served while the file is read, and afterwards until a signal."""

import socket
import threading
from collections.abc import Iterator
from contextlib import closing

import structlog
import uvicorn

from streamstap.cli.stopping import stop_on_signal
from streamstap.cli.view_input import Reader
from streamstap.io.logs import printable
from streamstap.model.errors import InputError
from streamstap.service.view.playback import Playback
from streamstap.service.view.spool import SpoolError


def play(
    playback: Playback, reader: Reader, server: uvicorn.Server, listener: socket.socket, url: str
) -> None:
    """Raises InputError if the reading fails: at once if there is nothing to show, and else when stopped."""
    log = structlog.get_logger()
    serving = threading.Thread(target=server.run, args=([listener],), name="server", daemon=True)
    with closing(playback):
        serving.start()
        try:
            log.info("ready", url=url)
            steps = reader()
            stop_on_signal(lambda: setattr(server, "should_exit", True))
            _read(playback, steps, server)
            serving.join()
        finally:
            server.should_exit = True
            serving.join()
    log.info(
        "stopped", malformed=playback.malformed, ignored=playback.ignored, dropped_maps=playback.dropped_maps
    )
    if playback.failure is not None:
        raise InputError(playback.failure)


def _read(playback: Playback, steps: Iterator[None], server: uvicorn.Server) -> None:
    log, playback.stage = structlog.get_logger(), "reading"
    try:
        for _ in steps:
            if server.should_exit:
                return
    except (InputError, OSError) as error:
        if not playback.cpis or isinstance(error, SpoolError):
            raise
        playback.failure, playback.stage = printable(str(error)), "failed"
        log.error("reading stopped", cpis=playback.cpis, error=playback.failure)
        return
    if not playback.cpis:
        raise InputError("the recording gave no CPI; check it with streamstap inspect")
    playback.stage = "read"
    log.info("read", cpis=playback.cpis)
