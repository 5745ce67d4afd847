"""``streamstap node``: the processing node."""

from typing import Annotated

import structlog
import typer

from streamstap.cli.options import ConfigFile, Settings
from streamstap.cli.stopping import leave_on_signal, stop_on_signal
from streamstap.config_file import load_config
from streamstap.node.interpreter import steady_interpreter
from streamstap.node.server import Node
from streamstap.wire.endpoints import DEFAULT_INPUT, DEFAULT_OUTPUT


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
    config_file: ConfigFile = None,
    settings: Settings = None,
) -> None:
    """Run the processing node: pulses in, detections out.

    Serves any number of producers and subscribers. SIGINT or SIGTERM finishes the CPIs in hand and stops it.
    """
    leave_on_signal()
    config = load_config(config_file, settings)
    with Node(config, input, output, lossless=lossless) as server:
        structlog.get_logger().info("preparing kernels")
        from streamstap.processor import warm_up

        warm_up(config)
        steady_interpreter()
        stop_on_signal(server.stop)
        server.run()
