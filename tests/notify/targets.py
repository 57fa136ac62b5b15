"""An HTTP server and an SMTP server on loopback, which keep what they are sent."""

import contextlib
import email
import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from tests.support.waiting import free_port


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append((self.path, self.headers, alert))
        status = self.server.answer(alert)
        if status is None:
            self.server.closed.wait()
            return
        if status < 300:
            self.server.taken.append(alert)
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.send_header("Retry-After", self.server.retry_after)
        self.end_headers()

    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/plain; version=0.0.4")
        self.end_headers()
        self.wfile.write(self.server.page.encode())

    def handle(self):
        with contextlib.suppress(ConnectionError):
            super().handle()

    def log_message(self, *_):
        pass


class HookServer(ThreadingHTTPServer):
    """`answer` gives an alert's status, or None for no answer at all."""

    def __init__(self, answer=lambda alert: 204, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.socket = tls.wrap_socket(self.socket, server_side=True) if tls else self.socket
        self.retry_after = "soon"
        self.answer, self.requests, self.taken, self.page = answer, [], [], ""
        self.address, self.closed = f"127.0.0.1:{self.server_port}", threading.Event()
        self.url = f"http://{self.address}/hook"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self.closed.set()
        self.shutdown()
        self.server_close()


class MailServer:
    def __init__(self, **options):
        self.port, self.mails, self.accepts = free_port(), [], True
        self.url = f"mailto://127.0.0.1:{self.port}?from=agent@plant.example&to=crew@plant.example"
        self._controller = Controller(
            self, "127.0.0.1", self.port, server_hostname="localhost", **options
        )
        self._controller.start()

    async def handle_DATA(self, _server, _session, envelope):
        if not self.accepts:
            return "451 not now"
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def text(self, number, kind="plain"):
        return self.mails[number].get_body((kind,)).get_content()

    def close(self):
        self._controller.stop()
