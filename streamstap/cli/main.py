"""The ``streamstap`` command: the list of subcommands, and how errors end the program."""

import os
import signal
import sys
from typing import Annotated, NoReturn

import typer

from streamstap.cli.changes import changes
from streamstap.cli.demo import demo
from streamstap.cli.export import export
from streamstap.cli.gnuradio import gnuradio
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
from streamstap.io.logs import configure_logging, printable
from streamstap.model.errors import InputError

USER_MISTAKE = 2
INTERRUPTED = 128 + signal.SIGINT

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

COMMANDS = (
    demo,
    node,
    process,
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


def _refuse(cause: str) -> NoReturn:
    print(f"streamstap: {printable(cause)}", file=sys.stderr)
    sys.exit(USER_MISTAKE)


def _describe_usage(error: typer.TyperException) -> str:
    cause = " ".join(error.format_message().split())
    context = getattr(error, "ctx", None)
    return f"{cause} (see '{context.command_path} --help')" if context else cause


def main() -> None:
    """Run a command. A user's mistake ends it with one line and status 2; only our own bugs show a trace."""
    try:
        # Not app(), which would handle some of these errors in its own way first.
        group = typer.main.get_command(app)
        with group.make_context("streamstap", sys.argv[1:]) as context:
            group.invoke(context)
        sys.stdout.flush()
    except typer.Exit as request:
        sys.exit(request.exit_code)
    except InputError as error:
        _refuse(str(error))
    except (KeyboardInterrupt, typer.Abort):
        sys.exit(INTERRUPTED)
    except typer.TyperException as error:
        _refuse(_describe_usage(error))
    except BrokenPipeError:
        # The reader has all it wants. Without this, Python's own last flush would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(0)
    except OSError as error:
        cause = error.strerror or str(error)
        _refuse(f"{error.filename}: {cause}" if error.filename else cause)
