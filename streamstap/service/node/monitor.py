"""The monitoring port: ``/metrics`` and ``/health`` over HTTP."""

import socket
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from streamstap.model.errors import InputError

MOST_CLIENTS = 16
CLIENT_TIMEOUT_S = 5.0
_TEXT_TYPE = "text/plain; charset=utf-8"
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def parse_address(text: str) -> tuple[str, int]:
    """Read ``PORT`` or ``HOST:PORT``. With no host it is loopback, and port 0 is any free one."""
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 65536) or "/" in host:
        raise InputError(f"--metrics is {text!r}, but must be PORT or HOST:PORT, such as 9464")
    return host.strip("[]") or "127.0.0.1", int(port)


class Monitor(ThreadingTCPServer):
    """Serves from threads of its own until ``close``. ``health`` returns one word, "ok" if all is well."""

    daemon_threads = allow_reuse_address = True
    request_queue_size = MOST_CLIENTS

    def __init__(self, address: str, metrics: Callable[[], bytes], health: Callable[[], str]) -> None:
        host, port = parse_address(address)
        self.metrics, self.health = metrics, health
        self._places = threading.Semaphore(MOST_CLIENTS)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except (OSError, TypeError, ValueError) as error:
            raise InputError(
                f"cannot serve metrics on {address!r}: {error}; choose another --metrics"
            ) from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.1,), name="monitor", daemon=True).start()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        except OSError:  # the client hung up
            pass
        finally:
            self._places.release()

    def close(self) -> None:
        self.shutdown()
        self.server_close()


def _metrics(monitor: Monitor) -> tuple[int, str, bytes]:
    return 200, _METRICS_TYPE, monitor.metrics()


def _health(monitor: Monitor) -> tuple[int, str, bytes]:
    state = monitor.health()
    return 200 if state == "ok" else 503, _TEXT_TYPE, f"{state}\n".encode()


def _not_found(_: Monitor) -> tuple[int, str, bytes]:
    return 404, _TEXT_TYPE, f"the routes are {' and '.join(ROUTES)}\n".encode()


ROUTES = {"/metrics": _metrics, "/health": _health}


class _Handler(BaseHTTPRequestHandler):
    server: Monitor
    timeout = CLIENT_TIMEOUT_S

    def do_GET(self) -> None:
        status, kind, body = ROUTES.get(self.path.partition("?")[0], _not_found)(self.server)
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def do_HEAD(self) -> None:
        self.do_GET()

    def log_message(self, format: str, *args: Any) -> None:
        """A scrape is not news."""
