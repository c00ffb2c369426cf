"""A client for /screen that costs far less than the server does, and the requests that it sends."""

import json
import re
import socket
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import Any, Self
from urllib.parse import urlsplit

import numpy as np

from app.services.studies.simulated import records_of
from app.stats.simulation import eczema_trial
from tests.support.api import ADMIN_KEY, STUDY

Request = dict[str, Any]
_LENGTH = re.compile(rb"content-length: (\d+)", re.IGNORECASE)


@dataclass(frozen=True)
class Reply:
    status: int
    body: dict[str, Any]
    ms: float


class Hook:
    """One kept-alive connection with one request in flight, as an EDC's hook would have."""

    def __init__(self, url: str) -> None:
        address = urlsplit(url)
        self._socket = socket.create_connection((address.hostname, address.port), timeout=60)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._head = (
            f"POST /screen HTTP/1.1\r\nHost: {address.netloc}\r\nAuthorization: Bearer {ADMIN_KEY}\r\n"
            "Content-Type: application/json\r\nContent-Length: %d\r\n\r\n"
        ).encode()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def send(self, request: Request) -> Reply:
        body = json.dumps(request).encode()
        started = time.perf_counter()
        self._socket.sendall(self._head % len(body) + body)
        received = self._receive()
        while b"\r\n\r\n" not in received:
            received += self._receive()
        head, _, content = received.partition(b"\r\n\r\n")
        while len(content) < int(_LENGTH.findall(head)[0]):
            content += self._receive()
        ms = 1000 * (time.perf_counter() - started)
        return Reply(int(head.split()[1]), json.loads(content), ms)

    def screen(self, request: Request) -> Reply:
        """As `send`, but only a first revision that got the verdict it should have will do."""
        reply = self.send(request)
        assert reply.status == 200 and reply.body["revision"] == 1, reply
        assert request["time"] == 0 or reply.body["verdict"] != "unscreened", reply
        return reply

    def _receive(self) -> bytes:
        if received := self._socket.recv(65536):
            return received
        raise ConnectionError("The server closed the connection.")


@dataclass
class Timings:
    replies: list[Reply] = field(default_factory=list)

    def percentile(self, rank: float) -> float:
        return float(np.percentile([reply.ms for reply in self.replies], rank))

    def __str__(self) -> str:
        out = np.mean([reply.body.get("verdict") == "out" for reply in self.replies])
        return (
            f"p50 {self.percentile(50):.2f} ms, p99 {self.percentile(99):.1f} ms, slowest "
            f"{self.percentile(100):.0f} ms of {len(self.replies):,} ({out:.0%} out)"
        )


def arrivals(prefix: str, study: str = STUDY) -> Iterator[Request]:
    """The visits, without end, of new subjects that no fit has seen: each baseline, then its follow-ups."""
    records = records_of(eczema_trial(seed=2, subjects=500))
    return (
        {"study": study, "subject": f"{prefix}-{lap}-{r.subject}", "site": r.site, "time": r.time}
        | {"values": r.values}
        for lap in count()
        for r in records
    )
