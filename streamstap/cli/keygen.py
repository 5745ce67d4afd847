"""``streamstap keygen``."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from streamstap.io.logs import printable
from streamstap.io.wire.certificates import write_pair


def keygen(
    name: Annotated[Path, typer.Argument(metavar="NAME", help="Such as node, or keys/radar.")],
    force: Annotated[bool, typer.Option("--force", help="Replace a pair of that name.")] = False,
) -> None:
    """Make a key pair for a node or a client.

    Writes NAME.key, to hand to the other side, and NAME.key_secret, which only its owner can read.
    """
    paths = write_pair(name, overwrite=force)
    with suppress(BrokenPipeError):  # the work is done
        for path in paths:
            print(printable(str(path)))
