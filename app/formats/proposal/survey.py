"""Going through files with no definition, for everything in them that may be an endpoint."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

from app.definition import DAYS_PER_UNIT, StudyDefinition
from app.formats import limits, open_named
from app.formats.containers.jsonfile import VisitArray
from app.formats.detect import as_xml
from app.formats.layouts.dictionaries import is_dictionary, read_dictionary
from app.formats.layouts.filters import Filters
from app.formats.layouts.headers import Header, header_score
from app.formats.layouts.layout import Layout, NoVisits, begin_layout, find_long
from app.formats.layouts.odm import survey_odm
from app.formats.mapping.cells import NOTHING, code_key
from app.formats.mapping.units import header_unit, split_header
from app.formats.proposal import structure
from app.formats.proposal.candidates import Candidate, Entry
from app.formats.proposal.odm_items import defined_variables, odm_candidates
from app.formats.proposal.settings import Settings, defined, merged
from app.formats.proposal.stems import find_stems
from app.formats.roles.by_visit import VisitColumns
from app.formats.roles.doubts import check_guesses
from app.formats.roles.framing import reframe
from app.formats.roles.inactive import inactive_marks
from app.formats.roles.placing import find_time, find_visit, require_time, time_unit_in
from app.formats.roles.unit_columns import find_unit_column
from app.formats.table import Table, Variable, cell_text, fold, quoted, squash
from app.records import NotData, UnknownTimes, UnreadableFile

SAMPLED_SUBJECTS = 1000
MOST_QUALIFIERS = 20
NO_FINDINGS = "in an SDTM domain that has no findings"


@dataclass
class Survey:
    settings: Settings
    guessed: Settings = field(default_factory=dict)  # those of them that nothing but the data suggested
    candidates: dict[str, Candidate] = field(default_factory=dict)
    dictionary: dict[str, Variable] = field(default_factory=dict)
    dictionaries: list[str] = field(default_factory=list)  # their files
    others: dict[str, str] = field(default_factory=dict)  # why a column is no candidate
    refusals: list[UnreadableFile] = field(default_factory=list)
    time_units: list[str] = field(default_factory=list)  # that the columns of times state
    unitless_time: str = ""  # a column that states none
    visit_names: dict[str, None] = field(default_factory=dict)
    is_dated: bool = False  # times come from dates or study days
    untimed: UnreadableFile | None = None  # of a table whose subjects have rows that nothing places

    def guess(self, more: Settings) -> bool:
        stated = self.settings.get("columns", {})
        if not more or not stated.keys().isdisjoint(more["columns"]):
            return False
        self.settings, self.guessed = merged(self.settings, more), merged(self.guessed, more)
        return True

    def add(self, candidates: Sequence[Candidate]) -> None:
        """One table's. Another may have the same measure, if in another unit."""
        seen: set[str] = set()
        for each in candidates:
            bare = split_header(each.name)[0] if header_unit(each.name) else each.name
            key = squash(bare) if squash(bare) not in seen else each.name
            seen.add(key)
            if (earlier := self.candidates.setdefault(key or each.name, each)) is not each:
                earlier.name = earlier.name if earlier.name == each.name else bare
                earlier.sources = list(dict.fromkeys(earlier.sources + each.sources))
                earlier.entries += each.entries
                earlier.cells += each.cells
                earlier.units += each.units


def survey_files(files: Sequence[tuple[str, bytes]], settings: Settings) -> Survey:
    survey, several = Survey(settings), len(files) > 1
    for name, data in files:
        try:
            _survey_file(survey, name, data, several)
        except (NotData, NoVisits) as refusal:
            survey.refusals.append(refusal)
        except UnreadableFile as error:
            if several and quoted(name) not in str(error):
                error.args = (f"{quoted(name)}: {error}",)
            raise
    labelled = {fold(each.label): each for each in survey.dictionary.values()}
    described = labelled | {fold(name): each for name, each in survey.dictionary.items()}
    for each in survey.candidates.values():
        if stated := described.get(fold(each.sources[0])):
            own = each.variable.label if each.is_parameter else ""
            each.variable = replace(stated, label=own or stated.label)
    return survey


