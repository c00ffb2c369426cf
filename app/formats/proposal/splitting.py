"""Keeping apart what one column or parameter holds, such as standing and supine readings."""

import re
from collections import Counter, defaultdict
from dataclasses import replace

from app.formats.mapping.cells import NOTHING, code_key
from app.formats.mapping.conflicts import counts_readings
from app.formats.mapping.dates import is_date
from app.formats.mapping.units import unit_key
from app.formats.proposal.candidates import Candidate
from app.formats.proposal.conversions import factor_between
from app.formats.proposal.exclusions import is_treatment
from app.formats.table import fold, squash, unit_column, words

MOST_PARTS, MOST_CODED_PARTS = 100, 8
EXPLAINED = 0.3  # the share of a candidate's clashes that a column must resolve
_CONDITION = re.compile(r"(?:..|a)tpt|..(?:pos|lat|spec)|position|posture|side|eye|laterality|specimen")
_CONDITION_CELL = re.compile(r"supine|standing|sitting|seated|lying|left|right")


def split(candidate: Candidate) -> list[Candidate]:
    column = _by_unit(candidate) or _by_clashes(candidate)
    if column is None and candidate.is_parameter:
        column = changing_condition(candidate)
    if column is None:
        return [candidate]
    parts: dict[str, Candidate] = {}
    for entry in candidate.entries:
        level = _level(entry.context.get(column, ""))
        if fold(level) not in parts:
            name = "_".join([candidate.name, *(words(fold(level)) or ["other"])])
            where = candidate.where | {column: level}
            parts[fold(level)] = replace(
                candidate, name=name, where=where, entries=[], cells=Counter(), units=Counter()
            )
        parts[fold(level)].add(entry)
    return [each for part in parts.values() for each in split(part)]


def changing_condition(candidate: Candidate) -> str | None:
    """A column such as the body's position, if it differs between a subject's visits."""
    for column, levels in _levels(candidate).items():
        stated = levels - {""}
        if _CONDITION.fullmatch(squash(column)) or all(_CONDITION_CELL.fullmatch(level) for level in stated):
            by_subject = defaultdict(set)
            for each in candidate.entries:
                by_subject[each.subject].add(fold(_level(each.context.get(column, ""))))
            if any(len(own - {""}) > 1 for own in by_subject.values()):
                return column
    return None


def _by_unit(candidate: Candidate) -> str | None:
    """Units that no fixed factor joins. ODM's own units are no column that a filter can name."""
    column = candidate.unit_column
    if len(candidate.units) < 2 or column in candidate.where or column == unit_column(candidate.sources[0]):
        return None
    ((kept, _),) = candidate.units.most_common(1)
    is_joined = all(
        unit_key(unit) == unit_key(kept) or factor_between(unit, kept) for unit in candidate.units
    )
    return None if is_joined else column


def _by_clashes(candidate: Candidate) -> str | None:
    if (clashes := candidate.clashes()) < max(2, 0.02 * len(candidate.entries)):
        return None
    options = [
        (candidate.clashes(column), not _CONDITION.fullmatch(squash(column)), len(levels), column)
        for column, levels in _levels(candidate).items()
    ]
    helpful = [option for option in options if option[0] <= (1 - EXPLAINED) * clashes]
    return min(helpful, key=lambda option: (option[1], option[0], option[2]))[3] if helpful else None


def _levels(candidate: Candidate) -> dict[str, set[str]]:
    """The columns that it could be split by, each with its levels."""
    cells: dict[str, set[str]] = defaultdict(set)
    for each in candidate.entries:
        for column, cell in each.context.items():
            cells[column].add(cell)
    found = {}
    for column, seen in cells.items():
        is_other = column in candidate.where or column in (candidate.unit_column, *candidate.sources)
        if is_other or not 1 < len(seen) <= MOST_PARTS or counts_readings(column) or is_treatment(column):
            continue
        levels = {fold(_level(cell)) for cell in seen}
        is_worded = all(isinstance(code_key(each), str) and not is_date(each) for each in levels)
        is_coded = len(levels) <= MOST_CODED_PARTS and _CONDITION.fullmatch(squash(column))
        is_flag = re.fullmatch(r"anl\d\dfl", squash(column)) or max(map(len, {column, *levels})) > 100
        if len(levels) > 1 and not is_flag and (is_worded or is_coded):
            found[column] = levels
    return found


def _level(cell: str) -> str:
    return "" if cell in NOTHING else cell
