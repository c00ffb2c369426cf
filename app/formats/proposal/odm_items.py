"""An ODM file's items as candidates, and what a define.xml says of a data set's columns and parameters."""

import re
from collections.abc import Iterable

from app.formats.layouts.odm_metadata import Metadata
from app.formats.layouts.odm_state import Subject
from app.formats.proposal.candidates import Candidate, Entry
from app.formats.table import Variable, fold, unit_column

_STANDARD_RESULT = re.compile("STRES|AVAL")


def odm_candidates(about: Metadata, subjects: Iterable[Subject]) -> list[Candidate]:
    found: dict[str, Candidate] = {}
    for subject in subjects:
        for key, event in subject.events.items():
            for (form, group), (_, cells) in event.groups.items():
                # Outside any event, each instance of a form is a visit.
                occasion, context = key if key[0] else form, cells | {"ItemGroupOID": group[0]}
                for oid, cell in cells.items():
                    if oid not in found:
                        variable = about.variables.get(oid, Variable())
                        found[oid] = Candidate(oid, [oid], variable, unit_column=unit_column(oid))
                    found[oid].add(Entry(subject.name, occasion, cell, context))
    units = set(map(unit_column, found))
    items = [each for oid, each in found.items() if oid not in units and not oid.startswith("\0")]
    short = [about.item_names.get(each.name) or each.name.rpartition(".")[2] for each in items]
    taken = [fold(name) for name in (*short, *about.item_names.values())]
    for each, name in zip(items, short, strict=True):
        if name and taken.count(fold(name)) <= 1 + (each.name in about.item_names):
            each.name = name
    return items


def defined_variables(about: Metadata) -> dict[str, Variable]:
    """By a column's name or a parameter's code. A standardised result outranks the one as collected."""
    variables = {name: about.variables[oid] for oid, name in about.item_names.items()}
    for oid in sorted(about.conditions, key=lambda oid: bool(_STANDARD_RESULT.search(oid))):
        if oid not in about.variables or re.search(r"(?:ORRES|STRES)U\b|DTYPE", oid):
            continue
        for item, code in (pair for clause in about.conditions[oid] for pair in about.clauses[clause]):
            if about.item_names.get(item, item).endswith(("TESTCD", "PARAMCD")):
                variables[code] = about.variables[oid]
    return variables
