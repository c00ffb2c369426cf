"""`visitscreen backtest`."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.table import Table

from app.cli.common import console, fail, progress_bar, read_definition
from app.definition import StudyDefinition
from app.formats import read_visits
from app.formats.proposal import propose
from app.records import Reading, UnreadableFile
from app.services.backtest.effort import usual_effort
from app.services.backtest.report import render_report
from app.services.backtest.run import FALSE_ALERTS, NOMINAL_RATES, Backtest, run_backtest
from app.stats.backtest.replay import Progress
from app.stats.model.fitted import Model
from app.stats.model.training import MIN_MEASURED, MIN_SUBJECTS
from app.stats.types import Course

MAX_FOLDS = 20


def backtest(
    files: Annotated[
        list[Path],
        typer.Argument(
            exists=True, dir_okay=False, help="An export in any supported format, and companions."
        ),
    ],
    study: Annotated[
        Path | None,
        typer.Option(
            "--study",
            "--definition",
            exists=True,
            dir_okay=False,
            help="The study definition.",
            show_default="the .json beside the file, else worked out",
        ),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(dir_okay=False, help="Where to write the report.", show_default="./NAME-backtest.html"),
    ] = None,
    folds: Annotated[
        int, typer.Option(min=2, max=MAX_FOLDS, help="The groups that subjects are split into.")
    ] = 3,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="Fixes the folds, fits and errors.")] = 0,
    max_visits: Annotated[
        int | None,
        typer.Option(
            min=100, help="Test at most this many visits.", show_default="5000, fewer for a wide study"
        ),
    ] = None,
    play: Annotated[
        int | None,
        typer.Option(
            min=0,
            help="Play this many follow-up visits in calendar order, with refits. 0 skips that.",
            show_default="300, or 100 for a wide study",
        ),
    ] = None,
    hindsight: Annotated[
        bool, typer.Option(help="Hide errors among the stored visits, and sweep for them.")
    ] = True,
) -> None:
    """Measure alert rates and errors caught on a study's own data, beside range and delta checks."""
    report = report or Path(f"{files[0].stem}-backtest.html")
    if not os.access(report if report.exists() else report.parent, os.W_OK):
        fail(f"Cannot write {report}. Choose another place with --report.")
    if report.exists() and any(report.samefile(path) for path in (*files, study) if path):
        fail(f"The report would overwrite {report}.")
    definition = _definition(files, study)
    try:
        reading = read_visits([(path.name, path.read_bytes()) for path in files], definition)
    except UnreadableFile as error:
        fail(str(error))
    effort = usual_effort(len(definition.endpoints))
    max_visits = max_visits or effort.tested_visits
    play = effort.played_visits if play is None else play
    result = _run(reading, definition, folds, seed, max_visits, play, hindsight)
    _show(result)
    report.write_text(render_report(result, files[0].name), encoding="utf-8")
    console.print(f"Report: {report}")


def _definition(files: Sequence[Path], study: Path | None) -> StudyDefinition:
    file = files[0]
    beside = file.with_suffix(".json")
    if study is None and beside != file and beside.is_file():
        study = beside
    if study:
        console.print(f"Study definition: {study}")
        return read_definition(study)
    try:
        definition = propose([(path.name, path.read_bytes()) for path in files])[0].definition
    except UnreadableFile as error:
        fail(f"{file.name} needs a study definition: give one with --study FILE.json. {error}")
    console.print(f"Inferred study definition: {definition.model_dump_json(exclude_defaults=True)}")
    return definition


def _run(
    reading: Reading,
    definition: StudyDefinition,
    folds: int,
    seed: int,
    max_visits: int,
    play: int,
    hindsight: bool,
) -> Backtest:
    from worker.fitting.fit import TooLittleData, fit_model

    def fit(courses: Sequence[Course], progress: Progress) -> tuple[Model, str | None]:
        fitted = fit_model(definition.fit_spec(), courses, seed=seed, progress=progress)
        return fitted.model, fitted.rejection

    try:
        with progress_bar() as bar:
            task = bar.add_task("Starting", total=1)

            def advance(fraction: float, stage: str) -> None:
                bar.update(task, completed=fraction, description=stage)

            return run_backtest(
                reading,
                definition,
                fit,
                folds=folds,
                seed=seed,
                max_visits=max_visits,
                progress=advance,
                play=play,
                hindsight=hindsight,
            )
    except TooLittleData as error:
        fail(_too_little(reading, definition, folds, str(error)))


def _too_little(reading: Reading, definition: StudyDefinition, folds: int, reason: str) -> str:
    is_paper = definition.model == "paper"
    subjects = len({visit.subject for visit in reading.visits if visit.time > 0 or not is_paper})
    least = MIN_SUBJECTS if is_paper else MIN_MEASURED
    needed = math.ceil(least * folds / (folds - 1))
    lines = [
        f"Too little data to backtest. Subjects{' with a follow-up visit' if is_paper else ''} in the file: "
        f"{subjects}. Each fit needs {least} and sees {folds - 1} in {folds} of them, so {folds} folds need "
        f"at least {needed}."
    ]
    if subjects >= needed:
        lines.append(f"In one fold: {reason}")
    elif subjects > least and (enough := math.ceil(subjects / (subjects - least))) <= MAX_FOLDS:
        lines.append(f"Try --folds {enough}.")
    if is_paper:
        lines.append(f'The default model, "extended", fits from {MIN_MEASURED} subjects.')
    return "\n".join(lines)


def _show(result: Backtest) -> None:
    console.print(
        f"{result.subjects:,} subjects, {result.visits:,} follow-up visits ({result.unscreened:,} "
        f"unscreened), {result.errors:,} planted errors."
    )
    headers = [f"alerts at\nnominal {rate:.0%}" for rate in NOMINAL_RATES]
    headers += [f"caught at\n{rate:.0%} false" for rate in FALSE_ALERTS]
    _print_table(["", *headers], result.table())
    console.print(result.summary())
    for section in result.sections():
        console.print(f"\n{section.title}")
        _print_table(section.headers, section.rows)
        for remark in section.remarks:
            console.print(remark)
    console.print()
    for note in result.notes:
        console.print(note)


def _print_table(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(headers[0], box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for header in headers[1:]:
        table.add_column(header, justify="right")
    for row in rows:
        table.add_row(*row)
    console.print(table)
