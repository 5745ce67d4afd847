"""``streamstap gnuradio``: a flowgraph's ZeroMQ sinks sent on to a node as pulse blocks."""

from collections import Counter
from contextlib import closing
from enum import StrEnum
from typing import Annotated

import structlog
import typer
from msgspec import structs

from streamstap.cli.key_options import ClientKey, Insecure, ServerKey
from streamstap.cli.options import ConfigFile, NodeInput, Settings
from streamstap.cli.stopping import Interrupted, leave_on_signal, stop_on_signal
from streamstap.cli.unused_keys import warn_of_unused_keys
from streamstap.ingest.assembly import MAX_CHANNELS, MIN_CHANNELS
from streamstap.io.gnuradio.bridge import Bridge
from streamstap.io.gnuradio.cutter import ItemFormat
from streamstap.io.gnuradio.sockets import receive_blocks
from streamstap.io.recording import describe
from streamstap.io.wire.codec import MAX_SAMPLES_PER_PULSE, encode_block
from streamstap.io.wire.endpoints import DEFAULT_INPUT
from streamstap.io.wire.exposure import check_exposure
from streamstap.io.wire.publisher import Publisher
from streamstap.model.config import Config
from streamstap.model.config_file import read_config
from streamstap.model.errors import InputError
from streamstap.model.pulses import PulseBlock

MOST_BLOCK_PULSES, MOST_BLOCK_BYTES = 64, 4 << 20
STOP_S = 5.0  # with PUSH sinks, the bridge would wait for ever for a node that has gone


class SinkSocket(StrEnum):
    PUB = "pub"
    PUSH = "push"


class ItemType(StrEnum):
    COMPLEX = "complex"
    SHORT = "short"


