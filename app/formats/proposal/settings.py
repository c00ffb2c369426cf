"""The parts of a definition that a user has stated or the proposal has settled, before it has endpoints."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from app.definition import Endpoint, StudyDefinition
from app.records import UnreadableFile

Settings = dict[str, Any]
_NO_ENDPOINT = Endpoint(name="∅")
_LISTS = ("missing_codes", "ignore_columns")


def parse_settings(pairs: Iterable[str]) -> Settings:
    """From `columns.subject=PIN`, `visits.Week 4=28` and `subjects_per_site=true`."""
    settings: Settings = {}
    for pair in pairs:
        path, is_pair, text = (part.strip() for part in pair.partition("="))
        if not is_pair:
            raise UnreadableFile(f"The setting {pair!r} must be NAME=VALUE, such as date_order=dmy.")
        name, _, key = path.partition(".")
        value: Any = text
        if text.startswith("[") or name not in ("columns", "sheet", "where", "exclude", *_LISTS):
            with suppress(ValueError, RecursionError):
                value = json.loads(text)
        if name in _LISTS and not isinstance(value, list):
            value = [value]
        settings = merged(settings, {name: {key: value} if key else value})
    return settings


def merged(settings: Mapping[str, Any], more: Mapping[str, Any]) -> Settings:
    result = dict(settings)
    for name, value in more.items():
        before = result.get(name)
        if isinstance(before, dict) and isinstance(value, dict):
            value = before | value
        elif isinstance(before, list) and isinstance(value, list):
            value = [*before, *(each for each in value if each not in before)]
        result[name] = value
    return result


def defined(settings: Mapping[str, Any], endpoints: Iterable[Endpoint] = (_NO_ENDPOINT,)) -> StudyDefinition:
    """With no endpoints, it serves to open files and find their other columns."""
    try:
        return StudyDefinition.model_validate({"time_unit": "day", **settings, "endpoints": list(endpoints)})
    except ValidationError as error:
        first = error.errors()[0]
        cause = "there is no such setting" if first["type"] == "extra_forbidden" else first["msg"]
        raise UnreadableFile(f"The setting `{'.'.join(map(str, first['loc']))}` is wrong: {cause}.") from None
