"""Streaming CDISC ODM 1.3 into the current state of the items that a study uses."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

from app.formats import limits
from app.formats.table import WITHDRAWN, quoted
from app.records import UnreadableFile

Key = tuple[str, str]  # an OID and its repeat key
_LEVELS = {"StudyEventData": "StudyEvent", "FormData": "Form", "ItemGroupData": "ItemGroup"}
_NONE: Key = ("", "")
_DELETED = ("removed", "auto-removed", "deleted", "auto-deleted", "invalid")


@dataclass(slots=True)
class Event:
    line: int
    start_date: str = ""
    # By form and item group: the line, and the cells by column.
    groups: dict[tuple[Key, Key], tuple[int, dict[str, str]]] = field(default_factory=dict)
    removed: list[str] = field(default_factory=list)  # OIDs of forms and groups; "" is the event itself


@dataclass(slots=True)
class Subject:
    name: str
    site: str = ""
    events: dict[Key, Event] = field(default_factory=dict)
    removed: list[str] = field(default_factory=list)  # OIDs of forms outside any event, or "" for all


@lru_cache(maxsize=1024)
def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _local_keys(attributes: dict[str, str]) -> dict[str, str]:
    """Vendors' namespaces change between versions, while their attribute names do not."""
    if "}" not in "".join(attributes):
        return attributes
    return {_local(key): value for key, value in attributes.items()}


