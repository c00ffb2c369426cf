"""Times every console page over HTTP, in a study of 5,000 subjects with its alerts and site assessments."""

import argparse
import statistics
import time

import httpx
import psutil

from app.console.cookies import SESSION
from app.console.links import link, study_link
from app.services.access.callers import COMMAND_LINE
from app.services.access.sessions import sign_in
from app.services.context import Context
from app.services.review.alerts import AlertFilter, list_alerts
from app.stats.simulation import eczema_trial
from app.stats.simulation.planting import plant_bad_site, plant_errors
from app.stats.types import FitSpec
from benchmarks.support_stage import EMBEDDED, PRODUCTION, add_study, deployment, running
from tests.support.api import ADMIN_KEY, STUDY
from tests.support.jobs import publish_fit, run_queued
from worker.fitting.fit import fit_model

TARGET_MILLISECONDS = 300
FITTED_SUBJECTS = 150  # a page's cost depends on the model's size, not on how many subjects it saw
SEED = 6


def fill(context: Context, subjects: int) -> None:
    trial = eczema_trial(SEED, subjects=subjects, sites=max(subjects // 25, 5))
    trial, _ = plant_errors(plant_bad_site(trial, "S01", "copied", SEED), 0.01, SEED)
    fit = fit_model(FitSpec(trial.scales), trial.courses[:FITTED_SUBJECTS], seed=SEED)
    add_study(context, trial, fit)
    publish_fit(context, fit)
    run_queued(context, "sites", "sweep")


def addresses(context: Context) -> dict[str, str]:
    alerts = list_alerts(context, COMMAND_LINE, STUDY, AlertFilter())
    latest = max(alerts.items, key=lambda alert: alert.time)
    print(f"{alerts.total:,} open alerts")
    tabs = ("alerts", "subjects", "sites", "model", "upload", "definition")
    return {
        "sign-in": link("sign-in"),
        "studies": link(),
        "new study": link("new-study"),
        "overview": study_link(STUDY),
        **{tab: study_link(STUDY, tab) for tab in tabs},
        "alerts, last page": study_link(STUDY, "alerts", offset=max(alerts.total - 25, 0)),
        "alerts of a site": study_link(STUDY, "alerts", site=latest.site, status="all"),
        "subject": study_link(STUDY, "subject", name=latest.subject),
        "subject, branching": study_link(STUDY, "subject", name=latest.subject, algorithm="branching"),
        "site": study_link(STUDY, "site", name=latest.site),
    }


def milliseconds(browser: httpx.Client, address: str) -> float:
    began = time.perf_counter()
    browser.get(address).raise_for_status()
    return 1000 * (time.perf_counter() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=5000)
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--postgres", action="store_true", help="use Postgres and Redis instead of SQLite")
    options = parser.parse_args()
    with deployment(PRODUCTION if options.postgres else EMBEDDED) as context:
        fill(context, options.subjects)
        pages, cookies = addresses(context), {SESSION: sign_in(context, ADMIN_KEY)}
        with (
            running(context) as service,
            httpx.Client(base_url=service.url, cookies=cookies, trust_env=False, timeout=60) as browser,
        ):
            api, slowest = psutil.Process(service.process.pid), 0.0
            print(f"{f'{options.subjects:,} subjects, ms':<22}   first  median slowest     CPU")
            for name, address in pages.items():
                cpu_before = sum(api.cpu_times()[:2])
                times = [milliseconds(browser, address) for _ in range(options.repeats)]
                cpu = 1000 * (sum(api.cpu_times()[:2]) - cpu_before) / options.repeats
                print(f"{name:<22}{times[0]:8.0f}{statistics.median(times):8.0f}{max(times):8.0f}{cpu:8.0f}")
                slowest = max(slowest, *times)
    outcome = "met" if slowest < TARGET_MILLISECONDS else "MISSED"
    print(f"The slowest request took {slowest:.0f} ms; the target of {TARGET_MILLISECONDS} ms is {outcome}.")


if __name__ == "__main__":
    main()
