"""`visitscreen serve` and `visitscreen worker`."""

import logging
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Annotated

import typer

from app.api.metrics import SHARED_DIR_VARIABLE
from app.cli.common import DataDir, Host, Port, console, fail, load_settings, local_context, require_posix
from app.cli.listening import require_free_port, run_api
from app.logs import configure_logging
from app.processes import start_child
from app.services.context import open_context
from app.services.monitoring.service import has_local_worker
from app.services.startup import prepare, warn_about_secrets
from app.settings import Settings

logger = logging.getLogger(__name__)


def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    data_dir: DataDir = None,
    workers: Annotated[int, typer.Option(min=1, help="The number of API processes.")] = 1,
) -> None:
    """Migrate the database and run the API and the console."""
    require_posix("serve")
    settings = load_settings(data_dir)
    configure_logging(settings.log_level)
    require_free_port(host, port)
    with open_context(settings) as context:
        if key := prepare(context):
            console.print(f"Admin key, shown only this once: {key}")
    with ExitStack() as stack:
        if settings.redis_url is None:
            stack.enter_context(embedded_worker(settings))
        if workers > 1:
            os.environ[SHARED_DIR_VARIABLE] = stack.enter_context(
                tempfile.TemporaryDirectory(prefix="visitscreen-metrics-")
            )
        run_api(settings, host, port, workers)


def worker(
    data_dir: DataDir = None,
    check: Annotated[
        bool, typer.Option("--check", help="Only check that one is alive on this host.")
    ] = False,
) -> None:
    """Run refits, sweeps, site assessments and the schedule."""
    if check:
        with open_context(load_settings(data_dir)) as context:
            if not has_local_worker(context):
                fail("No worker on this host has reported lately.")
        return
    require_posix("worker")
    from worker.jobs.service import run_worker

    with local_context(data_dir) as context:
        configure_logging(context.settings.log_level)
        logger.info("The worker has started")
        warn_about_secrets(context)
        run_worker(context, threading.Event())


@contextmanager
def embedded_worker(settings: Settings) -> Iterator[None]:
    """Keep a worker running as a child process, starting another if it dies."""
    # uvicorn raises the signal again after shutting down. By default that would skip the clean-up below.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    stopping = threading.Event()

    def keep_running() -> None:
        while not stopping.is_set():
            # Leaving this block closes the child's pipe, which asks it to stop, and waits for it.
            with start_child("worker.jobs.embedded", environment=settings.as_environment()) as child:
                while not stopping.wait(1) and child.poll() is None:
                    pass
            if not stopping.is_set():
                logger.error(
                    "The worker died; starting another", extra={"fields": {"status": child.returncode}}
                )

    keeper = threading.Thread(target=keep_running, name="worker-keeper")
    keeper.start()
    try:
        yield
    finally:
        stopping.set()
        keeper.join()
