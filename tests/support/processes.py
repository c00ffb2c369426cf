"""The `visitscreen` command as real processes."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx

from app.settings import ENV_PREFIX
from tests.support.api import ADMIN_KEY, bearer
from tests.support.servers import free_port, wait_for

COMMAND = [sys.executable, "-m", "app.cli"]
WITHOUT_POSIX = [sys.executable, "-P", str(Path(__file__).with_name("without_posix.py"))]


def environment(settings):
    key = settings.admin_key.get_secret_value() if settings.admin_key else ""
    return os.environ | settings.as_environment() | {f"{ENV_PREFIX}ADMIN_KEY": key}


def run_command(settings, *arguments, program=COMMAND):
    command = [*program, *map(str, arguments)]
    return subprocess.run(command, env=environment(settings), capture_output=True, text=True, timeout=600)


class Running:
    """A command in the background. Its output goes to a file in the data directory."""

    def __init__(self, settings, *arguments):
        settings.data_dir.mkdir(parents=True, exist_ok=True)
        self.log = settings.data_dir / f"{arguments[0]}-{os.urandom(4).hex()}.log"
        with self.log.open("wb") as log:
            command = [*COMMAND, *map(str, arguments)]
            self.process = subprocess.Popen(command, env=environment(settings), stdout=log, stderr=log)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        try:
            self.process.wait(30)
        finally:
            self.process.kill()


@contextmanager
def serving(settings, *arguments, port=None):
    """`visitscreen serve`, once it is ready, with `.url` and an admin's `.client`."""
    port = port or free_port()
    with Running(settings, "serve", "--port", port, *arguments) as service:
        service.url = f"http://127.0.0.1:{port}"
        with httpx.Client(
            base_url=service.url, headers=bearer(ADMIN_KEY), timeout=120, trust_env=False
        ) as client:
            service.client = client

            def is_ready():
                assert service.process.poll() is None, service.log.read_text()
                return client.get("/health/ready").is_success

            wait_for(is_ready, 120, ignoring=httpx.TransportError)
            yield service
