"""The options for keys, for the node and for every client command.

The node takes ``key: NodeKey = None, allow: Allow = None, insecure: Insecure = False``, calls
``keys = server_keys(key, allow, insecure, input, output)`` before anything slow, and gives ``keys=keys`` to
its ``Inlet`` and its ``Outlet``.

A client takes ``key: ClientKey = None, server_key: ServerKey = None, insecure: Insecure = False`` and hands
them under the same names to ``Publisher`` or ``Subscriber``, which check them. One that needs a bare
``Inlet`` or ``Outlet`` gives it a ``wire.admission.Admission`` as ``keys=``, and calls ``check`` as it waits.

A port that cannot have keys, such as HTTP, needs ``Insecure`` unless ``wire.exposure.is_loopback(host)``.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import structlog
import typer

from streamstap.io.wire.exposure import check_exposure
from streamstap.io.wire.keys import ServerKeys
from streamstap.model.errors import InputError

NodeKey = Annotated[
    Path | None,
    typer.Option("--key", metavar="FILE", help="The node's .key_secret file: encrypt both sockets."),
]
Allow = Annotated[
    list[Path] | None,
    typer.Option(
        "--allow", metavar="FILE|DIR", help="Admit a client's .key file, or all in a folder. May be repeated."
    ),
]
ClientKey = Annotated[
    Path | None,
    typer.Option("--key", metavar="FILE", help="This client's .key_secret file, for a node with keys."),
]
ServerKey = Annotated[
    Path | None, typer.Option("--server-key", metavar="FILE", help="That node's public .key file.")
]
Insecure = Annotated[bool, typer.Option("--insecure", help="Allow binding beyond loopback without keys.")]


def warn_of_idle_keys(key: Path | None, server_key: Path | None, reason: str) -> None:
    """For a command that has been given a client's keys, but does not connect."""
    if given := [option for option, path in (("--key", key), ("--server-key", server_key)) if path]:
        structlog.get_logger().warning(
            "these settings are not used", keys=given, reason=f"{reason}; they apply to a node's endpoint"
        )


def server_keys(
    key: Path | None, allow: Sequence[Path] | None, insecure: bool, *endpoints: str
) -> ServerKeys | None:
    """Check the node's options against its endpoints, and return its keys if it has any."""
    if key is None and allow:
        raise InputError("--allow needs --key, the node's own secret key; make one with streamstap keygen")
    if key is not None and not allow:
        raise InputError("--key needs --allow, with the public keys of the clients to admit")
    for endpoint in endpoints:
        check_exposure(endpoint, node=True, keyed=key is not None, insecure=insecure)
    return None if key is None else ServerKeys(key, allow or ())
