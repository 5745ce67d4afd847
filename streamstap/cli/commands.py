"""The list of subcommands."""

import sys
from typing import Annotated

import typer

from streamstap.cli.changes import changes
from streamstap.cli.demo import demo
from streamstap.cli.export import export
from streamstap.cli.gnuradio import gnuradio
from streamstap.cli.image import image
from streamstap.cli.inspect import inspect
from streamstap.cli.keygen import keygen
from streamstap.cli.latency import latency
from streamstap.cli.listen import listen
from streamstap.cli.node import node
from streamstap.cli.process import process
from streamstap.cli.record import record
from streamstap.cli.replay import replay
from streamstap.cli.reproduce import reproduce
from streamstap.cli.simulate import simulate
from streamstap.cli.track import track
from streamstap.cli.view import view
from streamstap.io.logs import configure_logging
from streamstap.model.errors import InputError

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

COMMANDS = (
    demo,
    node,
    process,
    image,
    changes,
    simulate,
    replay,
    record,
    gnuradio,
    listen,
    track,
    export,
    view,
    inspect,
    latency,
    reproduce,
    keygen,
)
for command in COMMANDS:
    app.command()(command)


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Real-time moving-target detection for multichannel SAR with Kronecker STAP."""
    if version:
        from importlib import metadata

        print("streamstap", metadata.version("streamstap"))
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())
    configure_logging()


def run_command() -> int:
    """Run the command that the arguments name, and return its exit status. Wrong arguments are InputError."""
    try:
        # Not app(), which would handle some errors in its own way first.
        group = typer.main.get_command(app)
        with group.make_context("streamstap", sys.argv[1:]) as context:
            group.invoke(context)
    except typer.Exit as request:
        return request.exit_code
    except typer.Abort:
        raise KeyboardInterrupt from None
    except typer.TyperException as error:
        cause, used = " ".join(error.format_message().split()), getattr(error, "ctx", None)
        raise InputError(f"{cause} (see '{used.command_path} --help')" if used else cause) from None
    return 0
