"""Tables with a row for each subject, whose headers name the visit: `easi_week_4`, `fu_weight`."""

import re
from collections.abc import Iterable, Iterator

from app.definition import Endpoint, StudyDefinition
from app.formats.layouts.headers import Header, sources
from app.formats.mapping.cells import code_key
from app.formats.mapping.units import header_unit, is_unit, split_header
from app.formats.mapping.visit_names import identity
from app.formats.mapping.wording import days_in_name, has_other_origin
from app.formats.table import Table, word_set, words

Measured = tuple[Endpoint, int, str]  # the column, and the visit that its header names
_GAP = r"[\s_.:()\[\]-]+"
_DATE_WORDS = frozenset(["date", "dt", "dat", "dtc", "visdat", "visitdate", "datum"])
# A header with one of these holds something about the endpoint, and not the endpoint itself.
NOT_THE_VALUE = _DATE_WORDS | word_set(
    "change chg pchg cfb delta diff difference improvement reduction pct percent perc ratio log ln z sd se "
    "mean avg min max unit units un u uom comment comments note notes flag fl done nd yn reason complete "
    "status rater assessor method cat category class group resp responder response imputed locf raw"
)
_TIME_WORDS = word_set(
    "baseline bl randomisation randomization screening visit v at fu follow up followup minus d day days w "
    "wk wks week weeks m mo month months y yr year years"
)


def is_bare_time(tag: str) -> bool:
    """`week_4` is, and `week_4_head` is not."""
    return bool(days_in_name(tag)) and all(word.isdecimal() or word in _TIME_WORDS for word in words(tag))


def lookalikes(names: Iterable[str], endpoints: Iterable[Endpoint]) -> Iterator[Measured]:
    """The columns named as an endpoint is and something more, each with that something."""
    stems = [(source, endpoint) for endpoint in endpoints for source in sources(endpoint)]
    stems.sort(key=lambda stem: -len(stem[0]))
    patterns = [
        (
            re.compile(rf"{stem}(?:{_GAP}|(?=[a-z]{{0,5}}\d+$|bl$))(.+?)[)\]]?|(.+?){_GAP}{stem}", re.I),
            endpoint,
        )
        for source, endpoint in stems
        if (stem := re.escape(source))
    ]
    any_stem = re.compile("|".join(re.escape(source) for source, _ in stems), re.IGNORECASE)
    for position, name in enumerate(names):
        bare = (split_header(name)[0] if header_unit(name) else name)[:500]
        for pattern, endpoint in patterns if any_stem.search(bare) else ():
            if match := pattern.fullmatch(bare):
                yield endpoint, position, match[1] or match[2]
                break


class VisitColumns:
    def __init__(self, table: Table, header: Header, definition: StudyDefinition) -> None:
        self._table, self._header, self._definition = table, header, definition
        self._planned = {identity(name) for name in definition.visits}
        self._dates = [
            (position, [part for part in parts if part not in _DATE_WORDS and part not in ("of", "start")])
            for position, name in enumerate(header.names)
            if not _DATE_WORDS.isdisjoint(parts := words(name))
        ]
        self.units: dict[int, str] = {}  # as in `weight_kg_week_4`

    def is_visit(self, tag: str) -> bool:
        if identity(tag) in self._planned or is_bare_time(tag):
            return True
        return NOT_THE_VALUE.isdisjoint(words(tag)) and self.date_of(tag) is not None

    def date_of(self, tag: str) -> int | None:
        """The column of a visit's date. OpenClinica's `StartDate_E1` serves `E1_C1`."""
        parts = words(tag)
        event = parts[:-2] if parts[-2:-1] == ["c"] else parts
        for position, own in self._dates:
            if own and (own in (parts, event) or [part for part in own if part != "visit"] == parts):
                return position
        return None

    def by_header(self, endpoints: list[Endpoint], undated_too: bool) -> list[Measured]:
        """With `undated_too`, numbers at a visit of unknown time are among them, and so are never dropped."""
        alike = [
            (endpoint, position, tag)
            for endpoint, position, whole in lookalikes(self._header.names, self._definition.endpoints)
            if endpoint in endpoints and (tag := self._without_unit(position, whole))
        ]
        known = {tag for _, _, tag in alike if self.is_visit(tag)}
        unknown = [each for each in alike if undated_too and self._may_be_visit(*each, known)]
        if not known and len({tag for _, _, tag in unknown}) < 2:
            return []
        return [each for each in alike if each[2] in known or each in unknown]

    def by_source(self, columns: list[Measured]) -> list[Measured]:
        """An endpoint's several columns as visits, if what tells their names apart names visits."""
        names = self._header.names
        tags: dict[int, str] = {}
        for endpoint in self._definition.endpoints:
            own = [position for each, position, _ in columns if each is endpoint]
            if len(own) > 1:
                tags |= dict(zip(own, _differences([names[position] for position in own]), strict=True))
        if not tags or not all(tag and self.is_visit(tag) for tag in tags.values()):
            return columns
        for _, position, _ in columns:
            joined = f"_{'_'.join(words(names[position]))}_"
            tags.setdefault(position, next((tag for tag in tags.values() if f"_{tag}_" in joined), ""))
        return [(endpoint, position, tags[position]) for endpoint, position, _ in columns]

    def _without_unit(self, position: int, tag: str) -> str:
        first, *rest = re.split(_GAP, tag, maxsplit=1)
        if not is_unit(first) or len(first) < 2 or first.lower() in _TIME_WORDS:
            return tag
        self.units[position] = first
        return "".join(rest)

    def _may_be_visit(self, endpoint: Endpoint, position: int, tag: str, known: set[str]) -> bool:
        if tag in known or not NOT_THE_VALUE.isdisjoint(words(tag)):
            return False
        joined = f"_{'_'.join(words(tag))}_"
        if not has_other_origin(tag) and any(f"_{'_'.join(words(each))}_" in joined for each in known):
            return False  # another measure at a known visit, such as `easi_head_week_4`
        codes = set(map(code_key, endpoint.codes))
        cells = (code_key(cell) for (cell,) in self._table.sample([position]))
        return any(not isinstance(cell, str) or cell in codes for cell in cells)


def _differences(names: list[str]) -> list[str]:
    """Each name without the words that they all begin or end with."""
    split = [words(split_header(name)[0] if header_unit(name) else name) for name in names]
    for end in (0, -1):
        while all(split) and len({parts[end] for parts in split}) == 1 and split[0][end] not in _TIME_WORDS:
            for parts in split:
                parts.pop(end)
    return ["_".join(parts) for parts in split]
