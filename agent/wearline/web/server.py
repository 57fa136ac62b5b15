"""The HTTP server, bounded in the threads that it uses and in what it reads."""

import contextlib
import ipaddress
import socket
import socketserver
import threading
import time
from collections.abc import Callable
from http.client import HTTPException
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple, cast
from urllib.parse import unquote

import orjson

from wearline.errors import InputError
from wearline.telemetry.logs import Throttle
from wearline.web.access import Denied, Guard

MOST_BODY = 16_384  # bytes; room for the longest note, even if it is all escaped
MOST_HEADERS = 65_536  # bytes in all; room for the cookies and tickets of a sign-on proxy
_DRAIN_SECONDS = 1.0
_MOST_THREADS = 64  # enough for ten browsers; each thread costs memory
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
}
_BY_STATUS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "5"},
}


class Response(NamedTuple):
    status: int
    kind: str
    body: bytes


class Site(NamedTuple):
    """The callbacks through which the server reaches the agent."""

    answer: Callable[[str], Response]  # answers a GET, given the path with its query
    status: Callable[[], Any]
    post: Callable[[str, str, bytes], Any]  # applies an event to (fleet, asset); may raise Denied
    guard: Guard


def json_response(content: Any, status: int = 200) -> Response:
    return Response(status, "application/json", orjson.dumps(content))


def path_levels(target: str) -> list[str]:
    return [unquote(level) for level in target.partition("?")[0].removesuffix("/").split("/")[1:]]


class _HeaderLines:
    """Reads lines up to a total size. The library limits each header, but lets 6 MB through in all."""

    def __init__(self, stream: Any) -> None:
        self._stream, self._room = stream, MOST_HEADERS

    def readline(self, size: int) -> bytes:
        line = self._stream.readline(min(size, self._room + 1))
        self._room -= len(line)
        if self._room < 0:
            raise HTTPException(f"a request's headers have at most {MOST_HEADERS} bytes")
        return line


class _Handler(BaseHTTPRequestHandler):
    server: "Server"
    timeout = 10
    server_version, sys_version = "wearline", ""

    def parse_request(self) -> bool:
        stream, self.rfile = self.rfile, cast(Any, _HeaderLines(self.rfile))
        try:
            is_valid = super().parse_request()
        finally:
            self.rfile = stream
        if not is_valid:
            self._drain()
        return is_valid

    def do_GET(self) -> None:
        self.server.silent.pop(self.request, None)
        self._respond(self._read)

    do_HEAD = do_GET

    def do_POST(self) -> None:
        self._respond(self._write)
        self._drain()

    do_PUT = do_DELETE = do_PATCH = do_OPTIONS = do_POST

    def _respond(self, make: Callable[[Site], Response]) -> None:
        try:
            self.server.site.guard.check_host(self.headers, self.server.on_loopback)
            response = make(self.server.site)
        except Denied as denial:
            response = json_response({"error": str(denial)}, denial.status)
            # The path and the headers are not logged, because a sender may have put the token
            # there.
            self.server.throttle.warning(
                "an HTTP request was refused",
                denial.status,
                cause=str(denial),
                client=self.client_address[0],
            )
        self._send(response)

    @property
    def _takes_events(self) -> bool:
        has_token = bool(self.server.site.guard.access.token)
        return has_token and path_levels(self.path)[:2] == ["api", "events"]

    def _read(self, site: Site) -> Response:
        is_status = path_levels(self.path) == ["api", "status"]
        return json_response(site.status()) if is_status else site.answer(self.path)

    def _write(self, site: Site) -> Response:
        if self.command != "POST" or not self._takes_events:
            return Response(405, "text/plain", b"read-only\n")
        site.guard.check_write(self.headers)
        if len(levels := path_levels(self.path)) != 4:
            raise Denied(404, "events go to /api/events/<fleet>/<asset>")
        payload = self._body()
        self.server.silent.pop(self.request, None)
        return json_response(site.post(levels[2], levels[3], payload))

    def _body(self) -> bytes:
        length = self.headers.get("Content-Length", "").strip()
        if "Transfer-Encoding" in self.headers or not length:
            raise Denied(411, "the request needs a Content-Length")
        if not (length.isascii() and length.isdecimal()):
            raise Denied(400, "the Content-Length is not a number")
        if len(length) > 12 or int(length) > MOST_BODY:
            raise Denied(413, f"an event has at most {MOST_BODY} bytes")
        if self.headers.get("Expect", "").lower() == "100-continue":
            self.wfile.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        if len(body := self.rfile.read(int(length))) < int(length):
            raise Denied(400, "the request was cut short")
        return body

    def _drain(self) -> None:
        """Discard any unread body. Closing before that resets the connection, losing the answer."""
        deadline = time.monotonic() + _DRAIN_SECONDS
        with contextlib.suppress(OSError):
            self.request.shutdown(socket.SHUT_WR)
            self.request.settimeout(_DRAIN_SECONDS)
            while time.monotonic() < deadline and self.request.recv(2**16):
                pass

    def _send(self, response: Response) -> None:
        self.send_response(response.status)
        own = {
            "Content-Type": response.kind,
            "Content-Length": str(len(response.body)),
            "Allow": "POST" if self._takes_events else "GET, HEAD",
            **_BY_STATUS.get(response.status, {}),
        }
        for name, value in (_HEADERS | own).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(response.body)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged, because Prometheus's scrapes would flood the log."""


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(self, address: tuple[str, int], site: Site) -> None:
        self.site, self._room = site, threading.BoundedSemaphore(_MOST_THREADS)
        self.silent: dict[socket.socket, None] = {}  # connections yet to ask anything, oldest first
        self.throttle = Throttle()
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        try:
            super().__init__(address, _Handler)
        except (OSError, TypeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"http: cannot listen on {address[0]}:{address[1]}: {cause}"
            ) from error
        self.on_loopback = ipaddress.ip_address(str(self.server_address[0])).is_loopback
        threading.Thread(target=self.serve_forever, args=(3600,), daemon=True).start()

    def process_request(self, request: Any, client_address: Any) -> None:
        has_room = self._room.acquire(blocking=False)
        if not has_room and (silent := list(self.silent)):
            # Close the oldest idle connection, so that idle ones cannot keep a health check out.
            self.silent.pop(silent[0], None)
            with contextlib.suppress(OSError):
                silent[0].shutdown(socket.SHUT_RDWR)
            has_room = self._room.acquire(timeout=1.0)
        if has_room:
            self.silent[request] = None
            super().process_request(request, client_address)
        else:
            self.shutdown_request(request)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self.silent.pop(request, None)
            self._room.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        self.throttle.warning("an HTTP request failed", exc_info=True)
