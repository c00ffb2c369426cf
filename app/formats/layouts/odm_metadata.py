"""What an ODM file or a define.xml says about its events, forms and items."""

from collections import defaultdict

from app.formats.layouts.dictionaries import apply_field_type
from app.formats.mapping.cells import code_key
from app.formats.mapping.units import is_unit
from app.formats.table import Variable

_NOT_MEASURES = {"date": "a date", "time": "a time of day", "duration": "a duration", "binary": "a file"}


class Metadata:
    """Receives the parser's events outside any subject's data."""

    def __init__(self) -> None:
        self.event_names: dict[str, str] = {}
        self.event_days: dict[str, float] = {}
        self.repeating_forms: set[str] = set()
        self.children: dict[str, set[str]] = defaultdict(set)  # the groups of forms and the items of groups
        self.item_names: dict[str, str] = {}
        self.variables: dict[str, Variable] = {}  # by item OID
        self.attributes: dict[str, dict[str, str]] = {}  # of each item, vendors' included
        self.unit_items: dict[str, list[str]] = defaultdict(list)  # the items whose unit each one holds
        self.conditions: dict[str, list[str]] = defaultdict(list)  # the where clauses of value-level items
        self.clauses: dict[str, list[tuple[str, str]]] = defaultdict(list)  # each an item and a value it has
        self._units: dict[str, str] = {}
        self._choices: dict[str, dict[str, str]] = defaultdict(dict)  # by code list
        self._open: list[tuple[str, dict[str, str]]] = []
        self._text: list[str] = []
        self._unit_refs: list[str] = []

    def unit_name(self, oid: str) -> str:
        return self._units.get(oid, oid).strip("() ")

    def start(self, name: str, attributes: dict[str, str]) -> None:
        oid, parent = attributes.get("OID", ""), self._open[-1][1] if self._open else {}
        self._open.append((name, attributes))
        self._text = []
        if name == "StudyEventDef":
            self.event_names[oid] = attributes.get("Name", "")
            if attributes.get("DayOffset", "").removeprefix("-").replace(".", "", 1).isdecimal():
                self.event_days[oid.removeprefix("Event.")] = float(attributes["DayOffset"])
        elif name in ("ItemGroupRef", "ItemRef"):
            child = attributes.get(name.replace("Ref", "OID"), "")
            self.children[parent.get("OID", "")].add(child)
            if "UnitsItemOID" in attributes:
                self.unit_items[attributes["UnitsItemOID"]].append(child)
        elif name == "ItemDef":
            self._start_item(oid, attributes)
        elif name == "RepeatingInstrument":
            self.repeating_forms.add("Form." + attributes.get("RepeatInstrument", ""))
        elif name == "MeasurementUnit":
            self._units[oid] = attributes.get("Name") or oid
        elif name == "WhereClauseRef":
            self.conditions[parent.get("ItemOID", "")].append(attributes.get("WhereClauseOID", ""))
        elif name in ("CodeListItem", "EnumeratedItem"):
            self._choices[parent.get("OID", "")][attributes.get("CodedValue", "")] = ""
        elif variable := self._item(1):
            if name == "CodeListRef":
                variable.choices = self._choices[attributes.get("CodeListOID", "")]  # filled in later
            elif name == "MeasurementUnitRef":
                self._unit_refs.append(self.unit_name(attributes.get("MeasurementUnitOID", "")))
                is_only = len(self._unit_refs) == 1 and is_unit(self._unit_refs[0])
                variable.unit = self._unit_refs[0] if is_only else ""

    def data(self, text: str) -> None:
        self._text.append(text)

    def end(self, name: str) -> None:
        text, self._text = " ".join("".join(self._text).split()), []
        names = [each for each, _ in self._open[-4:]]
        if names[-3:] == ["CodeListItem", "Decode", "TranslatedText"]:
            self._choices[self._open[-4][1].get("OID", "")][self._open[-3][1].get("CodedValue", "")] = text
        elif names[-2:] in (["Question", "TranslatedText"], ["Description", "TranslatedText"]):
            if variable := self._item(2):
                variable.label = variable.label or text
        elif names[-2:] == ["RangeCheck", "CheckValue"] and len(names) > 2:
            self._check(self._open[-3][1], self._open[-2][1], text)
        del self._open[-1:]

    def _item(self, levels_up: int) -> Variable | None:
        name, attributes = self._open[-1 - levels_up] if len(self._open) > levels_up else ("", {})
        return self.variables[attributes.get("OID", "")] if name == "ItemDef" else None

    def _start_item(self, oid: str, attributes: dict[str, str]) -> None:
        kind, digits = attributes.get("DataType", "").lower(), attributes.get("SignificantDigits", "")
        self.item_names[oid], self.attributes[oid], self._unit_refs = (
            attributes.get("Name", ""),
            attributes,
            [],
        )
        variable = self.variables[oid] = Variable(stated_by="the file's metadata")
        variable.not_measure = next((what for word, what in _NOT_MEASURES.items() if word in kind), "")
        if kind == "integer":
            variable.step = 1.0
        elif kind in ("float", "double", "decimal") and digits in tuple("123456"):
            variable.step = 10.0 ** -int(digits)
        if "FieldType" in attributes:  # REDCap, which gives any number one significant digit
            apply_field_type(variable, attributes["FieldType"], attributes.get("TextValidationType", ""))
            variable.is_identifier = attributes.get("Identifier") == "y"

    def _check(self, owner: dict[str, str], check: dict[str, str], text: str) -> None:
        comparator, limit = check.get("Comparator"), code_key(text)
        if "ItemOID" in check and comparator in ("EQ", "IN"):
            self.clauses[owner.get("OID", "")].append((check["ItemOID"], text))
        elif (variable := self._item(2)) and not isinstance(limit, str):
            self._limit(variable, owner, check, limit)

    def _limit(self, variable: Variable, item: dict[str, str], check: dict[str, str], limit: float) -> None:
        """A hard check outranks any soft one. REDCap calls all of its own soft."""
        end = {"GE": "low", "GT": "low", "LE": "high", "LT": "high"}.get(check.get("Comparator", ""))
        is_soft = check.get("SoftHard") == "Soft" and "FieldType" not in item
        has_hard = not variable.is_soft and (variable.low, variable.high) != (None, None)
        if end is None or (is_soft and has_hard):
            return
        if variable.is_soft and not is_soft:
            variable.low = variable.high = None
        variable.is_soft = is_soft
        setattr(variable, end, limit)
