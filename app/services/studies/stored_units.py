"""Keeping a load from adding values in another unit than earlier loads stored."""

from collections.abc import Iterable

from sqlalchemy import Connection

from app.formats.mapping.units import conversion_advice, unit_key
from app.records import Reading
from app.services.errors import Invalid
from app.services.studies.merging import Merger
from app.store import audit
from app.store.studies import Study

LOADED = "visits.loaded"  # Each such event has the units of all loads so far.


def check_units(
    connection: Connection, study: Study, reading: Reading, mergers: Iterable[Merger]
) -> dict[str, str]:
    """Once the reading is merged. Gives the units that the study's values then have, as far as files said."""
    events, _ = audit.search(connection, study.id, LOADED, 1, 0)
    stored: dict[str, str] = events[0].detail.get("units", {}) if events else {}
    changed = [
        name for name, unit in reading.units.items() if unit_key(stored.get(name, unit)) != unit_key(unit)
    ]
    kept = (
        {name for merger in mergers for visit in merger.untouched() for name in visit.values}
        if changed
        else ()
    )
    for name in changed:
        unit, is_stated = reading.units[name], study.definition.by_name[name].unit is not None
        if not is_stated:
            advice = conversion_advice(unit, stored[name])
        elif name in kept:
            advice = "To change its unit, load a complete export, which replaces every stored value"
        else:
            continue
        raise Invalid(
            f"{name} is in {unit!r} here, but earlier files stored it in {stored[name]!r}. {advice}."
        )
    return stored | reading.units
