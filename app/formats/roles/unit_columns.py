"""Where a table says what unit a value is in: a column beside it, or a row of its own in a long table."""

from collections import Counter
from collections.abc import Container, Sequence

from app.definition import StudyDefinition
from app.formats.layouts.headers import Header, sources
from app.formats.mapping.cells import is_blank
from app.formats.mapping.units import days_in, is_unit, names_unit_of, unit_owner
from app.formats.table import Table, squash, unit_column


def find_unit_column(
    table: Table, header: Header, position: int, is_only: bool, others: Container[int] = ()
) -> int | None:
    """A column named for this one. Or else a plain `Unit` that follows it, or serves the only value.

    `others` are the table's other columns of values.
    """
    name, names = table.header[position], header.names
    candidates = [(at, other) for at, other in enumerate(names) if "u" in other.lower() and at != position]
    for at, other in candidates:
        if other == unit_column(name) or names_unit_of(other, name):
            return at
    for at, other in candidates:
        owner = unit_owner(other)
        is_plain = owner is not None and (owner in ("", "result", "value") or owner.endswith("orres"))
        if (
            is_plain
            and owner
            and owner.endswith("orres")
            and squash(name).endswith(("stresn", "stresc", "aval"))
        ):
            continue
        # It may as well be a hospital's unit.
        is_beside = is_plain and (is_only or at == position + 1)
        if is_beside and any(is_unit(cell) for (cell,) in table.sample([at])):
            return at
    # One that comes before belongs to its own left neighbour, unless that is no measurement.
    is_first = position > 1 and not names[position - 2] and position - 2 not in others
    beside = (position + 1, position - 1) if is_first else (position + 1,)
    return next((at for at in beside if _holds_only_units(table, header, at)), None)


def _holds_only_units(table: Table, header: Header, position: int) -> bool:
    """A neighbour such as `Measured in`, unless it is named for another column."""
    if not 0 <= position < len(header.names) or not (name := header.names[position]):
        return False
    if any(names_unit_of(name, other) for other in table.header if other and other != name):
        return False
    cells = {cell for (cell,) in table.sample([position]) if not is_blank(cell)}
    # One letter may be a sex or a grade.
    return any(len(cell) > 1 for cell in cells) and all(is_unit(cell) and not days_in(cell) for cell in cells)


def join_unit_rows(
    table: Table, definition: StudyDefinition, parameter: int, value: int, place: Sequence[int]
) -> tuple[int | None, set[str]]:
    """Adds a column with each row's unit, from the row of its unit item that has the same `place`.

    Gives that column, if there are such items, and their names.
    """
    wanted = [source for endpoint in definition.endpoints for source in sources(endpoint)]
    codes = {code for _, (code,) in table.read([parameter])}
    measured = [code for code in codes if code.casefold() in map(str.casefold, wanted)]
    owners = {code: owner for code in codes for owner in measured if names_unit_of(code, owner)}
    if not owners:
        return None, set()
    seen: Counter[tuple[str, ...]] = Counter()
    units, rows = {}, {}
    for row, (code, cell, *where) in table.read([parameter, value, *place]):
        seen[code, *where] += 1  # Repeat readings pair up in order.
        key = (owners.get(code, code), *where)
        if code in owners and not is_blank(cell):
            units[key, seen[code, *where]] = cell
        elif code in measured:
            rows[row] = (key, seen[key])
    by_row = {row: units.get((key, nth)) or units.get((key, 1), "") for row, (key, nth) in rows.items()}
    return table.add_column(unit_column(table.header[value]), lambda row: by_row.get(row, "")), set(owners)
