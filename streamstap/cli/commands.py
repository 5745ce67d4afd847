"""The list of subcommands."""

import sys
from collections.abc import Callable
from itertools import chain
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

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

_WHOLE_SENTENCE = 200  # characters: a long summary wraps instead of ending in dots

# By task, in the order of --help.
GROUPS: dict[str, tuple[Callable[..., None], ...]] = {
    "Try it": (demo, simulate),
    "Work on a recording": (inspect, process, image, changes),
    "See and hand on the results": (view, track, export),
    "Run a live feed": (node, listen, replay, record, gnuradio, keygen),
    "Measure": (latency, reproduce),
}


class _GroupedHelp(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:  # Typer keeps these two types private
        width = max(map(len, self.commands))
        for title, functions in GROUPS.items():
            names = [function.__name__ for function in functions]
            summaries = [self.commands[name].get_short_help_str(_WHOLE_SENTENCE) for name in names]
            with formatter.section(title):
                formatter.write_dl(
                    [(name.ljust(width), text) for name, text in zip(names, summaries, strict=True)]
                )


app = typer.Typer(
    cls=_GroupedHelp,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    epilog="'streamstap COMMAND --help' lists a command's options.",
)
for command in chain.from_iterable(GROUPS.values()):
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
