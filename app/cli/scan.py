"""`visitscreen scan`."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer
from rich.padding import Padding

from app.cli.common import console, fail, progress_bar
from app.console.phrases import chance, estimate, percent
from app.formats.proposal.settings import parse_settings
from app.records import UnreadableFile
from app.scan.choices import choices
from app.scan.exports import writer_for
from app.scan.results import Scan, ScanError
from app.scan.sources import Material, read_sources

MOST_NAMES = 10
HOW_TO_SET = "Give a setting as --set NAME=VALUE, such as --set columns.subject=PIN or --set time_unit=week."


def scan(
    files: Annotated[
        list[Path],
        typer.Argument(exists=True, dir_okay=False, help="An export, with any companions or dictionary."),
    ],
    study: Annotated[
        Path | None,
        typer.Option(exists=True, dir_okay=False, help="The study definition.", show_default="worked out"),
    ] = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(
            dir_okay=False, help="Write every suspect to this .csv, .xlsx or .html. May be repeated."
        ),
    ] = None,
    save_study: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Write the definition as JSON, to edit or to serve.")
    ] = None,
    endpoint: Annotated[list[str] | None, typer.Option(help="Scan only this one. May be repeated.")] = None,
    setting: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Part of the definition, such as time_unit=week."),
    ] = None,
    top: Annotated[int, typer.Option(min=0, help="How many visits to print.")] = 25,
    fit: Annotated[bool, typer.Option(help="--no-fit stops after saying what was chosen.")] = True,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="Fixes the fit.")] = 0,
) -> None:
    """Rank the likeliest entry errors in an export. It needs no server and no definition."""
    outputs = out or []
    if outputs and not fit:
        fail("--no-fit finds no suspects, so it cannot go with --out.")
    _check_writable([*outputs, *filter(None, [save_study])], [*files, *filter(None, [study])])
    try:
        for path in outputs:
            writer_for(path)
        material = read_sources(files, study, parse_settings(setting or ()), endpoint or ())
        _show_choices(material)
        if save_study:
            definition = material.definition.model_dump(mode="json", exclude_defaults=True)
            save_study.write_text(json.dumps(definition, indent=2, ensure_ascii=False) + "\n", "utf-8")
            console.print(f"Study definition: {save_study}")
        if not fit:
            return
        result = _examine(material, seed)
    except (ScanError, UnreadableFile) as error:
        fail(f"{error}\n{HOW_TO_SET}" if "`" in str(error) and not study else str(error))
    for path in outputs:
        result.save(path)
    _show_result(result, material, top)
    if outputs:
        console.print(f"Written: {', '.join(map(str, outputs))}")
    elif result.findings:
        console.print("For all of them, with a plot of each, add --out report.html")


def _check_writable(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Before the fit, so that its time is not wasted."""
    for at, path in enumerate(outputs):
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            fail(f"Cannot write {path}. Choose another place.")
        if path in outputs[:at] or (path.exists() and any(map(path.samefile, inputs))):
            fail(f"That would overwrite {path}. Choose another name.")


def _print_section(heading: str, lines: Sequence[str]) -> None:
    if lines:
        console.print(heading, style="bold")
    for line in lines:
        _print_indented(line, 2)


def _print_indented(text: str, indent: int) -> None:
    shown = "".join(letter if letter.isprintable() else " " for letter in text)  # a header may hold escapes
    if console.is_terminal:
        console.print(Padding(shown, (0, 0, 0, indent), expand=False), soft_wrap=False)
    else:
        console.print(" " * indent + shown)


def _show_choices(material: Material) -> None:
    sections = choices(material.definition, material.proposal, MOST_NAMES)
    if questions := sections.pop("To check", []):
        questions = [*questions, HOW_TO_SET]
    for heading, lines in (sections | {"Notes": material.notes, "To check": questions}).items():
        _print_section(heading, lines)


def _examine(material: Material, seed: int) -> Scan:
    from app.scan.examining import examine

    with progress_bar() as bar:
        task = bar.add_task("Starting", total=1)
        return examine(
            material, seed, lambda done, stage: bar.update(task, completed=done, description=stage)
        )


def _show_result(result: Scan, material: Material, top: int) -> None:
    if shown := result.findings[:top]:
        console.print("\nThe likeliest errors, each with its chance", style="bold")
    for finding in shown:
        alert = finding.alert
        place = f"Subject {alert.subject}" + (f", site {alert.site}" if alert.site else "")
        _print_indented(f"{percent(alert.error_probability, 0):>4}  {place}", 0)
        _print_indented(alert.message, 6)
        expected = [estimate(each.expected) for each in finding.suspects if each.expected is not None]
        remarks = [f"Expected about {', '.join(expected)}."] if len(expected) == len(finding.suspects) else []
        if remarks := [*remarks, *dict.fromkeys(each.hint for each in finding.suspects if each.hint)]:
            _print_indented(" ".join(remarks), 6)
    console.print()
    flagged = [
        f"{site.site}: {' '.join(site.reasons)}"
        for site in (*result.sites, *result.countries)
        if site.status == "flagged"
    ]
    _print_section("Sites", flagged or [f"None of the {len(result.sites)} is flagged."] * bool(result.sites))
    _print_section(
        "Possible duplicates",
        [
            f"{' and '.join(each.subjects)} ({chance(each.probability)}): {each.reason}."
            for each in result.duplicates[:MOST_NAMES]
        ],
    )
    _print_section("Notes", [note for note in result.notes if note not in material.notes])
    console.print(result.summary())