def _survey_file(survey: Survey, name: str, data: bytes, several: bool) -> None:
    probe = defined(survey.settings)
    if xml := as_xml(data, probe.encoding):
        about, subjects = survey_odm(xml)
        survey.add(odm_candidates(about, subjects))
        if not subjects:
            survey.dictionary |= defined_variables(about)
            survey.dictionaries.append(name)
        return
    opened = open_named(name, data, probe, lambda _: None, several)
    if isinstance(opened, VisitArray):
        survey.add(_of_array(opened))
        survey.unitless_time = "time"
        return
    for table in opened:
        limits.check(len(table.header), limits.MAX_COLUMNS, "columns")
        if is_dictionary(table):
            survey.dictionary |= read_dictionary(table)
            survey.dictionaries.append(name)
            continue
        if Header(table.header).every("unique_event_name"):
            survey.refusals.append(
                NoVisits("This is REDCap's list of events, with no subjects' data. Send the records with it.")
            )
            continue
        try:
            reframe(table, header_score(probe))
            survey.add(_TableSurvey(survey, table, may_guess=not survey.candidates).candidates())
        except NoVisits as refusal:
            survey.refusals.append(refusal)


def _of_array(array: VisitArray) -> list[Candidate]:
    found: dict[str, Candidate] = {}
    for visit in islice(array.visits, limits.MAX_ROWS):
        if isinstance(visit, dict) and isinstance(visit.get("values"), dict):
            subject, *occasion = (cell_text(visit.get(key)) for key in ("subject", "visit", "time"))
            for name, value in visit["values"].items():
                each = found.get(name) or found.setdefault(
                    name, Candidate(name, [name], Variable(), is_declared=True)
                )
                each.add(Entry(subject, tuple(occasion), cell_text(value), {}))
    return list(found.values())


