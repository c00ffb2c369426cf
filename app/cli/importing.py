"""`visitscreen import`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import DataDir, console, fail, local_context, progress_bar, read_definition
from app.formats.limits import MAX_FILE_BYTES
from app.services.access.callers import COMMAND_LINE
from app.services.studies.definitions import put_study
from app.services.studies.loads import LoadResult, load_files

READING_SHARE = 0.6


def import_files(
    files: Annotated[
        list[Path], typer.Argument(exists=True, dir_okay=False, help="An export and its companions.")
    ],
    study: Annotated[str, typer.Option(help="The study to load into.")],
    definition: Annotated[
        Path | None,
        typer.Option(exists=True, dir_okay=False, help="Create or change the study from this JSON first."),
    ] = None,
    preview: Annotated[
        bool, typer.Option("--preview", help="Say what would be stored, and store nothing.")
    ] = False,
    remove_missing: Annotated[
        bool, typer.Option("--remove-missing", help="Remove the stored visits that the export lacks.")
    ] = False,
    data_dir: DataDir = None,
) -> None:
    """Load an export straight into the database, all or nothing. The service may be running or not."""
    if definition and preview:
        fail("--definition changes the study, so it cannot go with --preview. Define the study first.")
    if sum(path.stat().st_size for path in files) > MAX_FILE_BYTES:
        fail(f"The files are larger than the limit of {MAX_FILE_BYTES // 2**20} MiB.")
    contents = [(path.name, path.read_bytes()) for path in files]
    with local_context(data_dir) as context:
        if definition:
            for note in put_study(context, COMMAND_LINE, study, read_definition(definition)).notes:
                console.print(note)
        with progress_bar() as bar:
            task = bar.add_task("Reading", total=1)

            def advance(fraction: float) -> None:
                stage = "Reading" if fraction < 1 else "Comparing" if preview else "Storing"
                bar.update(task, completed=READING_SHARE * fraction, description=stage)

            result = load_files(
                context,
                COMMAND_LINE,
                study,
                contents,
                preview=preview,
                progress=advance,
                remove_missing=remove_missing,
            )
            bar.update(task, completed=1, description="Done")
    _report(result)


def _report(result: LoadResult) -> None:
    console.print(f"Read {result.subjects:,} subjects from {result.format}.")
    console.print(
        f"{'Would store' if result.preview else 'Stored'} {result.stored:,} visits "
        f"({result.new:,} new, {result.changed:,} changed); {result.unchanged:,} unchanged."
    )
    if result.removed:
        console.print(
            f"{'Would remove' if result.preview else 'Removed'} {result.removed:,} visits the file lacks."
        )
    elif result.missing:
        console.print(f"Stored visits that the file lacks: {result.missing:,}. See --remove-missing.")
    if result.out_of_range:
        console.print(f"Visits with a value outside its range: {result.out_of_range:,}")
    for reason, rows in result.skipped.items():
        console.print(f"Skipped ({reason}): {rows:,}")
    for note in result.notes:
        console.print(note)
    for visit in result.sample:
        values = ", ".join(f"{name} {value:g}" for name, value in visit.values.items())
        place = f"subject {visit.subject}, {visit.visit or 'visit'} at time {visit.time:g}"
        console.print(f"  {'new' if visit.new else 'changed'}: {place}: {values}")
