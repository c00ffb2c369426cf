"""`visitscreen demo`."""

import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import Host, Port, console, fail, load_settings, progress_bar, require_posix
from app.cli.listening import require_free_port, run_api
from app.cli.serve import embedded_worker
from app.logs import configure_logging
from app.records import Reading
from app.services.access.callers import COMMAND_LINE, open_study
from app.services.access.keys import KeyRequest, create_key
from app.services.context import Context, open_context
from app.services.models.refits import RefitRequest, get_refit, request_refit
from app.services.monitoring.sites import list_sites
from app.services.monitoring.studies import study_health
from app.services.paging import Paging
from app.services.screening.live import ScreenRequest, screen_visit
from app.services.startup import prepare
from app.services.studies.definitions import put_study
from app.services.studies.loads import load_reading
from app.services.studies.simulated import definition_of, records_of
from app.stats.simulation import eczema_trial
from app.stats.simulation.planting import plant_bad_site, plant_errors

STUDY = "AD-301"
SEED = 301
ERROR_SHARE = 0.01
POLL_SECONDS = 0.2
HISTORY = {0: (29.4, 4, 66.0), 2: (21.8, 3, 54.5), 4: (17.1, 3, 47.2)}
ORDINARY = (14.0, 3, 42.6)
TRANSPOSED = (41.0, 3, 42.6)


def demo(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    data_dir: Annotated[
        Path | None, typer.Option(help="Keep the demo's database here.", show_default="a temporary folder")
    ] = None,
    subjects: Annotated[int, typer.Option(min=60, max=5000, help="The size of the trial.")] = 300,
    exit_when_done: Annotated[bool, typer.Option("--exit", help="Exit instead of serving.")] = False,
) -> None:
    """Fit a simulated atopic dermatitis trial with planted errors and one bad site, and serve it."""
    require_posix("demo")
    if not exit_when_done:
        require_free_port(host, port)
    with ExitStack() as stack:
        folder = data_dir or Path(
            stack.enter_context(tempfile.TemporaryDirectory(prefix="visitscreen-demo-"))
        )
        # Simulated visits must never reach a real database that the environment happens to name.
        settings = load_settings(folder).model_copy(
            update={"database_url": None, "redis_url": None, "log_level": "warning"}
        )
        configure_logging(settings.log_level)
        context = stack.enter_context(open_context(settings))
        key = (
            prepare(context)
            or create_key(context, COMMAND_LINE, KeyRequest(name="demo", role="admin", studies=["*"])).key
        )
        stack.enter_context(embedded_worker(settings))
        _load(context, subjects)
        _fit(context)
        _show_verdicts(context)
        _show_findings(context)
        if not exit_when_done:
            console.print(f"\nConsole   http://{host}:{port}/console\nAPI docs  http://{host}:{port}/docs")
            console.print(f"Key       {key}\n\nPress Ctrl+C to stop.")
            run_api(settings, host, port, workers=1)


def _load(context: Context, subjects: int) -> None:
    trial = eczema_trial(SEED, subjects=subjects, sites=max(subjects // 20, 6))
    ((largest, _),) = Counter(course.site for course in trial.courses if course.site).most_common(1)
    trial, planted = plant_errors(plant_bad_site(trial, largest, "copied", SEED), ERROR_SHARE, SEED)
    put_study(context, COMMAND_LINE, STUDY, definition_of(trial))
    with context.database.read() as connection:
        study = open_study(connection, COMMAND_LINE, STUDY, "manage")
    result = load_reading(context, COMMAND_LINE, study, Reading("simulation", records_of(trial)))
    console.print(
        f"Simulated study {STUDY}: {result.subjects} subjects and {result.stored + result.unchanged:,} "
        f"visits of EASI, IGA and SCORAD, with {len(planted)} entry errors and one bad site."
    )


def _fit(context: Context) -> None:
    refit = request_refit(context, COMMAND_LINE, RefitRequest(study=STUDY, seed=SEED))
    with progress_bar() as bar:
        task = bar.add_task("Fitting", total=1)
        while refit.under_way:
            time.sleep(POLL_SECONDS)
            refit = get_refit(context, COMMAND_LINE, refit.id)
            bar.update(task, completed=refit.progress, description=f"Fitting: {refit.stage}")
    if refit.status != "published":
        fail(f"The refit ended as {refit.status}: {refit.reason}")


def _show_verdicts(context: Context) -> None:
    def request(week: int, scores: tuple[float, ...], dry_run: bool = False) -> ScreenRequest:
        values: dict[str, float | None] = dict(zip(("easi", "iga", "scorad"), scores, strict=True))
        visit = f"WEEK {week}" if week else "BASELINE"
        return ScreenRequest(
            study=STUDY, subject="DEMO-1", visit=visit, time=week, values=values, dry_run=dry_run
        )

    for week, scores in HISTORY.items():
        screen_visit(context, COMMAND_LINE, request(week, scores))
    console.print(
        f"\nA new subject's EASI has gone {', '.join(str(scores[0]) for scores in HISTORY.values())}."
    )
    for title, asked in (
        ("entered correctly", request(8, ORDINARY, True)),
        ("mistyped", request(8, TRANSPOSED)),
    ):
        verdict = screen_visit(context, COMMAND_LINE, asked)
        console.print(
            f"\nWeek 8, {title}: {verdict.verdict.upper()} (tail probability {verdict.tail_probability:.2g})"
        )
        for name, check in verdict.endpoints.items():
            interval = f"expected {check.expected:g}, from {check.low:g} to {check.high:g}"
            console.print(f"  {name:<7}{check.value:>5g}   {interval}")
        console.print(f"  {verdict.message}")
        for hint in verdict.hints:
            suggestion = "" if hint.suggested is None else f": {hint.endpoint} may be {hint.suggested:g}"
            console.print(f"  Hint for the data manager, {hint.kind.replace('_', ' ')}{suggestion}")


def _show_findings(context: Context) -> None:
    console.print("\nChecking the stored visits and the sites...")
    while {(health := study_health(context, COMMAND_LINE, STUDY)).sweep, health.site_assessment} & {
        "queued",
        "running",
    }:
        time.sleep(POLL_SECONDS)
    flagged = [
        site for site in list_sites(context, COMMAND_LINE, STUDY, Paging()).items if site.status == "flagged"
    ]
    console.print(f"Open alerts: {health.open_alerts}. Flagged sites: {len(flagged)}.")
