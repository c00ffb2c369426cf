"""Records as REDCap's API exports them."""

from collections.abc import Mapping
from typing import Any

from app.definition import StudyDefinition
from app.formats.containers.jsonfile import records_table
from app.formats.layouts.headers import date_fields, mapped_fields
from app.formats.load import Load
from app.records import Reading

__all__ = ["date_fields", "mapped_fields", "read_records"]


def read_records(
    rows: list[dict[str, Any]],
    definition: StudyDefinition,
    id_field: str,
    event_days: Mapping[str, float] | None = None,
) -> Reading:
    """Read whole records, since dates count from a record's baseline. `event_days` are the day offsets."""
    if not rows:
        return Reading("REDCap JSON", [])
    load = Load(definition, event_days)
    load.add(records_table(lambda: rows), lambda _: None, id_field)
    return load.finish()
