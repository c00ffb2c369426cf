"""The columns by which an EDC marks a record that was deleted but is still exported."""

from app.formats.layouts.headers import Header

_NO = frozenset({"0", "0.0", "false", "f", "n", "no"})
_YES = frozenset({"1", "1.0", "true", "t", "y", "yes"})
_RECORD = "(?:record|row|form|crf|page|datapage|folder|instance|event|visit)"
_ANY = f"(?:{_RECORD}|subject|participant|is)"
_MARKS = {
    f"{_ANY}(?:is)?active": _NO,
    f"{_ANY}(?:is)?(?:deleted|removed|archived|inactive|inactivated)|deleted|archived": _YES,
    f"{_RECORD}status": frozenset(
        {"deleted", "removed", "auto-removed", "inactive", "inactivated", "invalid"}
    ),
    "(?:subject|participant)?status": frozenset({"deleted", "archived"}),
}


def inactive_marks(header: Header) -> list[tuple[int, frozenset[str]]]:
    """Each such column, with the cells in lower case that mark a record."""
    return [(position, cells) for pattern, cells in _MARKS.items() for position in header.matching(pattern)]
