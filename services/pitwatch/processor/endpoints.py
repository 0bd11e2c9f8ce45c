"""/metrics, /healthz and /readyz. They have threads of their own, to answer for a stuck loop."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer

from prometheus_client import generate_latest

from pitwatch.messages.errors import PitwatchError
from pitwatch.processor.metrics import Metrics

log = logging.getLogger(__name__)

DEFAULT_METRICS_PORT = 9464


@contextmanager
def serve_endpoints(metrics: Metrics, host: str, port: int) -> Iterator[int]:
    """Serves inside the block, and gives the port: 0 asks for any free one."""
    try:
        server = _Server(metrics, host, port)
    except OSError as error:
        raise PitwatchError(
            f"cannot serve metrics on {host}:{port}: {error.strerror}; see --metrics-port"
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.2,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


class _Server(ThreadingHTTPServer):
    def __init__(self, metrics: Metrics, host: str, port: int) -> None:
        self.metrics = metrics
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's own also waits on a DNS look-up.

    def handle_error(self, request: object, client_address: object) -> None:
        log.debug("a request for metrics failed", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        metrics = self.server.metrics
        match self.path.partition("?")[0]:
            case "/metrics":
                self._answer(HTTPStatus.OK, generate_latest(metrics.registry))
            case "/healthz":
                self._verdict(metrics.why_unhealthy())
            case "/readyz":
                self._verdict(metrics.why_unready())
            case _:
                self._answer(HTTPStatus.NOT_FOUND, b"try /metrics, /healthz or /readyz\n")

    def _verdict(self, reasons: list[str]) -> None:
        status = HTTPStatus.SERVICE_UNAVAILABLE if reasons else HTTPStatus.OK
        self._answer(status, "".join(f"{line}\n" for line in reasons or ["ok"]).encode())

    def _answer(self, status: HTTPStatus, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        """Scrapes are not worth a log line."""
