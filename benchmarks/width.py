"""How refits, verdicts and the sweep scale with the endpoints, on simulated trials through a real server."""

import argparse
import time
from dataclasses import replace

import numpy as np

from app.services.access.callers import COMMAND_LINE
from app.services.screening.sweep import sweep_study
from app.services.studies.definitions import put_study
from app.services.studies.simulated import definition_of, records_of
from app.stats.simulation import casebook_trial, eczema_trial
from app.stats.types import FitSpec
from app.store import studies
from benchmarks.refit import ON_REQUEST, timed_refit
from benchmarks.support_client import Hook, Timings
from benchmarks.support_stage import EMBEDDED, add_study, deployment, running, store
from tests.support.api import STUDY
from tests.support.jobs import skip_checks
from worker.fitting.fit import fit_model

UNFITTED = "unfitted"


def _refits(sizes: list[tuple[int, int, int]]) -> None:
    for subjects, endpoints, visits in sizes:
        trial = casebook_trial(1, subjects, endpoints, visits)
        with deployment(EMBEDDED) as context:
            put_study(context, COMMAND_LINE, STUDY, definition_of(trial, **ON_REQUEST))
            store(context, records_of(trial))
            with running(context) as service:
                seconds, peak = timed_refit(service, STUDY)
                skip_checks(context)
        size = f"{subjects:,} subjects, {endpoints} endpoints and {visits} visits"
        print(f"First refit of {size}: {seconds:.1f} s, {peak:.0f} MB", flush=True)


def narrow() -> None:
    _refits([(20, 3, 6), (250, 3, 8), (250, 8, 8)])


def widest() -> None:
    _refits([(1000, 25, 10), (1000, 100, 10)])


def verdict() -> None:
    """The same visits go in turn to a study with a model and to one without, which only stores them."""
    trial, new = casebook_trial(1, 150), casebook_trial(2, 60)
    new = replace(new, subjects=[f"new-{name}" for name in new.subjects])
    timings = {STUDY: Timings(), UNFITTED: Timings()}
    with deployment(EMBEDDED) as context:
        add_study(context, trial, fit_model(FitSpec(trial.scales), trial.courses, seed=1))
        put_study(context, COMMAND_LINE, UNFITTED, definition_of(trial, **ON_REQUEST))
        with running(context) as service, Hook(service.url) as hook:
            for record in records_of(new):
                for study, timing in timings.items():
                    visit = {"subject": record.subject, "time": record.time, "values": record.values}
                    reply = hook.send(visit | {"study": study})
                    timing.replies += [reply] if record.time else []
    screened, stored = timings.values()
    print(f"30 endpoints, screened: {screened}\n30 endpoints, only stored: {stored}")
    print(f"  {screened.percentile(50) / stored.percentile(50):.2f} times")


def sweep() -> None:
    """The first sweep opens alerts. The second, under the same model, judges them again."""
    trial = eczema_trial(seed=1, subjects=490)
    with deployment(EMBEDDED) as context:
        add_study(context, trial, fit_model(FitSpec(trial.scales), trial.courses, seed=1))
        with context.database.read() as connection:
            study = studies.find(connection, STUDY)
        for which in ("First", "Second"):
            started = np.array([time.monotonic(), time.process_time()])
            sweep_study(context, study)
            wall, processor = len(records_of(trial)) / (
                np.array([time.monotonic(), time.process_time()]) - started
            )
            print(
                f"{which} sweep, 3 endpoints: {wall:,.0f} visits a second; {processor:,.0f} by processor time"
            )


PARTS = {part.__name__: part for part in (narrow, widest, verdict, sweep)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    for name in parser.parse_args().only:
        PARTS[name]()


if __name__ == "__main__":
    main()
