"""Which requests are answered. Any site open in the same browser can aim requests at a loopback port."""

import ipaddress
import re
from collections.abc import Collection

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from streamstap.io.wire.exposure import is_loopback

HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-store",
}


def _known(host: str, names: Collection[str], exposed: bool) -> bool:
    """A name that is not ours may have been pointed at us by a stranger's DNS; a bare address cannot be.

    The port is free, so that a tunnel works.
    """
    parts = re.fullmatch(r"(?:\[([0-9a-f:.]+)\]|([^:\[\]]+))(?::[0-9]{1,5})?", host)
    if parts is None:
        return False
    name = parts[1] or parts[2]
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name == "localhost" or name in names
    return exposed or is_loopback(name) or name in names


class Guard:
    """Refuse all but reads from the page itself, and put the security headers on every reply."""

    def __init__(self, app: ASGIApp, names: Collection[str], exposed: bool) -> None:
        self._app, self._names, self._exposed = app, {name.lower() for name in names}, exposed

    def _refusal(self, scope: Scope) -> PlainTextResponse | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        if not _known(host, self._names, self._exposed):
            return PlainTextResponse("Unknown Host; use localhost, or name it with --allow-host.\n", 403)
        own = (f"http://{host}", f"https://{host}")
        foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        followed_link = headers.get("sec-fetch-mode") == "navigate" and scope["path"] == "/"
        if headers.get("origin", own[0]).lower() not in own or (foreign and not followed_link):
            return PlainTextResponse("Requests from another Origin are refused.\n", 403)
        if scope["method"] not in ("GET", "HEAD"):
            return PlainTextResponse("This page is read-only.\n", 405, {"allow": "GET, HEAD"})
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        await (self._refusal(scope) or self._app)(scope, receive, send_with_headers)
