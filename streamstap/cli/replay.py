"""``streamstap replay``: a recording sent to a node as if it were live."""

import secrets
from typing import Annotated

import structlog
import typer

from streamstap.cli.key_options import ClientKey, Insecure, ServerKey
from streamstap.cli.options import (
    Axes,
    ConfigFile,
    NodeInput,
    RecordingFile,
    Settings,
    Speed,
    StreamName,
    stream_name,
)
from streamstap.cli.progress import with_progress
from streamstap.cli.unused_keys import warn_of_unused_keys
from streamstap.io.files import open_recording
from streamstap.io.pacing import paced
from streamstap.io.recording import Description
from streamstap.io.wire.endpoints import DEFAULT_INPUT
from streamstap.io.wire.publisher import Publisher
from streamstap.model.config_file import read_config

USUAL_BLOCK_PULSES = 64
MAX_USUAL_BLOCK_SAMPLES = 1 << 20  # 8 MB


def replay(
    file: RecordingFile,
    output: NodeInput = DEFAULT_INPUT,
    speed: Speed = 1.0,
    block_pulses: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Pulses in a message: by default 64, or fewer to fit 8 MB."),
    ] = None,
    stream: StreamName = None,
    channel: Annotated[
        list[int] | None,
        typer.Option(metavar="INDEX", help="Send only this channel, for the node to join. May be repeated."),
    ] = None,
    axes: Axes = None,
    config_file: ConfigFile = None,
    settings: Settings = None,
    key: ClientKey = None,
    server_key: ServerKey = None,
    insecure: Insecure = False,
) -> None:
    """Send a recording to a node.

    Waits whenever the node is absent, or is lossless and behind.
    """
    given = read_config(config_file, settings, axes=axes)
    recording = open_recording(file, given.config)
    whole = recording.description
    name, run = stream_name(stream or whole.stream, file), secrets.token_hex(8)
    blocks = recording.blocks(block_pulses or _usual_block_pulses(whole), stream=name, run=run)
    if channel:
        next(recording.blocks(1, stream=name, run=run)).select(channel)  # refuses before any wait
        blocks = (block.select(channel) for block in blocks)
    log = structlog.get_logger().bind(stream=name, run=run)
    with Publisher(output, lossless=True, key=key, server_key=server_key, insecure=insecure) as publisher:
        warn_of_unused_keys("replay", given, [(file, whole)])
        log.info("waiting for a node", endpoint=publisher.endpoint)
        publisher.wait(stream=name)  # before the schedule starts, or the wait would be caught up in a burst
        with with_progress(paced(blocks, speed), whole.pulses, bar=True) as shown:
            for block in shown:
                publisher.send(block)
    if publisher.dropped_blocks:
        log.warning("blocks were on their way when the node went", blocks=publisher.dropped_blocks)
    log.info("replayed", pulses=whole.pulses)


def _usual_block_pulses(whole: Description) -> int:
    """Return a power of two, so that blocks end where the usual CPIs do."""
    pulses = USUAL_BLOCK_PULSES
    while pulses > 1 and pulses * whole.channels * whole.samples_per_pulse > MAX_USUAL_BLOCK_SAMPLES:
        pulses //= 2
    return pulses
