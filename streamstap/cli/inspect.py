"""``streamstap inspect``: what a recording or a live feed holds, and whether the method suits it."""

import math
import os
import re
import sys
from contextlib import suppress
from json import dumps
from pathlib import Path
from typing import Annotated

import msgspec
import structlog
import typer

from streamstap.cli.key_options import ClientKey, Insecure, ServerKey, warn_of_idle_keys
from streamstap.cli.options import Axes, ConfigFile, Settings, stream_name
from streamstap.cli.stopping import stop_on_signal
from streamstap.cli.unused_keys import warn_of_unused_keys
from streamstap.evaluation.picture_files import check_picture
from streamstap.io.files import open_recording
from streamstap.io.logs import quiet_log
from streamstap.io.output_files import check_apart, check_output, write_whole
from streamstap.io.recording import Description
from streamstap.io.wire.admission import Admission
from streamstap.model.config import Config
from streamstap.model.config_file import read_config
from streamstap.model.errors import InputError

PICTURE_KINDS = (".png", ".svg", ".pdf")


def inspect(
    source: Annotated[
        str,
        typer.Argument(
            metavar="FILE|ENDPOINT",
            help="A recording, or a producer's endpoint. Put @ in front to bind, in a node's place.",
        ),
    ],
    config_file: ConfigFile = None,
    settings: Settings = None,
    stream: Annotated[
        str | None, typer.Option(metavar="NAME", help="The live stream to inspect: by default the first.")
    ] = None,
    seconds: Annotated[
        float, typer.Option(metavar="S", help="How long to wait for a live feed, and then to watch it.")
    ] = 5.0,
    pulses: Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after N pulses.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a picture: .png, .svg or .pdf.")
    ] = None,
    save_config: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Save the suggested config in a new file.")
    ] = None,
    axes: Axes = None,
    key: ClientKey = None,
    server_key: ServerKey = None,
    insecure: Insecure = False,
) -> None:
    """Check a recording or a live feed.

    Says what the data is and whether Kronecker STAP suits it, and suggests a config. It needs none itself.
    """
    if not 0 < seconds < math.inf:
        raise InputError(f"--seconds is {seconds}, but must be finite and more than 0")
    _check_outputs(plot, save_config)
    given = read_config(config_file, settings, axes=axes)
    config = given.config
    check_apart({"--plot": plot, "--save-config": save_config}, [source, key, server_key, *given.files])

    from streamstap.evaluation.inspection.sources import inspect_endpoint, inspect_file
    from streamstap.evaluation.inspection.text import render

    if re.match(r"[@>]?[a-z]+://", source):
        stops: list[bool] = []
        stop_on_signal(lambda: stops.append(True))
        inspection = inspect_endpoint(
            source,
            config,
            Admission(source, key, server_key, insecure),
            stream=stream,
            seconds=seconds,
            most_pulses=pulses,
            listening=lambda address: structlog.get_logger().info("listening", input=address),
            stopping=lambda: bool(stops),
        )
        warn_of_unused_keys("inspect", given)
    else:
        path = Path(source) if Path(source).name else Path(source).absolute()  # "." is a folder too
        inspection = inspect_file(path, config, stream and stream_name(stream, path), pulses)
        warn_of_idle_keys(key, server_key, f"{source} is a file")
        if (given.file_keys or given.option_keys) and (whole := _description(path, config)):
            warn_of_unused_keys("inspect", given, [(path, whole)])
    if plot is not None:
        from streamstap.evaluation.inspection.picture import draw

        draw(inspection, plot)
    if save_config is not None:
        write_whole(save_config, inspection.suggested_config)
    # ASCII JSON, so that no control code in a name reaches a terminal as it is.
    text = dumps(msgspec.to_builtins(inspection), allow_nan=False) + "\n" if json else render(inspection)
    with suppress(BrokenPipeError):  # the work is done
        sys.stdout.buffer.write(text.encode(sys.stdout.encoding, "backslashreplace"))


def _check_outputs(plot: Path | None, save_config: Path | None) -> None:
    """Refuse now what would otherwise fail after a long read."""
    if plot is not None:
        if plot.suffix.lower() not in PICTURE_KINDS:
            raise InputError(f"--plot is {plot}, but must end in one of {', '.join(PICTURE_KINDS)}")
        check_picture("--plot", plot)
    if save_config is not None:
        if os.path.lexists(save_config):
            raise InputError(f"{save_config} exists; move it, or give --save-config another name")
        check_output("--save-config", save_config, lambda _: False)


def _description(path: Path, config: Config) -> Description | None:
    """Open the file again, if it opens without stand-ins, and do not repeat what its reader has logged."""
    with quiet_log(), suppress(InputError):
        return open_recording(path, config).description
    return None
