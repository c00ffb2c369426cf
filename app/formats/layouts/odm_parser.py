"""Streaming CDISC ODM 1.3 and 2.0 into the current state of the items that a study uses."""

from collections import Counter
from collections.abc import Callable
from functools import lru_cache

from app.formats import limits
from app.formats.layouts.odm_metadata import Metadata
from app.formats.layouts.odm_state import Event, Key, Subject
from app.formats.table import WITHDRAWN, quoted, unit_column
from app.records import NotData, UnreadableFile

_LEVELS = {"StudyEventData": "StudyEvent", "FormData": "Form", "ItemGroupData": "ItemGroup"}
_NONE: Key = ("", "")
_DELETED = ("removed", "auto-removed", "deleted", "auto-deleted", "invalid")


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
        self.metadata = Metadata()
        self.columns: dict[str, tuple[str, ...]] = {}  # by item OID, for the items that have data
        self.skipped: Counter[str] = Counter()
        self._columns_of = columns_of
        self._transactional = self._nests_groups = False
        self._actions: list[str] = []  # the transaction type in force at each open element
        self._ignored_from = 0  # the depth of the element whose content is being passed over
        self._study = ""
        self._subject: Subject | None = None
        self._keys = dict.fromkeys(_LEVELS, _NONE)
        self._outer: list[tuple[str, Key]] = []  # for each open level, the key that it replaced
        self._inserted: Event | None = None  # an event that is inserted though its key is taken
        self._item, self._item_depth = "", 0
        self._values: list[str] = []
        self._text: list[str] | None = None

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = _local(tag)
        if not self._actions:
            if name != "ODM":
                raise NotData(f"The file is XML or HTML with the root {quoted(name)}, not CDISC ODM.")
            self._transactional = attributes.get("FileType") == "Transactional"
            self._nests_groups = "/odm/v2" in tag or attributes.get("ODMVersion", "").startswith("2")
        action = attributes.get("TransactionType") or (self._actions[-1] if self._actions else "")
        self._actions.append(action)
        limits.check(len(self._actions), limits.MAX_XML_DEPTH, "levels of XML nesting")
        if self._ignored_from:
            return
        if self._subject and name.startswith("ItemData"):
            self._start_item(name, attributes, action)
        elif name == "SubjectData" or (self._subject and name in _LEVELS):
            self._start_level(name, _local_keys(attributes), action)
        elif not self._subject:
            self._study = attributes.get("StudyOID", "") if name == "ClinicalData" else self._study
            self.metadata.start(name, _local_keys(attributes))
        elif name == "SiteRef":
            self._subject.site = attributes.get("LocationOID", "").strip()
        elif self._item_depth == len(self._actions) - 1:
            if name == "MeasurementUnitRef":
                self._set_unit(attributes.get("MeasurementUnitOID"))
            elif name == "Value":
                self._text = []

    def data(self, text: str) -> None:
        if self._text is not None:
            self._text.append(text)
        elif not self._subject:
            self.metadata.data(text)

    def end(self, tag: str) -> None:
        name, depth = _local(tag), len(self._actions)
        if self._ignored_from == depth:
            self._ignored_from = 0
        self._actions.pop()
        if self._ignored_from:
            return
        if self._text is not None:
            self._values.append("".join(self._text))
            self._text = None
        if depth == self._item_depth:
            if self._values:
                self._set("; ".join(self._values))
            self._item_depth = 0
        elif not self._subject:
            self.metadata.end(name)
        elif name in _LEVELS:
            level, outer = self._outer.pop()
            if level == "StudyEventData" and self._inserted:
                self._subject.insert(self._keys[level], self._inserted)
                self._inserted = None
            self._keys[level] = outer
        elif name == "SubjectData":
            self._subject = None

    def _start_level(self, name: str, attributes: dict[str, str], action: str) -> None:
        deleted = attributes.get("Status", "").lower() in _DELETED or attributes.get("Removed") == "Yes"
        if name == "SubjectData":
            subject = self._start_subject(attributes)
            path: tuple[Key, ...] = ()
        else:
            oid, repeat = (
                attributes.get(_LEVELS[name] + "OID", ""),
                attributes.get(_LEVELS[name] + "RepeatKey", ""),
            )
            if name == "ItemGroupData" and self._nests_groups and self._keys["FormData"] == _NONE:
                name = "FormData"  # In ODM 2.0 a form is the outermost item group.
            self._outer.append((name, outer := self._keys[name]))
            if name == "StudyEventData":
                self._start_event(oid, repeat, attributes, action)
            else:
                self._keys[name] = (
                    oid,
                    "/".join(filter(None, (outer[1], "" if repeat in ("1", f"{oid}[1]") else repeat))),
                )
                if name == "ItemGroupData":
                    self.metadata.children[self._keys["FormData"][0]].add(oid)
            subject, _ = self._current()
            path = tuple(self._keys.values())[: list(_LEVELS).index(name) + 1]
        if deleted or action == "Remove":
            self.skipped["removed in the EDC"] += 1
            subject.remove(path, self.line())
            self._ignored_from = len(self._actions)

    def _start_event(self, oid: str, repeat: str, attributes: dict[str, str], action: str) -> None:
        subject = self._subject or Subject("")
        key = self._keys["StudyEventData"] = subject.event_key(oid, repeat)
        if action == "Insert" and key in subject.events and "Status" not in attributes:
            self._inserted = Event(self.line())
        elif key in subject.inserted_again:
            raise UnreadableFile(
                f"Line {self.line()}: {quoted(oid)} was inserted more than once with no repeat key, so this "
                "change to it may mean any of those visits. Export a snapshot."
            )
        _, event = self._current()
        event.start_date = attributes.get("StartDate", event.start_date)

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
        event = (
            self._inserted or subject.events.get(key) or subject.events.setdefault(key, Event(self.line()))
        )
        return subject, event

    def _start_item(self, name: str, attributes: dict[str, str], action: str) -> None:
        oid = self._item = attributes.get("ItemOID", "")
        if not self.columns_of(oid) or action == "Context":
            self._ignored_from = len(self._actions)
            return
        self._item_depth, self._values = len(self._actions), []
        self.metadata.children[self._keys["ItemGroupData"][0] or self._keys["FormData"][0]].add(oid)
        if (
            action == "Insert"
            and self._transactional
            and self._cells().get(self.columns[oid][0], WITHDRAWN) != WITHDRAWN
        ):
            group, repeat = self._keys["ItemGroupData"]  # An item inserted again is a further reading.
            self._keys["ItemGroupData"] = (group, f"{repeat}+{len(self._current()[1].groups)}")
        self._set_unit(attributes.get("MeasurementUnitOID"))
        if action == "Remove":
            self._set(WITHDRAWN)
        elif attributes.get("IsNull") == "Yes":
            self._set("")
        elif "Value" in attributes:
            self._set(attributes["Value"])
        elif name != "ItemData":
            self._text = []

    def columns_of(self, oid: str) -> tuple[str, ...]:
        if oid not in self.columns:
            self.columns[oid] = self._columns_of(oid, self.metadata.item_names.get(oid, ""))
        return self.columns[oid]

    def _cells(self) -> dict[str, str]:
        _, event = self._current()
        place = (self._keys["FormData"], self._keys["ItemGroupData"])
        return (event.groups.get(place) or event.groups.setdefault(place, (self.line(), {})))[1]

    def _set(self, text: str) -> None:
        cells = self._cells()
        text = text.strip() or (WITHDRAWN if self._transactional else "")
        for column in self.columns[self._item]:
            if not self._transactional and text and cells.get(column) and cells[column] != text:
                raise UnreadableFile(
                    f"Line {self.line()}: {quoted(column)} has two different values in one item group, "
                    f"{quoted(cells[column])} and {quoted(text)}."
                )
            cells[column] = text or cells.get(column, "")

    def _set_unit(self, oid: str | None) -> None:
        for column in self.columns[self._item] if oid else ():
            self._cells()[unit_column(column)] = self.metadata.unit_name(oid or "")