def gnuradio(
    sinks: Annotated[
        list[str], typer.Argument(metavar="SINK...", help="The sinks' addresses, in the order of channels.")
    ],
    output: NodeInput = DEFAULT_INPUT,
    socket: Annotated[
        SinkSocket, typer.Option(case_sensitive=False, help="The sinks' kind.")
    ] = SinkSocket.PUB,
    item_type: Annotated[
        ItemType, typer.Option("--type", case_sensitive=False, help="The sinks' Type. Shorts are I, then Q.")
    ] = ItemType.COMPLEX,
    vlen: Annotated[int, typer.Option(min=1, metavar="N", help="The sinks' Vec Length.")] = 1,
    tags: Annotated[
        bool | None, typer.Option("--tags/--no-tags", help="Their Pass Tags: by default, as the data shows.")
    ] = None,
    sink_key: Annotated[
        list[str] | None, typer.Option(metavar="TEXT", help="Take only this Filter Key: one, or one a sink.")
    ] = None,
    interleaved: Annotated[int, typer.Option(min=1, metavar="N", help="Channels in each sink.")] = 1,
    by_pulse: Annotated[
        bool, typer.Option("--by-pulse", help="Interleaved channels take turns by pulses, not by samples.")
    ] = False,
    skip_samples: Annotated[
        int, typer.Option(min=0, metavar="N", help="Samples of each channel before the first pulse.")
    ] = 0,
    channel: Annotated[
        list[int] | None,
        typer.Option(metavar="INDEX", help="Send as this channel of a larger array. May be repeated."),
    ] = None,
    total_channels: Annotated[
        int | None, typer.Option(metavar="N", help="That array's size, if the config has no phase centres.")
    ] = None,
    pulses: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="End after this many pulses.")
    ] = None,
    stream: Annotated[str, typer.Option(metavar="NAME", help="The stream's name.")] = "gnuradio",
    config_file: ConfigFile = None,
    settings: Settings = None,
    key: ClientKey = None,
    server_key: ServerKey = None,
    insecure: Insecure = False,
) -> None:
    """Feed a node from GNU Radio's ZeroMQ sinks.

    The config gives [radar], and the samples in a pulse as file.range_bins.
    """
    given = read_config(config_file, settings)
    config = given.config
    if config.file.range_bins is None:
        raise InputError("a sink does not say how many samples a pulse has; add --set file.range_bins=N")
    for sink in sinks:
        check_exposure(sink, node=False, keyed=False, insecure=insecure)
    keys: list[str | None] = [*sink_key] if sink_key else [None]
    keys *= len(sinks) if len(keys) == 1 else 1
    pull = socket is SinkSocket.PUSH
    if len(keys) != len(sinks) or (pull and sink_key):
        raise InputError("--sink-key is for PUB sinks; give it once, or once for each sink")
    if len(set(zip(sinks, keys, strict=True))) < len(sinks):
        raise InputError("a sink is named twice; name it once, with --interleaved N if it has N channels")
    form = ItemFormat(
        samples_per_pulse=config.file.range_bins,
        short=item_type is ItemType.SHORT,
        vlen=vlen,
        channels=interleaved,
        by_pulse=by_pulse,
        skip_samples=skip_samples,
        tags=tags,
    )
    template = _template(config, form, len(sinks), stream, channel, total_channels)
    block_pulses = max(1, min(MOST_BLOCK_PULSES, MOST_BLOCK_BYTES // (form.pulse_bytes * len(sinks))))
    bridge = Bridge(sinks, form, template, block_pulses, config.cpi)
    leave_on_signal()
    # Holding back a PUB sink would only move the loss to where it may go unseen.
    with Publisher(output, lossless=pull, key=key, server_key=server_key, insecure=insecure) as publisher:
        warn_of_unused_keys("gnuradio", given)
        structlog.get_logger().info("waiting for a node", endpoint=publisher.endpoint)
        publisher.wait(stream=stream)
        _forward(bridge, publisher, keys, pull, pulses)


def _template(
    config: Config, form: ItemFormat, sinks: int, stream: str, indices: list[int] | None, total: int | None
) -> PulseBlock:
    """Return a block of no pulses, which runs every check before anything is awaited."""
    channels = sinks * form.channels
    if total is not None and not indices:
        raise InputError("--total-channels needs --channel, to say which of them these are")
    if indices and not (total := total or len(config.radar.phase_centers_m or ())):
        raise InputError("--channel needs --total-channels, or radar.phase_centers_m for the whole array")
    if not MIN_CHANNELS <= (total or channels) <= MAX_CHANNELS:
        raise InputError(
            f"that makes {total or channels} channel(s), but STAP takes {MIN_CHANNELS} to {MAX_CHANNELS};"
            " name a sink for each, or give --interleaved or --channel"
        )
    if channels * form.samples_per_pulse > MAX_SAMPLES_PER_PULSE:
        raise InputError(f"a pulse may have {MAX_SAMPLES_PER_PULSE} samples in all; lower file.range_bins")
    whole = describe("a GNU Radio sink", (0, channels, form.samples_per_pulse), config)
    template = PulseBlock(
        samples=structs.replace(form, channels=channels).cube(bytearray()),
        radar=whole.radar,
        time_ns=whole.start_time_ns,
        stream=stream,
        domain=whole.domain,
        waveform=whole.waveform,
        platform=whole.platform,
        reference=whole.reference,
        channel_indices=tuple(indices) if indices else None,
        total_channels=total,
    )
    encode_block(template)
    return template


def _forward(
    bridge: Bridge, publisher: Publisher, keys: list[str | None], pull: bool, most: int | None
) -> None:
    fates = Counter(sent_pulses=0, unsent_pulses=0, surplus_pulses=0)
    log, signals = structlog.get_logger(), list[bool]()
    stop_on_signal(lambda: signals.append(True), patience_s=STOP_S)

    def room() -> int:
        return (most or 2**62) - fates["sent_pulses"] - fates["unsent_pulses"]

    def send(block: PulseBlock) -> None:
        kept, dropped = min(block.pulses, room()), publisher.dropped_blocks
        fates["surplus_pulses"] += block.pulses - kept
        if room():
            last = block.last or kept == room()
            publisher.send(structs.replace(block, samples=block.samples[:kept], last=last))
            fates["unsent_pulses" if publisher.dropped_blocks > dropped and not pull else "sent_pulses"] += (
                kept
            )
            if not dropped and publisher.dropped_blocks:
                log.warning("the node is behind or away, so pulses are dropped")

    try:
        with closing(
            receive_blocks(bridge, keys, pull=pull, stopping=lambda: bool(signals) or not room())
        ) as feed:
            for block in feed:
                send(block)
        for block in bridge.finish():
            send(block)
    except Interrupted:
        log.warning("stopping before the node has taken every pulse")
        _log_totals(bridge, fates, publisher)
        raise
    publisher.close()
    _log_totals(bridge, fates, publisher)


def _log_totals(bridge: Bridge, fates: Counter[str], publisher: Publisher) -> None:
    sinks = [{"sink": each.name, "tags": each.tags, **+each.counts} for each in bridge.cutters]
    structlog.get_logger().info(
        "stopped",
        **fates,
        unmatched_pulses=bridge.unmatched_pulses,
        dropped_blocks=publisher.dropped_blocks,
        sinks=sinks,
    )
