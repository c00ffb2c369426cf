"""Refits at the paper's size, from request to published, through a real server."""

import argparse
import shutil
import subprocess
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from app.services.context import Context
from app.stats.model.fitted import Model
from app.stats.prediction.forecast import check_trajectory
from app.stats.simulation import Trial, paper_trial
from app.store import studies, versions
from benchmarks.support_stage import EMBEDDED, deployment, running
from tests.support.api import load_trial, ok
from tests.support.jobs import skip_checks
from tests.support.models import true_paper_model
from tests.support.servers import wait_for

PAPER_SIZE = 490
REPEATS = 3
ON_REQUEST = {"refit": {"interval_hours": None}}
JAGS_ITERATIONS = 51_000
JAGS_TIMED = 200
OPTIONAL_PARTS = ("jags", "paper", "large")


def first_subjects(trial: Trial, count: int) -> Trial:
    return replace(trial, subjects=trial.subjects[:count], courses=trial.courses[:count], classes=None)


def timed_refit(service: Any, study: str) -> tuple[float, float]:
    """Seconds, and the peak memory in MB of the largest process."""
    server, peak, started = psutil.Process(service.process.pid), 0, time.monotonic()
    refit = ok(service.client.post("/refit", json={"study": study}))
    while refit["status"] in ("queued", "running"):
        time.sleep(0.2)
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, *(child.memory_info().rss for child in server.children(recursive=True)))
        refit = ok(service.client.get(f"/refit/{refit['id']}"))
    assert refit["status"] == "published", refit
    return time.monotonic() - started, peak / 1e6


def await_idle(service: Any) -> None:
    """The sweep and the site tests follow a refit, and would slow the next."""
    wait_for(lambda: not any(ok(service.client.get("/health"))["queue"].values()), 900)


def cold_and_warm(service: Any, study: str, *trials: Trial) -> list[float]:
    seconds = []
    for trial in trials:
        load_trial(service.client, trial, study, **ON_REQUEST)
        seconds.append(timed_refit(service, study)[0])
        await_idle(service)
    return seconds


def log_score(model: Model) -> float:
    """For each visit of new subjects, given their earlier ones."""
    courses = [replace(course, site=None) for course in paper_trial(seed=2, subjects=400).courses]
    checks = [check_trajectory(model, c.visits(slice(0)), c.times, c.values) for c in courses]
    return sum(check.log_density for check in checks) / sum(len(course.times) for course in courses)


def report_quality(context: Context, name: str) -> None:
    with context.database.read() as connection:
        study = studies.find(connection, name)
        first = versions.find(connection, study.id, 1)
    gap = log_score(true_paper_model()) - log_score(context.draws.get(study.id, first.digest))
    print(f"  held-out log score: {gap:.3f} a visit under the true parameters' (target: within 0.1)")


def _r_vector(numbers: Any) -> str:
    return f"c({','.join(map(str, numbers))})"


def jags_seconds(trial: Trial) -> float:
    """The paper's own run, extrapolated from the time that further iterations add."""
    counts = [len(course.times) for course in trial.courses]
    changes = np.vstack([course.values - course.baseline for course in trial.courses])
    sites = np.unique([course.site for course in trial.courses], return_inverse=True)[1] + 1
    data = {
        "y": changes,
        "baseline": np.array([course.baseline for course in trial.courses]),
        "t": np.concatenate([course.times for course in trial.courses]),
        "subject": np.repeat(np.arange(len(counts)), counts) + 1,
        "site": sites,
        "ones": np.ones(sites.max()),
        "C": np.array([30]),
    }
    with tempfile.TemporaryDirectory() as folder:
        dump = [
            f'"{name}" <- structure({_r_vector(x.ravel("F"))}, .Dim={_r_vector(x.shape)})'
            for name, x in data.items()
        ]
        Path(folder, "data.R").write_text("\n".join(dump) + "\n")
        shutil.copy(Path(__file__).with_name("paper.jags"), folder)

        def run(iterations: int) -> float:
            script = (
                f'model in "paper.jags"\ndata in "data.R"\ncompile\ninitialize\nupdate {iterations}\nexit\n'
            )
            Path(folder, "run.cmd").write_text(script)
            started = time.monotonic()
            done = subprocess.run(["jags", "run.cmd"], cwd=folder, capture_output=True, text=True, check=True)
            assert "error" not in (done.stdout + done.stderr).lower(), done.stdout + done.stderr
            return time.monotonic() - started

        return (run(JAGS_TIMED + 10) - run(10)) / JAGS_TIMED * JAGS_ITERATIONS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skip", nargs="*", choices=OPTIONAL_PARTS, default=[])
    skipped = parser.parse_args().skip
    grown = paper_trial(seed=1, subjects=round(1.1 * PAPER_SIZE))
    trial = first_subjects(grown, PAPER_SIZE)
    with deployment(EMBEDDED) as context, running(context) as service:
        runs = [cold_and_warm(service, f"default-{run}", trial, grown) for run in range(REPEATS)]
        first, again = np.median(runs, axis=0)
        print(f"Cold and warm refits, in seconds: {np.round(runs, 1).tolist()}")
        print(f"First refit: {first:.1f} s (target: under 60)")
        print(f"After 10% more data: {again:.1f} s, {again / first:.2f} of the first (target: at most 0.5)")
        report_quality(context, "default-0")
        if "jags" not in skipped and not shutil.which("jags"):
            print("JAGS: not installed")
        elif "jags" not in skipped:
            jags = jags_seconds(trial)
            print(
                f"JAGS, extrapolated: {jags:.0f} s, {jags / first:.0f} times the first (target: at least 100)"
            )
        if "paper" not in skipped:
            load_trial(service.client, trial, "paper", model="paper", **ON_REQUEST)
            print(f"`paper` with 30 classes: {timed_refit(service, 'paper')[0]:.1f} s (target: under 180)")
            report_quality(context, "paper")
            await_idle(service)
        if "large" not in skipped:
            load_trial(service.client, paper_trial(seed=1, subjects=10 * PAPER_SIZE), "large", **ON_REQUEST)
            seconds, peak = timed_refit(service, "large")
            skip_checks(context)
            print(
                f"Ten times the subjects: {seconds:.0f} s, {seconds / first:.1f} times (target: at most 12)"
            )
            print(f"  peak memory: {peak:.0f} MB (target: under 2,000)")


if __name__ == "__main__":
    main()
