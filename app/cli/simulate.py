"""`visitscreen simulate`."""

import csv
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.common import console, fail
from app.services.studies.simulated import definition_of
from app.stats.simulation import Trial, eczema_trial, paper_trial
from app.stats.simulation.planting import PlantedError, plant_errors


class Design(StrEnum):
    paper = "paper"
    eczema = "eczema"


def simulate(
    file: Annotated[
        Path, typer.Argument(help="The CSV to write. The study definition goes beside it as .json.")
    ],
    design: Annotated[
        Design, typer.Option(help="The paper's design, or EASI, IGA and SCORAD.")
    ] = Design.paper,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same trial.")] = 1,
    subjects: Annotated[
        int | None, typer.Option(min=1, max=100_000, show_default="700 for paper, 300 for eczema")
    ] = None,
    sites: Annotated[
        int | None, typer.Option(min=1, max=10_000, show_default="50 for paper, 15 for eczema")
    ] = None,
    errors: Annotated[
        float,
        typer.Option(
            min=0, max=1, help="The share of follow-ups to give an entry error, listed in .errors.csv."
        ),
    ] = 0.0,
    force: Annotated[bool, typer.Option("--force", help="Overwrite files that exist.")] = False,
) -> None:
    """Write a simulated trial and its study definition, ready to import or backtest."""
    if file.suffix.lower() != ".csv":
        fail(f"{file} must end in .csv.")
    definition_file, errors_file = file.with_suffix(".json"), file.with_suffix(".errors.csv")
    for path in (file, definition_file, errors_file):
        if path.exists() and not force:
            fail(f"{path} exists. Choose another name, or pass --force to overwrite it.")

    generate = paper_trial if design is Design.paper else eczema_trial
    sizes: dict[str, Any] = {name: size for name, size in (("subjects", subjects), ("sites", sites)) if size}
    trial, planted = plant_errors(generate(seed, **sizes), errors, seed)
    visits = [(subject, site, f"{time:g}", *values.tolist()) for subject, site, time, values in trial.rows()]
    _write_csv(file, ["subject", "site", "time", *(scale.name for scale in trial.scales)], visits)
    definition_file.write_text(definition_of(trial).model_dump_json(indent=2, exclude_defaults=True) + "\n")
    console.print(f"Wrote {len(visits):,} visits of {len(trial.subjects):,} subjects to {file}.")
    console.print(f"Wrote the study definition to {definition_file}.")
    if planted:
        _write_errors(errors_file, trial, planted)
        console.print(f"Listed the {len(planted):,} planted errors in {errors_file}.")
    else:
        errors_file.unlink(missing_ok=True)  # an earlier trial's list would pass for this one's


def _write_errors(path: Path, trial: Trial, planted: list[PlantedError]) -> None:
    rows = [
        (
            trial.subjects[error.subject],
            f"{trial.courses[error.subject].times[error.visit]:g}",
            error.kind,
            *error.true_values.tolist(),
        )
        for error in sorted(planted, key=lambda error: (error.subject, error.visit))
    ]
    _write_csv(path, ["subject", "time", "kind", *(f"true_{scale.name}" for scale in trial.scales)], rows)


def _write_csv(path: Path, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
