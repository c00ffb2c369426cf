"""Holding the type and validation of an endpoint's field against the study."""

from collections.abc import Iterator

from app.definition import Endpoint, StudyDefinition
from app.formats.layouts.dictionaries import describe_field
from app.formats.layouts.headers import sources
from app.formats.mapping.values import ValueReader
from app.formats.table import Variable, listed
from app.services.outbox.redcap.project import Project


def field_problems(project: Project, definition: StudyDefinition) -> Iterator[str]:
    """What would make a save fail, or alert, though it was entered correctly."""
    live = project.with_own_codes(definition)
    for endpoint, field, variable in _fields(project, definition):
        called = f"The field {field!r} of the endpoint {endpoint.name!r}"
        kind = project.metadata[field].get("field_type")
        if kind == "checkbox":
            boxes = [f"{field}___{code.lower().replace('-', '_')}" for code in variable.choices]
            if not set(boxes).intersection(sources(endpoint)):
                yield f"{called} is a set of boxes. Make one of them its `source`: {listed(boxes)}."
        elif what := variable.not_measure or ("free text" if kind == "notes" else ""):
            yield f"{called} holds {what}, so it cannot give a number. Correct its `source`."
        else:
            yield from (f"{called} {problem}" for problem in _of_choices(variable, endpoint, live))


def field_notes(project: Project, definition: StudyDefinition) -> Iterator[str]:
    """Where the two disagree, and either may be right."""
    for endpoint, field, variable in _fields(project, definition):
        if variable.choices or endpoint.unit_factors:
            continue
        ends = [end for end in (variable.low, variable.high) if end is not None]
        if beyond := [f"{end:g}" for end in ends if not endpoint.in_range(end)]:
            yield f"The field {field!r} accepts {' and '.join(beyond)}, beyond the endpoint's range."
        if variable.step and endpoint.step and variable.step > endpoint.step:
            yield (
                f"The field {field!r} takes steps of {variable.step:g}, and {endpoint.name!r} has steps of "
                f"{endpoint.step:g}."
            )


def _fields(project: Project, definition: StudyDefinition) -> Iterator[tuple[Endpoint, str, Variable]]:
    for endpoint in definition.endpoints:
        for field in project.fields_of(endpoint):
            yield endpoint, field, describe_field(project.metadata[field])


def _of_choices(variable: Variable, endpoint: Endpoint, definition: StudyDefinition) -> Iterator[str]:
    reader = ValueReader(definition, endpoint, endpoint.codes)
    worded, beyond = [], []
    for code, label in variable.choices.items():
        try:
            number = reader.read(code, ".", "").number
        except ValueError:
            worded.append(code)
        else:
            beyond += [f"{code}, {label}"] if number is not None and not endpoint.in_range(number) else []
    if worded:
        yield f"has the codes {listed(worded)}, which are no numbers. Give each a number in `codes`."
    if beyond:
        yield (
            f"has the choices {listed(beyond)}, beyond the endpoint's range. Correct the range, or put any "
            "that means no value in its `missing_codes`."
        )