class OdmTarget:
    """Receives the XML parser's events. `columns_of` gives an item's columns from its OID and name."""

    def __init__(self, columns_of: Callable[[str, str], tuple[str, ...]]) -> None:
        self.line: Callable[[], int] = lambda: 0
        self.subjects: dict[str, Subject] = {}
        self.event_names: dict[str, str] = {}
        self.event_days: dict[str, float] = {}
        self.repeating_forms: set[str] = set()
        self.children: dict[str, set[str]] = defaultdict(set)  # the groups of forms and the items of groups
        self.columns: dict[str, tuple[str, ...]] = {}  # by item OID
        self.skipped: Counter[str] = Counter()
        self._columns_of = columns_of
        self._transactional = False
        self._actions: list[str] = []  # the transaction type in force at each open element
        self._ignored_from = 0  # the depth of the element whose content is being passed over
        self._study = self._definition = ""
        self._subject: Subject | None = None
        self._keys = dict.fromkeys(_LEVELS, _NONE)
        self._item = ""
        self._text: list[str] | None = None
        self._units: dict[str, str] = {}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = _local(tag)
        if not self._actions:
            if name != "ODM":
                raise UnreadableFile(f"The file is XML or HTML with the root {quoted(name)}, not CDISC ODM.")
            self._transactional = attributes.get("FileType") == "Transactional"
        action = attributes.get("TransactionType") or (self._actions[-1] if self._actions else "")
        self._actions.append(action)
        limits.check(len(self._actions), limits.MAX_XML_DEPTH, "levels of XML nesting")
        if self._ignored_from:
            return
        if self._subject and name.startswith("ItemData"):
            self._start_item(name, attributes, action)
        elif name == "SubjectData" or (self._subject and name in _LEVELS):
            self._start_level(name, _local_keys(attributes), action)
        elif self._subject and name == "SiteRef":
            self._subject.site = attributes.get("LocationOID", "").strip()
        elif self._subject and name == "MeasurementUnitRef":
            self._check_unit(attributes.get("MeasurementUnitOID"))
        elif not self._subject:
            self._describe(name, _local_keys(attributes))

    def data(self, text: str) -> None:
        if self._text is not None:
            self._text.append(text)

    def end(self, tag: str) -> None:
        name = _local(tag)
        if self._ignored_from == len(self._actions):
            self._ignored_from = 0
        self._actions.pop()
        if self._ignored_from:
            return
        if self._text is not None:
            self._set("".join(self._text))
            self._text = None
        if name in _LEVELS:
            self._keys[name] = _NONE
        elif name == "SubjectData":
            self._subject = None

    def _describe(self, name: str, attributes: dict[str, str]) -> None:
        oid = attributes.get("OID", "")
        if name == "ClinicalData":
            self._study = attributes.get("StudyOID", "")
        elif name == "StudyEventDef":
            self.event_names[oid] = attributes.get("Name", "")
            if attributes.get("DayOffset", "").removeprefix("-").replace(".", "", 1).isdecimal():
                self.event_days[oid.removeprefix("Event.")] = float(attributes["DayOffset"])
        elif name in ("FormDef", "ItemGroupDef"):
            self._definition = oid
        elif name in ("ItemGroupRef", "ItemRef"):
            self.children[self._definition].add(attributes.get(name.replace("Ref", "OID"), ""))
        elif name == "ItemDef":
            self.columns[oid] = self._columns_of(oid, attributes.get("Name", ""))
        elif name == "RepeatingInstrument":
            self.repeating_forms.add("Form." + attributes.get("RepeatInstrument", ""))

    def _start_level(self, name: str, attributes: dict[str, str], action: str) -> None:
        deleted = attributes.get("Status", "").lower() in _DELETED or attributes.get("Removed") == "Yes"
        if name == "SubjectData":
            subject = self._start_subject(attributes)
            path: tuple[Key, ...] = ()
        else:
            level = _LEVELS[name]
            oid, repeat = attributes.get(level + "OID", ""), attributes.get(level + "RepeatKey", "")
            self._keys[name] = (oid, "" if repeat in ("1", f"{oid}[1]") else repeat)
            subject, event = self._current()
            path = tuple(self._keys.values())[: list(_LEVELS).index(name) + 1]
            if name == "StudyEventData":
                event.start_date = attributes.get("StartDate", event.start_date)
            elif name == "ItemGroupData":
                self.children[path[1][0]].add(oid)
        if deleted or action == "Remove":
            self.skipped["removed in the EDC"] += 1
            self._remove(subject, path)
            self._ignored_from = len(self._actions)

    def _start_subject(self, attributes: dict[str, str]) -> Subject:
        key = attributes.get("SubjectKey", "").strip()
        subject = self._subject = self.subjects.setdefault(key, Subject(key))
        shown = attributes.get("StudySubjectID") or attributes.get("SubjectName")
        subject.name = shown.strip() if shown else subject.name
        if "StudySubjectID" in attributes:  # OpenClinica files each site as a study.
            subject.site = subject.site or self._study
        return subject

    def _current(self) -> tuple[Subject, Event]:
        subject, key = self._subject or Subject(""), self._keys["StudyEventData"]
        return subject, subject.events.get(key) or subject.events.setdefault(key, Event(self.line()))

    def _remove(self, subject: Subject, path: tuple[Key, ...]) -> None:
        """Withdraw all below the path: what this file has set, and what an earlier one may have."""
        if not path:
            subject.events.clear()
            subject.removed.append("")
            return
        event = subject.events[path[0]]
        for place in [place for place in event.groups if place[: len(path) - 1] == path[1:]]:
            line, cells = event.groups[place]
            event.groups[place] = (line, dict.fromkeys(cells, WITHDRAWN))
        # A further instance of a form or group is a repeat reading, which the visit's value outlives.
        if not any(repeat for _, repeat in path[1:]):
            event.removed.append(path[-1][0] if len(path) > 1 else "")
        elif path[0] == _NONE:
            event.groups.setdefault((path[1], path[-1]), (self.line(), {}))[1][WITHDRAWN] = path[-1][0]

    def _start_item(self, name: str, attributes: dict[str, str], action: str) -> None:
        oid = self._item = attributes.get("ItemOID", "")
        if oid not in self.columns:
            self.columns[oid] = self._columns_of(oid, "")
        if not self.columns[oid] or action == "Context":
            self._ignored_from = len(self._actions)
            return
        self.children[self._keys["ItemGroupData"][0]].add(oid)
        self._check_unit(attributes.get("MeasurementUnitOID"))
        if action == "Remove":
            self._set(WITHDRAWN)
        elif attributes.get("IsNull") == "Yes":
            self._set("")
        elif "Value" in attributes:
            self._set(attributes["Value"])
        elif name != "ItemData":
            self._text = []

    def _set(self, text: str) -> None:
        _, event = self._current()
        place = (self._keys["FormData"], self._keys["ItemGroupData"])
        _, cells = event.groups.get(place) or event.groups.setdefault(place, (self.line(), {}))
        text = text.strip() or (WITHDRAWN if self._transactional else "")
        for column in self.columns[self._item]:
            if not self._transactional and text and cells.get(column) and cells[column] != text:
                raise UnreadableFile(
                    f"Line {self.line()}: {quoted(column)} has two different values in one item group, "
                    f"{quoted(cells[column])} and {quoted(text)}."
                )
            cells[column] = text or cells.get(column, "")

    def _check_unit(self, unit: str | None) -> None:
        if unit and self._units.setdefault(self._item, unit) != unit:
            raise UnreadableFile(
                f"Line {self.line()}: item {quoted(self._item)} is in {quoted(unit)} here but in "
                f"{quoted(self._units[self._item])} earlier. Export it in one unit."
            )
