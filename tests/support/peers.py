"""Servers on 127.0.0.1 for the service to call, and a way to make it call them now."""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from app.services.outbox.dispatch import start_deliveries
from tests.support.api import STUDY, items, ok


@dataclass
class Call:
    path: str
    headers: Message
    body: bytes
    at: float


class Peer:
    """Records each POST and gives `answer(call)`: a status, a body (bytes or chunks) and perhaps headers."""

    def __init__(self, tls=None):
        self.calls, self.status = [], 204
        self.released = threading.Event()  # what a stalled answer waits for
        peer = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                call = Call(self.path, self.headers, body, time.time())
                peer.calls.append(call)
                status, content, *headers = peer.answer(call)
                with suppress(ConnectionError):
                    self.send_response(status)
                    for header in headers:
                        self.send_header(*header)
                    self.end_headers()
                    self.wfile.writelines([content] if isinstance(content, bytes) else content)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"

    def answer(self, call):
        return self.status, b""

    def stall(self, call):
        self.released.wait(120)
        return 504, b""

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.released.set()
        self._server.shutdown()
        self._server.server_close()


def deliver(context):
    """Do what is due, as the worker would."""
    for thread in start_deliveries(context):
        thread.join()


def deliveries(client, study=STUDY, **filters):
    return items(client, f"/studies/{study}/deliveries", **filters)


def retry(client, study=STUDY, **params):
    return ok(client.post(f"/studies/{study}/deliveries/retry", params=params))["queued"]
