"""The column names that EDC systems, CDISC and people use, and finding them in a header."""

import re
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence

from app.definition import Endpoint, StudyDefinition
from app.formats.mapping.units import header_unit, split_header
from app.formats.table import HeaderScore, fold, listed, quoted, squash
from app.mapping import as_list
from app.records import UnreadableFile


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Each in order of preference, as `squash` spells it.
SUBJECT = _names(
    "usubjid subject studysubjectid subjectid subjid subjectkey subjectnumber subjectnumberstr subjectno "
    "subj patient patientid patientnumber patientno participant participantid recordid record ptid patid "
    "pid id"
)
SITE = _names(
    "siteid site redcapdataaccessgroup dataaccessgroup sitenumber siteno sitecode locationoid centre center "
    "centreid centerid sitename studysite sitemnemonic"
)
RAVE_SITE = _names("sitenumber site")  # its `siteid` is a key in the database
VISIT = _names(
    "redcapeventname studyeventoid visit visitname eventname event instancename foldername folder avisit "
    "timepoint visitid visitnum visitnumber visitno visitmnemonic avisitn"
)
TIME = _names("time days day weeks week months month years")
STUDY_DAY = _names("ady studyday visitday")
DATE = _names(
    "adt adtm visitdate visitdt visdat visdate svstdtc dateofvisit dateatvisit datevisit assessmentdate "
    "dateofassessment eventdate studyeventstartdate dov date"
)
BASELINE_DATE = _names("baselinedate trtsdt rfstdtc rfxstdtc randdt randomisationdate randomizationdate")
PARAMETER = _names(
    "paramcd testcd parameter param parametercode testcode test endpoint measure variable item itemoid "
    "fieldname assessment analyte scale outcome name"
)
VALUE = _names("aval value result stresn score measurement")
REPEAT = _names("redcaprepeatinstance repeatinstance repeatkey")
INSTRUMENT = _names("redcaprepeatinstrument repeatinstrument repeatingform")
EVENT_LIST = _names("uniqueeventname dayoffset armnum")
DICTIONARY = _names("variablefieldname formname fieldtype fieldlabel")

KNOWN = frozenset(
    SUBJECT + SITE + VISIT + TIME + STUDY_DAY + DATE + BASELINE_DATE + PARAMETER + VALUE + REPEAT + EVENT_LIST
).union(DICTIONARY)
# CDASH's --DAT and SDTM's --DTC, but for the domains that date something other than a measurement.
_OF_FINDINGS = re.compile(r"(?!ic|ds|dm|ae|mh|cm|ex|ec|ie|dd|dv|pr|ho|ce)[a-z]{2}(?:dat|dtc)")
_DATE_WORD = re.compile(r"(?<![a-z])date|(?:date|_dt|_dat)(?![a-z])")
_OTHER_EVENT = re.compile(
    "birth|dob|death|died|consent|enrol|withdr|diagnos|onset|entry|entered|export|update|creat|modif|"
    "sign|random|baseline|next|discharge|admi|surg|valid|start|stop|_end|end_"
)


def _bare(name: str) -> str:
    """Without a trailing unit, as in `Weight (kg)`."""
    return squash(split_header(fold(name[:500]))[0])


def sources(endpoint: Endpoint) -> list[str]:
    return [*as_list(endpoint.source), endpoint.name]


def mapped_fields(definition: StudyDefinition) -> list[str]:
    """Every column or item that the study definition names."""
    names = [*definition.columns.names(), *definition.where, *definition.exclude]
    for endpoint in definition.endpoints:
        names += [*(as_list(endpoint.source) or [endpoint.name]), *endpoint.where]
    return list(dict.fromkeys(names))


def date_fields(names: Iterable[str]) -> list[str]:
    """The names that could be those of a visit's date."""
    return [
        name
        for name in names
        if squash(name) in DATE
        or is_date_of_findings(name)
        or (_DATE_WORD.search(fold(name)) and not _OTHER_EVENT.search(fold(name)))
    ]


def is_date_of_findings(name: str) -> bool:
    return bool(_OF_FINDINGS.fullmatch(fold(name).rpartition(".")[2]))


def header_score(definition: StudyDefinition) -> HeaderScore:
    """Two points for each cell of a row that reads as a column's name."""
    own = mapped_fields(definition) + [endpoint.name for endpoint in definition.endpoints]
    known = KNOWN | {squash(name) for name in own} - {""}
    stems = tuple(squash(name) for each in definition.endpoints for name in sources(each) if len(name) > 2)

    def score(row: Sequence[str]) -> int:
        # A cell that ends in a colon is usually the key of a line in a preamble.
        names = {_bare(cell): cell.rstrip().endswith(":") for cell in row if re.search(r"[^\W\d]", cell)}
        whole = sum(2 - is_key for name, is_key in names.items() if name in known)
        by_visit = any(
            name not in known and (name.startswith(stems) or name.endswith(stems)) for name in names
        )
        return whole + (by_visit and whole > 0)

    return score


class Header:
    """Finds columns whatever their letter case, padding, punctuation or trailing unit."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._exact: dict[str, list[int]] = defaultdict(list)
        self._folded: dict[str, list[int]] = defaultdict(list)
        self._squashed: dict[str, list[int]] = defaultdict(list)
        self._bare: dict[str, list[int]] = defaultdict(list)
        for position, name in enumerate(names):
            self._exact[name].append(position)
            self._folded[fold(name)].append(position)
            self._squashed[squash(name)].append(position)
            self._bare[_bare(name)].append(position)

    def every(self, name: str) -> list[int]:
        loose = squash(name) or "?"
        found = self._exact.get(name) or self._folded.get(fold(name))
        return found or self._squashed.get(loose) or self._bare.get(loose) or []

    def find(self, name: str) -> int | None:
        found = self.every(name)
        if len(found) > 1:
            one, other = (self.names[at] for at in found[:2])
            if fold(one) == fold(other):
                advice = "Rename one"
            elif header_unit(one) and header_unit(other):
                advice = (
                    f"If each row has one of them, list both in the endpoint's `source`, with its `unit` and "
                    f"`unit_factors`. If one is worked out from the other, name one: {listed((one, other))}"
                )
            else:
                advice = f"Say which in full: {listed((one, other))}"
            raise UnreadableFile(
                f"Columns {found[0] + 1} and {found[1] + 1} are both named {quoted(name)}. {advice}."
            )
        return found[0] if found else None

    def without(self, positions: Container[int | None]) -> "Header":
        return Header(["" if at in positions else name for at, name in enumerate(self.names)])

    def first(self, names: Iterable[str]) -> int | None:
        return next((found for name in names if (found := self.find(name)) is not None), None)

    def all(self, names: Iterable[str]) -> list[int]:
        return list(dict.fromkeys(found for name in names if (found := self.find(name)) is not None))

    def matching(self, pattern: str) -> list[int]:
        return [found[0] for name, found in self._squashed.items() if re.fullmatch(pattern, name)]

    def shown(self) -> str:
        return listed(filter(None, self.names), 12)
