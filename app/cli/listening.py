"""Running the API under uvicorn, in one process or several."""

import os
import socket
import sys
from dataclasses import dataclass
from typing import Any, cast

import uvicorn
from uvicorn.supervisors import Multiprocess

from app.cli.common import fail
from app.settings import Settings


@dataclass(frozen=True)
class _OwnListener:
    """Becomes a listening socket of its own in each process that it is sent to.

    Linux then spreads connections over the processes. On a shared socket the first to wake takes a whole
    burst, and a caller's connection pool stays on that one process for good.
    """

    host: str
    port: int

    def __reduce__(self) -> tuple[Any, ...]:
        return _listen, (self.host, self.port, True)


def require_free_port(host: str, port: int) -> None:
    try:
        _listen(host, port, False).close()
    except OSError as error:
        fail(f"Cannot listen on {host}:{port}: {error.strerror}. Choose another with --host or --port.")


def run_api(settings: Settings, host: str, port: int, workers: int) -> None:
    os.environ.update(settings.as_environment())
    options: dict[str, Any] = {
        "app": "app.main:from_environment",
        "factory": True,
        "host": host,
        "port": port,
        "workers": workers,
        "log_config": None,
        "access_log": False,
        "server_header": False,
        "timeout_keep_alive": 75,
        "timeout_graceful_shutdown": 10,
    }
    if workers > 1 and sys.platform == "linux":
        Multiprocess(uvicorn.Config(**options), sockets=[cast(socket.socket, _OwnListener(host, port))]).run()
    else:
        uvicorn.run(**options)


def _listen(host: str, port: int, shared: bool) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return socket.create_server((host, port), family=family, reuse_port=shared)
