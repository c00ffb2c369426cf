"""Child processes that end with their parent, however it dies."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from typing import Any


def start_child(
    module: str, *arguments: str, environment: Mapping[str, str], **options: Any
) -> subprocess.Popen[bytes]:
    """Run a module in its own process group. Its standard input is a pipe that closes when we die."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],  # -P: the current folder may hold another `app`
        stdin=subprocess.PIPE,
        env={**os.environ, **environment},
        process_group=0,
        **options,
    )


def when_parent_goes(action: Callable[[], None]) -> None:
    """In a child of `start_child`: call `action` on a thread once the parent closes the pipe or dies."""

    def watch() -> None:
        while os.read(0, 1):
            pass
        action()

    threading.Thread(target=watch, name="parent-watch", daemon=True).start()


def end_with_supervisor() -> None:
    """In one of uvicorn's processes: shut down if the supervisor is killed, so that its port is freed."""
    if supervisor := multiprocessing.parent_process():

        def watch() -> None:
            supervisor.join()
            os.kill(os.getpid(), signal.SIGTERM)

        threading.Thread(target=watch, name="parent-watch", daemon=True).start()
