"""The API's own array of visits. A program wrote it, so nothing is trimmed, converted or guessed."""

import json
import sys
from typing import Any

from app.definition import StudyDefinition
from app.formats.containers.jsonfile import VisitArray
from app.formats.mapping.cells import check_name
from app.formats.mapping.visit_names import at_time, identity, unscheduled_series
from app.formats.table import Progress, listed, quoted
from app.records import Reading, UnreadableFile, VisitRecord

_KEYS = ("subject", "site", "visit", "time", "values")


def read_array(array: VisitArray, definition: StudyDefinition, progress: Progress) -> Reading:
    endpoints = {endpoint.name: endpoint.name for endpoint in definition.endpoints}
    visits: dict[tuple[str, str | float], VisitRecord] = {}
    for number, entry in enumerate(array.visits, 1):
        try:
            visit = _visit(entry, number, endpoints, definition.visits)
            name = visit.visit
            if name and unscheduled_series(name) == name:
                name = at_time(name, visit.time)
            earlier = visits.setdefault((visit.subject, identity(name) if name else visit.time), visit)
            if earlier is not visit:
                _merge(earlier, visit)
        except ValueError as error:
            raise UnreadableFile(f"Row {number}: {error}.") from None
        if number % 5000 == 0:
            progress(number / max(array.size, number))
    _join_unnamed(visits)
    return Reading("JSON", list(visits.values()))


def _join_unnamed(visits: dict[tuple[str, str | float], VisitRecord]) -> None:
    """A row with no name means the named visit at its time, so the two must agree."""
    named: dict[tuple[str, float], list[VisitRecord]] = {}
    for visit in visits.values():
        if visit.visit and (visit.subject, visit.time) in visits:
            named.setdefault((visit.subject, visit.time), []).append(visit)
    for key, (host, *others) in named.items():
        unnamed = visits.pop(key)
        try:
            if others:
                raise ValueError(
                    f"`visit` is required, as {host.origin} and {others[0].origin} share its time"
                )
            _merge(host, unnamed)
        except ValueError as error:
            raise UnreadableFile(f"Row {unnamed.rows[0]}: {error}.") from None


def _visit(entry: Any, number: int, endpoints: dict[str, str], schedule: dict[str, float]) -> VisitRecord:
    if not isinstance(entry, dict):
        raise ValueError(f"a visit must be an object, not {_shown(entry)}")
    if unknown := entry.keys() - _KEYS:
        raise ValueError(f"unknown field {listed(sorted(unknown))}; a visit has {listed(_KEYS)}")
    subject, site, visit = (_name(entry.get(key), key) for key in _KEYS[:3])
    if subject is None:
        raise ValueError("`subject` is required")
    time = _number(entry.get("time"), "time")
    if time is None and (time := schedule.get(visit or "")) is None:
        raise ValueError("`time` is required unless the study's `visits` has the visit's name")
    values = entry.get("values")
    if not isinstance(values, dict):
        raise ValueError(f"`values` must be an object of endpoints, not {_shown(values)}")
    if unknown := values.keys() - endpoints:
        raise ValueError(f"unknown endpoint {listed(sorted(unknown))}; the study has {listed(endpoints)}")
    numbers = {endpoints[name]: _number(value, f"values.{name}") for name, value in values.items()}
    planned = entry.get("time") is None
    return VisitRecord(subject, time, numbers, site, visit, f"row {number}", (number,), planned)


def _name(value: Any, key: str) -> str | None:
    if value is None or value == "":
        return None
    if not isinstance(value, str):
        raise ValueError(f"`{key}` must be text in quotes, not {_shown(value)}")
    return sys.intern(check_name(value, key))


def _number(value: Any, key: str) -> float | None:
    if value is None:
        return None
    if type(value) not in (int, float) or not abs(value) <= sys.float_info.max:
        raise ValueError(f"`{key}` must be a finite number, not {_shown(value)}")
    return float(value)


def _merge(earlier: VisitRecord, later: VisitRecord) -> None:
    pairs = [
        ("time", earlier.time, later.time),
        ("site", earlier.site or later.site, later.site or earlier.site),
    ]
    pairs += [(name, earlier.values.get(name, value), value) for name, value in later.values.items()]
    for what, one, other in pairs:
        if one != other:
            raise ValueError(
                f"subject {quoted(later.subject)} has two different values for one visit: {what} is "
                f"{_shown(other)} here and {_shown(one)} in {earlier.origin}"
            )
    earlier.values.update(later.values)
    earlier.site = earlier.site or later.site
    earlier.rows += later.rows
    earlier.time_is_planned &= later.time_is_planned


def _shown(value: Any) -> str:
    if isinstance(value, list | dict):
        return "an array" if isinstance(value, list) else "an object"
    return json.dumps(value)[:60]
