"""Options that several commands share, so that each is spelled and explained once."""

import math
from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE.toml", help="Read settings from this file.", show_default=False),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="SECTION.KEY=VALUE",
        help="Override one setting, such as cpi.pulses=128. May be repeated.",
        show_default=False,
    ),
]
NodeInput = Annotated[
    str,
    typer.Option("--output", metavar="ENDPOINT", help="The node's input. Put @ in front to bind instead."),
]
RecordingFile = Annotated[
    Path,
    typer.Argument(
        metavar="FILE",
        help="A recording: SigMF, CPHD, Gotcha, NumPy, MATLAB, HDF5, raw I and Q,"
        " a DCA1000 capture or an Infineon folder."
        " For one file a channel, write {channel} where their names differ.",
    ),
]
# Pass it to config_file.read_config.
Axes = Annotated[
    str | None,
    typer.Option(
        "--axes",
        metavar="ORDER",
        help="The order of an array's axes, such as channel,pulse,range. It may also name frame and tx.",
    ),
]
StreamName = Annotated[
    str | None,
    typer.Option("--stream", metavar="NAME", help="The stream's name: by default the file's stem."),
]
# Pass it to cluster.connection.connect.
Cluster = Annotated[
    str | None,
    typer.Option(
        "--cluster",
        metavar="local:N|ADDRESS",
        help="Share the work among N processes on this machine, or the workers of this Dask scheduler.",
    ),
]


def stream_name(given: str | None, file: Path) -> str:
    """Return the name for a recording's stream. Bytes of a file's name that are not text become "?"."""
    stem = file.stem or file.absolute().name  # "." is a recording's folder
    if "{channel}" in stem:
        stem = stem.replace("{channel}", "").strip("_-. ") or "channels"
    return (given or stem).encode(errors="replace").decode()


def _parse_speed(text: str | float) -> float:
    try:
        speed = math.inf if text == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed >= 1e-6:
        raise typer.BadParameter(f"{text!r} is neither a positive multiple of the data rate nor 'max'")
    return speed


# Give it a default of 1.0 and pass it to feeds.pacing.paced. "max" arrives as math.inf.
Speed = Annotated[
    float,
    typer.Option(
        "--speed",
        parser=_parse_speed,
        metavar="FACTOR|max",
        help="A multiple of the data rate, or 'max' for as fast as the node takes the pulses.",
    ),
]