class _TableSurvey:
    def __init__(self, survey: Survey, table: Table, may_guess: bool) -> None:
        self.survey, self.table = survey, table
        try:
            self._lay_out()
        except NoVisits:
            if not (may_guess and survey.guess(structure.guess_subject(table))):
                raise
            self._lay_out()
        if self.layout.standard in ("", "REDCap"):
            check_guesses(table, self.layout, self.definition)
            if survey.guess(structure.guess_site(table, self.rest, self.layout)):
                self._lay_out()
            if self.layout.value is None and survey.guess(
                structure.guess_long(table, self.rest, self.layout)
            ):
                self._lay_out()
            if may_guess and survey.guess(
                structure.guess_time(table, self.rest, self.layout, self.definition)
            ):
                self._lay_out()
        self._note_time_unit()

    def _lay_out(self) -> None:
        table, definition = self.table, defined(self.survey.settings)
        layout, header, domain = begin_layout(table, definition)
        rest = header.without({layout.subject})
        find_visit(layout, rest, definition, domain)
        find_time(layout, table, rest, definition, domain)
        if find_long(layout, header, definition, domain) and not self._is_long(layout, header, definition):
            layout.parameter, layout.value, layout.stand_ins = [], None, []
        if layout.standard != "REDCap":
            layout.inactive = inactive_marks(rest)
        self.definition, self.layout, self.rest = definition, layout, header.without(layout.positions())

    def _is_long(self, layout: Layout, header: Header, definition: StudyDefinition) -> bool:
        """`name` and `score` may as well be a person's name and an endpoint."""
        if layout.standard in ("SDTM", "ADaM") or definition.columns.parameter:
            return True
        is_named_so = bool(header.matching("param.*|endpoint|testcd"))
        return is_named_so or structure.tells_rows_apart(self.table, layout, layout.parameter[0])

    def _note_time_unit(self) -> None:
        if self.layout.time is None:
            self.survey.is_dated |= bool(self.layout.date) or self.layout.study_day is not None
            return
        name, beside = self.table.header[self.layout.time], self._unit_column(self.layout.time)
        stated = [name, self.table.variables.get(name, Variable()).label]
        stated += [] if beside is None else [cell for (cell,) in self.table.sample([beside], 1)]
        if days := next(filter(None, map(time_unit_in, stated)), None):
            self.survey.time_units.append(next((u for u, d in DAYS_PER_UNIT.items() if d == days), "day"))
        else:
            self.survey.unitless_time = name

    def _unit_column(self, position: int) -> int | None:
        return find_unit_column(self.table, self.rest, position, position == self.layout.value)

    def candidates(self) -> list[Candidate]:
        try:
            require_time(self.layout, self.rest, self.definition)
        except UnknownTimes as error:
            subjects = self.table.sample([self.layout.subject, *self.layout.parameter[:1]])
            if len({tuple(cells) for cells in subjects}) < len(subjects):
                self.survey.untimed = error
        if self.layout.value is not None:
            return self._long(self.layout.value)
        names = {at: name for at, name in enumerate(self.rest.names) if name and at not in self.table.added}
        if self.rest.matching("domain") and self.rest.matching("studyid"):
            self.survey.others |= dict.fromkeys(names.values(), NO_FINDINGS)
            return []
        for at in [at for at, name in names.items() if len(self.rest.every(name)) > 1]:
            self.survey.others[names.pop(at)] = "several columns have this name"
        return self._wide(names)

    def _wide(self, names: dict[int, str]) -> list[Candidate]:
        layout, variables = self.layout, self.table.variables
        is_placed = layout.visit or (layout.time, layout.study_day, layout.instrument) != (None, None, None)
        visits = VisitColumns(self.table, self.rest, self.definition)
        stems = {} if is_placed else find_stems(self.rest.names, visits.is_visit)
        stem_at = {at: (stem, tag) for stem, tags in stems.items() for at, tag in tags.items()}
        self.survey.visit_names |= dict.fromkeys([self.table.title, *(tag for _, tag in stem_at.values())])
        found: dict[str, Candidate] = {}
        columns, units = [], []
        for at, name in names.items():
            stem, tag = stem_at.get(at, (name, ""))
            variable = variables.get(name, Variable())
            if stem not in found:
                found[stem] = Candidate(stem, [stem], replace(variable, label="") if tag else variable)
            if not tag and (unit := self._unit_column(at)) is not None:
                found[stem].unit_column = self.table.header[unit]
                units.append(unit)
            columns.append((found[stem], tag))
        for entry, cells, is_sampled in self._rows(list(names), units):
            for (each, tag), cell in zip(columns, cells, strict=True):
                if cell:
                    each.add(
                        Entry(entry.subject, (tag,) if tag else entry.occasion, cell, entry.context),
                        is_sampled,
                    )
        return list(found.values())

    def _long(self, value: int) -> list[Candidate]:
        layout, unit = self.layout, self._unit_column(value)
        unread = (name for at, name in enumerate(self.rest.names) if name and at != unit)
        self.survey.others |= dict.fromkeys(unread, "not the result column of a long table")
        results = [value, *(at for at, kind in layout.stand_ins if kind == "text")][:2]
        columns = [layout.parameter[0], layout.parameter[:2][-1], results[0], results[-1]]
        found: dict[str, Candidate] = {}
        for entry, (code, label, cell, text), is_sampled in self._rows(
            columns, [] if unit is None else [unit]
        ):
            if code not in NOTHING and code not in found:
                found[code] = Candidate(code, [code], Variable(label if label != code else ""), True)
                found[code].unit_column = "" if unit is None else self.table.header[unit]
            if code in found:
                found[code].add(entry._replace(cell=text if cell in NOTHING else cell), is_sampled)
        return list(found.values())

    def _rows(self, columns: list[int], units: list[int]) -> Iterator[tuple[Entry, list[str], bool]]:
        """The rows that a load would read: where each belongs, its cells, and whether it is sampled."""
        table, layout = self.table, self.layout
        positions = list(columns)

        def slot(position: int | None) -> int:
            if position is None:
                return -1
            positions.append(position)
            return len(positions) - 1

        filters = Filters(table, layout, self.definition, slot)
        who = [
            slot(at) for at in (layout.site if self.definition.subjects_per_site else None, layout.subject)
        ]
        when = [slot(at) for at in structure.occasion_columns(layout)]
        repeat, form, imputed = slot(layout.repeat), slot(layout.instrument), slot(layout.imputed)
        inactive = [(slot(at), marks) for at, marks in layout.inactive]
        context = {table.header[at]: slot(at) for at in (*self._qualifiers(), *units)}
        sampled: set[str] = set()
        for _, cells in table.read(positions):
            cells.append("")
            is_gone = cells[imputed] not in NOTHING or any(cells[at].lower() in no for at, no in inactive)
            if is_gone or cells[who[1]] in NOTHING or not filters.keeps_row(cells):
                continue
            subject = f"{cells[who[0]]}\0{cells[who[1]]}"
            if len(sampled) < SAMPLED_SUBJECTS:
                sampled.add(subject)
            if layout.visit:
                self.survey.visit_names[cells[when[0]]] = None
            instance = "" if layout.visit and cells[form] not in NOTHING else cells[repeat]
            occasion = (table.name, instance, *[cells[at] for at in when])
            entry = Entry(subject, occasion, "", {name: cells[at] for name, at in context.items()})
            yield entry, cells[: len(columns)], subject in sampled

    def _qualifiers(self) -> list[int]:
        """Besides those that the standards name, any column of a few words."""
        if self.layout.standard in ("SDTM", "ADaM"):
            return self.layout.qualifiers
        named = [at for at, name in enumerate(self.rest.names) if name and len(self.rest.every(name)) == 1]
        rows = self.table.sample(named, 500) if named else []
        worded = []
        for slot, at in enumerate(named):
            levels = {row[slot] for row in rows} - NOTHING
            if 1 < len(levels) <= 100 and all(isinstance(code_key(level), str) for level in levels):
                worded.append(at)
        return list(dict.fromkeys([*self.layout.qualifiers, *worded]))[:MOST_QUALIFIERS]
