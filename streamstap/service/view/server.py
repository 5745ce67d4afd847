"""The web server: the page's files, and the one route that the page polls."""

import socket
from collections.abc import Callable, Collection, Mapping
from importlib import resources

import msgspec
import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from streamstap.model.errors import InputError
from streamstap.service.view.guard import Guard
from streamstap.service.view.picture import Json

MAX_CONNECTIONS = 64  # a browser opens up to six
# Not from the system's table, which on some machines calls a script plain text.
MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def listen(host: str, port: int) -> tuple[socket.socket, str]:
    """Return a listening socket and its address for a browser."""
    host = "127.0.0.1" if host == "localhost" else host.strip("[]")
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, TypeError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(
            f"cannot serve on {host} port {port}: {cause}; choose another --host or --port (0 for a free one)"
        ) from None
    shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return listener, f"http://{f'[{shown}]' if ':' in shown else shown}:{listener.getsockname()[1]}/"


def make_server(
    describe: Callable[[Mapping[str, str]], Json], *, names: Collection[str], exposed: bool
) -> uvicorn.Server:
    """``describe`` answers a page's query.

    Pages poll, so the server keeps nothing for a client, and a slow one can hold nothing up.
    """
    files = {file.name: file for file in (resources.files("streamstap.service.view") / "static").iterdir()}

    async def state(request: Request) -> Response:
        try:
            described = describe(request.query_params)
        except InputError as error:  # the command is about to end with the same words
            return PlainTextResponse(f"{error}\n", 503)
        return Response(msgspec.json.encode(described), media_type="application/json")

    async def static(request: Request) -> Response:
        name = request.path_params.get("name", "index.html")
        media_type = MEDIA_TYPES.get(name.rpartition(".")[2])
        if name not in files or media_type is None:
            return PlainTextResponse("Not found.\n", 404)
        return Response(files[name].read_bytes(), media_type=media_type)

    app = Starlette(routes=[Route("/", static), Route("/state", state), Route("/{name}", static)])
    config = uvicorn.Config(
        Guard(app, names, exposed),
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        limit_concurrency=MAX_CONNECTIONS,
        timeout_graceful_shutdown=1,
    )
    return uvicorn.Server(config)
