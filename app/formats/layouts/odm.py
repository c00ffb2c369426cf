"""CDISC ODM from REDCap, OpenClinica, Rave and others, as a table with one row for each item group."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from app.definition import StudyDefinition
from app.formats import limits
from app.formats.containers.text import SAMPLE_BYTES, TextFile
from app.formats.layouts import headers
from app.formats.layouts.layout import NoVisits
from app.formats.layouts.odm_metadata import Metadata
from app.formats.layouts.odm_parser import OdmTarget
from app.formats.layouts.odm_state import Event, Key, Subject
from app.formats.mapping.units import names_unit_of
from app.formats.table import WITHDRAWN, Progress, Row, Table, fold, listed, squash, unit_column
from app.records import NotData, UnreadableFile

_SITE_ITEM = "redcap_data_access_group"
_START_DATE = "StudyEventStartDate"
_STRUCTURE = (
    "SubjectKey LocationOID StudyEventOID StudyEventName RepeatKey RepeatingForm FormOID FormRepeatKey "
    f"ItemGroupOID ItemGroupRepeatKey {_START_DATE}"
).split()


def open_odm(file: TextFile, definition: StudyDefinition, progress: Progress) -> Table:
    wanted = defaultdict(list)
    for name in dict.fromkeys([*headers.mapped_fields(definition), _SITE_ITEM]):
        wanted[fold(name)].append(name)
    sources = [source for endpoint in definition.endpoints for source in headers.sources(endpoint)]

    def mapped(oid: str, name: str) -> list[str]:
        return [column for label in _labels(oid, name) for column in wanted.get(fold(label), ())]

    def columns_of(oid: str, name: str) -> tuple[str, ...]:
        labels, about = _labels(oid, name), target.metadata
        measured = [
            source
            for owner in about.unit_items.get(oid, ())
            for source in mapped(owner, about.item_names.get(owner, ""))
        ]
        measured += [source for source in sources if any(names_unit_of(label, source) for label in labels)]
        columns = [*mapped(oid, name), *map(unit_column, measured)]
        usual = [label for label in labels if squash(label) in headers.DATE + headers.BASELINE_DATE]
        return tuple(dict.fromkeys(columns or usual[:1] or headers.date_fields(labels)[:1]))

    target = OdmTarget(columns_of)
    _parse(file, target, progress)
    if not target.subjects:
        raise NotData(
            "The ODM file holds no subjects' data, as a define.xml does not. Send the data with it."
        )
    return _Flattener(target, definition).table(file.line_count())


def survey_odm(file: TextFile) -> tuple[Metadata, list[Subject]]:
    """What the file defines, and all of its items by their OIDs."""
    target = OdmTarget(lambda oid, _: (oid,))
    _parse(file, target, lambda _: None)
    return target.metadata, list(target.subjects.values())


def _labels(oid: str, name: str) -> list[str]:
    return list(dict.fromkeys(filter(None, (oid, name, oid.rpartition(".")[2]))))  # Rave writes FORM.FIELD


def _parse(file: TextFile, target: OdmTarget, progress: Progress) -> None:
    parser = DefusedXMLParser(target=target)
    target.line = lambda: parser.parser.CurrentLineNumber
    stream, done = file.open(), 0
    try:
        chunk = stream.read(SAMPLE_BYTES).lstrip("\ufeff \t\r\n")
        while chunk:
            parser.feed(chunk)
            done += len(chunk)
            progress(done / len(file.data))
            chunk = stream.read(SAMPLE_BYTES)
        parser.close()
    except DefusedXmlException:
        raise UnreadableFile("The XML declares entities, which ODM does not use. Export it again.") from None
    except ParseError as error:
        raise UnreadableFile(f"The XML is malformed or cut short: {error}.") from None


class _Flattener:
    def __init__(self, odm: OdmTarget, definition: StudyDefinition) -> None:
        self.odm = odm
        self.endpoints = {
            source: endpoint.name for endpoint in definition.endpoints for source in headers.sources(endpoint)
        }
        self.measures = {*self.endpoints, definition.columns.value, definition.columns.parameter, WITHDRAWN}
        self.unplaced: set[str] = set()
        self.filled: dict[str, None] = {}
        self.size = 0
        for event in (event for subject in odm.subjects.values() for event in subject.events.values()):
            self.size += len(event.groups)
            if event.start_date:
                self.filled[_START_DATE] = None
            for (form, _), (_, cells) in event.groups.items():
                self.filled.update(dict.fromkeys(cells))
                if form[1]:
                    odm.metadata.repeating_forms.add(form[0])
        limits.check(self.size, limits.MAX_ROWS, "item groups")

    def table(self, lines: int) -> Table:
        subjects = self.odm.subjects.values()
        removals = any(s.removed or any(e.removed for e in s.events.values()) for s in subjects)
        about = self.odm.metadata
        known = {
            column for oid in (*about.item_names, *self.odm.columns) for column in self.odm.columns_of(oid)
        }
        sources = [name for name in self.endpoints if name in known or removals or WITHDRAWN in self.filled]
        if not sources and not self.measures & self.filled.keys():
            raise NoVisits(
                f"No item holds an endpoint: the study looks for {listed(self.endpoints)} and the file has "
                f"{listed(self.odm.columns, 12) or 'no items'}. Set each endpoint's `source` to an ItemOID."
            )
        structure = [name for name in _STRUCTURE if name != _START_DATE or name in self.filled]
        if not self.odm.metadata.repeating_forms:
            structure.remove("RepeatingForm")
        items = [name for name in self.filled if name not in (WITHDRAWN, _SITE_ITEM)]
        usual_units = {
            unit_column(column): unit
            for oid, variable in about.variables.items()
            for column in self.odm.columns_of(oid)
            if column in sources and (unit := variable.unit)
        }
        header = list(dict.fromkeys([*structure, *sources, *items, *usual_units]))

        def read(columns: Sequence[int]) -> Iterator[Row]:
            names = [header[column] for column in columns]
            for subject in subjects:
                for line, cells in self._rows(subject):
                    yield line, [cells.get(name) or usual_units.get(name, "") for name in names]
            if self.unplaced:
                table.notes.append(
                    f"The file removes {listed(sorted(self.unplaced))} without saying which items they "
                    "held, so values stored earlier are kept. Load an export that has its metadata."
                )

        table = Table("ODM", header[:], read, lines, row_word="line", typed=True)
        table.skipped, table.event_days = dict(self.odm.skipped), self.odm.metadata.event_days
        table.added = {at for at, name in enumerate(header) if name in structure or name in usual_units}
        table.unread = [oid for oid, columns in self.odm.columns.items() if not columns]
        every = tuple(dict.fromkeys(self.endpoints.values()))
        table.withdrawn = [(subject.name, every) for subject in subjects if subject.removed]
        return table

    def _rows(self, subject: Subject) -> Iterator[tuple[int, dict[str, str]]]:
        groups = [cells for event in subject.events.values() for _, cells in event.groups.values()]
        site = self._context(groups).get(_SITE_ITEM, subject.site)
        for (oid, repeat), event in subject.events.items():
            name = oid.removeprefix("Event.")
            visit = {
                "SubjectKey": subject.name,
                "LocationOID": site,
                "StudyEventOID": name,
                "StudyEventName": self.odm.metadata.event_names.get(oid, "") if name == oid else "",
                "RepeatKey": repeat,
                _START_DATE: event.start_date,
            }
            yield from self._event_rows(visit, event)

    def _event_rows(self, visit: dict[str, str], event: Event) -> Iterator[tuple[int, dict[str, str]]]:
        forms: dict[Key, list[dict[str, str]]] = defaultdict(list)
        for (form, _), (_, cells) in event.groups.items():
            forms[form].append(cells)
        # A date or position is often in another item group than the value, or on the visit's own form.
        shared = visit | self._context(cells for groups in forms.values() for cells in groups)
        of_form = {form: self._context(groups) for form, groups in forms.items()}
        measured = False
        for (form, group), (line, cells) in event.groups.items():
            if self.measures.isdisjoint(cells):
                continue
            measured = True
            repeating = form[0] in self.odm.metadata.repeating_forms and not visit["RepeatKey"]
            row = (visit if repeating and not visit["StudyEventOID"] else shared) | of_form[form]
            row |= {name: text for name, text in cells.items() if text != WITHDRAWN or name in self.measures}
            row |= {"FormOID": form[0], "FormRepeatKey": form[1] or "1"}
            row |= {"ItemGroupOID": group[0], "ItemGroupRepeatKey": group[1] or "1"}
            if repeating:
                row |= {"RepeatingForm": form[0].removeprefix("Form."), "RepeatKey": form[1]}
            yield line, (self._withdrawn([cells[WITHDRAWN]]) | row if WITHDRAWN in cells else row)
        if event.removed or not measured:  # A visit without values may still date the baseline.
            yield event.line, shared | self._withdrawn(event.removed)

    def _context(self, groups: Iterable[dict[str, str]]) -> dict[str, str]:
        """The items other than endpoints on which these groups agree."""
        seen: dict[str, str] = {}
        for cells in groups:
            for name, text in cells.items():
                if text and text != WITHDRAWN and name not in self.measures:
                    seen[name] = text if seen.get(name, text) == text else ""
        return {name: text for name, text in seen.items() if text}

    def _withdrawn(self, removed: list[str]) -> dict[str, str]:
        """The endpoints under removed forms and groups, as far as the file shows which those are."""
        children, sources = self.odm.metadata.children, set()
        for oid in removed:
            items = {item for child in children.get(oid, ()) for item in (child, *children.get(child, ()))}
            inside = {column for item in items for column in self.odm.columns_of(item)}
            inside |= {source for source in self.endpoints if not oid or source.startswith(f"{oid}.")}
            if not inside and not items:
                self.unplaced.add(oid)
            sources |= inside & self.endpoints.keys()
        return dict.fromkeys(sources, WITHDRAWN)
