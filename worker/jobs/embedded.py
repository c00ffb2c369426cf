"""The worker that `visitscreen serve` starts as its child when there is no Redis."""

import threading

from app.logs import configure_logging
from app.processes import when_parent_goes
from app.services.context import open_context
from app.settings import Settings
from worker.jobs.service import run_worker


def main() -> None:
    settings, stopping = Settings(), threading.Event()
    configure_logging(settings.log_level)
    when_parent_goes(stopping.set)
    with open_context(settings) as context:
        run_worker(context, stopping)


if __name__ == "__main__":
    main()
