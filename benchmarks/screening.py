"""Latency, throughput and memory of /screen, through real servers over HTTP on loopback.

One default model is fitted to a simulated eczema trial of 490 subjects, and every benchmark serves it.
Each timed request stores a new visit of a subject that the fit has not seen.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np
import psutil

from app.records import VisitRecord
from app.services.studies.simulated import records_of
from app.stats.simulation import Trial, eczema_trial
from app.stats.simulation.trial import as_recorded
from app.stats.types import FitSpec
from benchmarks.support_client import Hook, Reply, Request, Timings, arrivals
from benchmarks.support_stage import EMBEDDED, PRODUCTION, add_study, deployment, running, store
from tests.support.api import STUDY, await_refit, ok
from worker.fitting.fit import Fit, fit_model

WARM_UP = 100
CLIENTS = 16
LOAD_BATCH = 50_000
PAUSE_SECONDS = 0.01  # between requests beside a refit, which a client without pause would starve
LONG_SCHEDULE = np.array([2.0, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16])


@dataclass(frozen=True)
class Run:
    trial: Trial
    fit: Fit
    requests: int = 2000
    seconds: float = 15
    stored_visits: int = 1_000_000
    studies: int = 50


def report(what: str, figure: str, target: str, met: bool) -> None:
    print(f"{what}: {figure} | target: {target} | {'met' if met else 'MISSED'}", flush=True)


def warm_up(hook: Hook, prefix: str = "warm") -> None:
    for request in islice(arrivals(prefix), WARM_UP):
        hook.screen(request)


def long_courses(trial: Trial) -> Iterator[list[VisitRecord]]:
    """A baseline and eleven follow-ups each: those of subjects who stayed to the end, and visits between."""
    rng, names = np.random.default_rng(3), [scale.name for scale in trial.scales]
    stayed = [c for c in eczema_trial(seed=3).courses if LONG_SCHEDULE[-1] in c.times]
    for number in count():
        course = stayed[number % len(stayed)]
        between = np.array([np.interp(LONG_SCHEDULE, course.times, column) for column in course.values.T]).T
        # The jitter keeps them from looking copied forward.
        values = as_recorded(between * rng.lognormal(0, 0.08, between.shape), trial.scales)
        yield [
            VisitRecord(
                f"long-{number}", float(week), dict(zip(names, row.tolist(), strict=True)), course.site
            )
            for week, row in zip([0, *LONG_SCHEDULE], [course.baseline, *values], strict=True)
        ]


def as_request(record: VisitRecord) -> Request:
    return {"study": STUDY, "subject": record.subject, "time": record.time, "values": record.values}


def overhead(run: Run) -> None:
    """Follow-up visits against baseline visits, in the order in which a trial would send them."""
    for kind in (EMBEDDED, PRODUCTION):
        baselines, follow_ups = Timings(), Timings()
        with deployment(kind) as context:
            add_study(context, run.trial, run.fit)
            with running(context) as service, Hook(service.url) as hook:
                warm_up(hook)
                for request in islice(arrivals("new"), run.requests):
                    (follow_ups if request["time"] else baselines).replies.append(hook.screen(request))
        screened, stored = follow_ups.percentile(50), baselines.percentile(50)
        figure = f"{screened / stored:.2f} times ({screened:.2f} ms against {stored:.2f} ms)"
        report(f"Median against a baseline visit, {kind}", figure, "at most 2.5", screened <= 2.5 * stored)


def latency(run: Run) -> None:
    courses = list(islice(long_courses(run.trial), run.requests // 2))
    for kind in (EMBEDDED, PRODUCTION):
        with deployment(kind) as context:
            add_study(context, run.trial, run.fit)
            store(context, [record for course in courses for record in course[:-1]])
            with running(context) as service, Hook(service.url) as hook:
                warm_up(hook)
                timings = Timings([hook.screen(as_request(course[-1])) for course in courses])
        met = timings.percentile(50) < 10 and timings.percentile(99) < 25
        report(f"3 endpoints and 10 earlier visits, {kind}", str(timings), "p50 < 10 ms, p99 < 25 ms", met)


def sustained(run: Run) -> None:
    def client(hook: Hook, requests: Iterator[Request], until: float) -> list[Reply]:
        with hook:
            replies = []
            while time.monotonic() < until:
                replies.append(hook.send(next(requests)))
            return replies

    for processes in (1, 2):
        streams = [arrivals(f"client-{number}") for number in range(CLIENTS)]
        with deployment(PRODUCTION) as context, ThreadPoolExecutor(CLIENTS) as threads:
            add_study(context, run.trial, run.fit)
            with running(context, processes) as service:
                for seconds in (run.seconds / 5, run.seconds):  # the first round warms every process up
                    started = time.monotonic()
                    hooks, until = [Hook(service.url) for _ in streams], [started + seconds] * CLIENTS
                    replies = [reply for each in threads.map(client, hooks, streams, until) for reply in each]
                rate = len(replies) / (time.monotonic() - started)
        errors = sum(reply.status != 200 for reply in replies)
        report(
            f"{CLIENTS} clients for {run.seconds:g} s, {PRODUCTION}, --workers {processes}",
            f"{rate:.0f} a second, {errors} errors; {Timings(replies)}",
            "200 a second, no errors",
            rate >= 200 and not errors,
        )


def refit(run: Run) -> None:
    """After the publish come the loading of the new draws, the site assessment and the sweep."""
    for kind in (EMBEDDED, PRODUCTION):
        during, after = Timings(), Timings()
        with deployment(kind) as context:
            add_study(context, run.trial, run.fit)
            with running(context) as service, Hook(service.url) as hook, ThreadPoolExecutor(1) as thread:
                warm_up(hook)
                refit_id = ok(service.client.post("/refit", json={"study": STUDY, "seed": 2}))["id"]
                outcome, until = thread.submit(await_refit, service.client, refit_id, 1800), float("inf")
                for request in arrivals("new"):
                    reply = hook.screen(request)
                    if reply.body["model_version"] == 2:
                        until = min(until, time.monotonic() + run.seconds / 3)
                    (during if reply.body["model_version"] == 1 else after).replies.append(reply)
                    assert not outcome.done() or outcome.result()["status"] == "published", outcome.result()
                    if time.monotonic() > until:
                        break
                    time.sleep(PAUSE_SECONDS)
        for when, timings in (("While a refit runs", during), ("Just after its publish", after)):
            report(f"{when}, {kind}", str(timings), "p99 < 100 ms", timings.percentile(99) < 100)


def million(run: Run, kind: str = EMBEDDED) -> None:
    """Two servers take the same requests in turn. The stored visits are all in the study being screened."""
    records = records_of(run.trial)
    filler = (replace(r, subject=f"{r.subject}-{lap}") for lap in count() for r in records)
    few = replace(run.trial, subjects=run.trial.subjects[:1], courses=run.trial.courses[:1])
    with deployment(kind) as small, deployment(kind) as large:
        for context, visits in ((small, 1000), (large, run.stored_visits)):
            add_study(context, few, run.fit)
            for done in range(0, visits, LOAD_BATCH):
                store(context, list(islice(filler, min(LOAD_BATCH, visits - done))))
        with running(small) as first, running(large) as second, Hook(first.url) as a, Hook(second.url) as b:
            turns = [(a, Timings()), (b, Timings())]
            for hook, _ in turns:
                warm_up(hook)
            # Few, so that the small database stays small.
            for number, request in enumerate(islice(arrivals("new"), run.requests // 4)):
                for hook, timings in turns[:: 1 if number % 2 else -1]:
                    timings.replies.append(hook.screen(request))
    base, loaded = (timings.percentile(50) for _, timings in turns)
    report(
        f"{run.stored_visits:,} stored visits against 1,000, {kind}",
        f"{loaded / base:.2f} times ({loaded:.2f} ms against {base:.2f} ms)",
        "at most 1.2",
        loaded <= 1.2 * base,
    )


def memory(run: Run) -> None:
    """Each study has draws of its own, and is screened with every pattern of missing endpoints."""
    few = replace(run.trial, subjects=run.trial.subjects[:10], courses=run.trial.courses[:10])
    names = [f"study-{number}" for number in range(run.studies)]
    with deployment(EMBEDDED) as context:
        for number, name in enumerate(names):
            # The cache goes by the draws' digest, so equal copies would be held only once.
            model = replace(run.fit.model, restart=run.fit.model.restart | {"copy": np.array(number)})
            add_study(context, few, replace(run.fit, model=model), name)
        with running(context) as service, Hook(service.url) as hook:
            process, peak = psutil.Process(service.process.pid), 0
            for number, request in enumerate(islice(arrivals("new"), 40)):
                pattern = number % 7 + 1 if request["time"] else 7
                values = {k: v for bit, (k, v) in enumerate(request["values"].items()) if pattern >> bit & 1}
                for name in names:
                    hook.screen(request | {"study": name, "values": values})
                    peak = max(peak, process.memory_info().rss)
    cache = f"models of {run.fit.model.nbytes / 1e6:.1f} MB, cache of {context.settings.cache_megabytes} MiB"
    figure = f"{peak / 1e6:.0f} MB resident at most ({cache})"
    report(f"An API process serving {run.studies} studies", figure, "under 400 MB", peak < 400e6)


BENCHMARKS: dict[str, Callable[[Run], None]] = {
    "overhead": overhead,
    "latency": latency,
    "sustained": sustained,
    "refit": refit,
    "million": million,
    "million-postgres": lambda run: million(run, PRODUCTION),
    "memory": memory,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = [name for name in BENCHMARKS if name != "million-postgres"]
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(BENCHMARKS)}")
    parser.add_argument("--smoke", action="store_true", help="tiny sizes, whose figures mean nothing")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {unknown.pop()!r}")
    trial = eczema_trial(seed=1, subjects=80 if arguments.smoke else 490)
    fit = fit_model(FitSpec(trial.scales, classes=2 if arguments.smoke else None), trial.courses, seed=1)
    run = Run(trial, fit, 200, 2, 20_000, 5) if arguments.smoke else Run(trial, fit)
    for name in arguments.names or default:
        BENCHMARKS[name](run)


if __name__ == "__main__":
    main()
