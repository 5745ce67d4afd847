"""``streamstap node``: the processing node."""

from typing import Annotated

import structlog
import typer

from streamstap.cli.key_options import Allow, Insecure, NodeKey, server_keys
from streamstap.cli.options import Cluster, ConfigFile, Settings
from streamstap.cli.stopping import leave_on_signal, stop_on_signal
from streamstap.cli.unused_keys import warn_of_unused_keys
from streamstap.io.wire.endpoints import DEFAULT_INPUT, DEFAULT_OUTPUT
from streamstap.io.wire.exposure import is_loopback
from streamstap.model.config_file import read_config
from streamstap.model.errors import InputError
from streamstap.service.node.interpreter import steady_interpreter
from streamstap.service.node.limits import Limits, machine_bytes
from streamstap.service.node.server import Node

_DEFAULTS = Limits()


def node(
    input: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where pulses come in. Put > in front to connect instead.")
    ] = DEFAULT_INPUT,
    output: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where reports go out. Put > in front to connect instead.")
    ] = DEFAULT_OUTPUT,
    lossless: Annotated[
        bool,
        typer.Option("--lossless", help="Drop nothing: wait for a subscriber, and hold producers back."),
    ] = False,
    metrics: Annotated[
        str | None,
        typer.Option(
            metavar="[HOST:]PORT", help="Serve /metrics and /health, on loopback unless HOST is given."
        ),
    ] = None,
    max_wait_s: Annotated[
        float,
        typer.Option(metavar="S", help="Drop a CPI that has waited this long, if a newer one is whole."),
    ] = _DEFAULTS.backlog_s,
    max_memory_mib: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Memory for streams and the backlog.", show_default="half the machine's"
        ),
    ] = None,
    max_streams: Annotated[
        int, typer.Option(min=1, metavar="N", help="Refuse streams beyond this number.")
    ] = _DEFAULTS.streams,
    max_idle_s: Annotated[
        float, typer.Option(metavar="S", help="Forget a stream that has been silent this long.")
    ] = _DEFAULTS.idle_s,
    cluster: Cluster = None,
    key: NodeKey = None,
    allow: Allow = None,
    insecure: Insecure = False,
    config_file: ConfigFile = None,
    settings: Settings = None,
) -> None:
    """Run the processing node: pulses in, detections out.

    Serves any number of producers and subscribers. SIGINT or SIGTERM finishes the CPIs in hand and stops it.
    """
    leave_on_signal()
    given = read_config(config_file, settings)
    config = given.config
    for option, seconds in (("--max-wait-s", max_wait_s), ("--max-idle-s", max_idle_s)):
        if not seconds > 0:
            raise InputError(f"{option} is {seconds}, but must be above 0; inf means no limit")
    limits = Limits(
        memory_bytes=machine_bytes() // 2 if max_memory_mib is None else max_memory_mib << 20,
        backlog_s=max_wait_s,
        streams=max_streams,
        idle_s=max_idle_s,
    )
    keys = server_keys(key, allow, insecure, input, output)
    if metrics is not None:
        _check_metrics(metrics, insecure)
    if cluster is not None:
        from streamstap.service.cluster.connection import connect
        from streamstap.service.cluster.live.server import ClusterNode

        owner = ClusterNode(
            config, input, output, lossless=lossless, limits=limits, keys=keys, metrics=metrics
        )
        with owner:
            warn_of_unused_keys("node", given)
            stop_on_signal(owner.stop)
            with connect(cluster) as client:
                owner.run_on(client, insecure=insecure)
        return
    with Node(config, input, output, lossless=lossless, limits=limits, keys=keys, metrics=metrics) as server:
        warn_of_unused_keys("node", given)
        structlog.get_logger().info("preparing kernels")
        from streamstap.pipeline.warm_up import warm_up

        warm_up(config)
        steady_interpreter()
        stop_on_signal(server.stop)
        server.run()


def _check_metrics(address: str, insecure: bool) -> None:
    from streamstap.service.node.monitor import parse_address

    host, _ = parse_address(address)
    if not insecure and not is_loopback(host):
        raise InputError(
            f"--metrics on {host!r} is open to anyone who can reach it, keys or not;"
            " keep it on loopback, or add --insecure"
        )
