"""The ``streamstap`` command: the list of subcommands, and how errors end the program."""

import typer

app = typer.Typer(add_completion=False, no_args_is_help=True)


def main() -> None:
    app()
