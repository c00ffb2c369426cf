"""In a table with a row for each subject, the measures behind headers such as `easi_week_4`."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from app.formats.mapping.units import header_unit, split_header
from app.formats.table import fold

_BOUNDARY = re.compile(r"[\s_.:()\[\]-]+|(?<=[a-z])(?=\d+$)", re.IGNORECASE)
_UNTIMED_VISIT = re.compile(
    r"(?:v|vis|visit|t|tp|time|fu|wave|follow.?up)[\W_]?\d{1,2}|e\d+(?:_\d+)?_c\d+|"
    r"pre|post|base|scr|screen(?:ing)?|fu|follow.?up|eo[ts]|end|final"
)


def find_stems(names: Sequence[str], is_visit: Callable[[str], bool]) -> dict[str, dict[int, str]]:
    """Each measure that has columns at several visits, with the visit of each column."""
    stems: dict[str, dict[int, str]] = defaultdict(dict)
    spellings: dict[str, str] = {}
    for position, name in enumerate(names):
        bare = (split_header(name)[0] if header_unit(name) else name)[:200]
        parted = [
            (stem, tag)
            for stem, tag in _partings(bare)
            if stem and tag and (is_visit(tag) or _UNTIMED_VISIT.fullmatch(fold(tag)))
        ]
        if parted:
            stem, tag = max(parted, key=lambda pair: len(pair[1]))
            stems[spellings.setdefault(fold(stem), stem)][position] = tag
    return {stem: tags for stem, tags in stems.items() if len(set(tags.values())) > 1}


def _partings(name: str) -> Iterator[tuple[str, str]]:
    for gap in _BOUNDARY.finditer(name):
        before, after = name[: gap.start()], name[gap.end() :]
        yield before, after.rstrip(")]")
        if gap[0]:
            yield after, before
