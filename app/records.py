"""The visit record that every reader yields and every load stores."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Literal


@dataclass(slots=True)
class VisitRecord:
    """One visit of one subject. An endpoint absent from `values` is left as it is; `None` clears it."""

    subject: str
    time: float
    values: dict[str, float | None]
    site: str | None = None
    visit: str | None = None
    origin: str = ""  # where it came from, for error messages: "row 12"
    rows: tuple[int, ...] = ()  # the numbers of the rows that gave its values
    time_is_planned: bool = False  # the record gave none, so a stored visit keeps its own
    date: str | None = None  # ISO
    repeats: dict[str, list[float]] | None = None  # the readings behind each average; None if not known
    # Set where a corrected date changes the time. `first_date`: time 0 is merely the first date in the file.
    timed_by: Literal["", "study_day", "date", "first_date"] = ""


@dataclass(slots=True)
class Clearing:
    """Values that a file withdraws from visits stored earlier. It never creates a visit.

    It names one visit by name, or else by time. With neither, it covers all of the subject's visits.
    """

    subject: str
    endpoints: tuple[str, ...]
    visit: str | None = None
    time: float | None = None


@dataclass(slots=True)
class TableAccount:
    """What became of one table's columns. Its `rows` gave values or are among the reading's `skipped`."""

    name: str
    read_as: Literal["visits", "subjects", "events", "nothing"]
    rows: int = 0
    columns: dict[str, list[str]] = field(default_factory=dict)  # by part: subject, site, date, ...
    endpoints: dict[str, list[str]] = field(default_factory=dict)  # their columns or parameters
    unread: list[str] = field(default_factory=list)  # the other columns
    other_parameters: list[str] = field(default_factory=list)


@dataclass(slots=True)
class Reading:
    """What a file held: its visits, and how many rows were passed over for each reason."""

    format: str
    visits: list[VisitRecord]
    skipped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cleared: list[Clearing] = field(default_factory=list)  # applied before `visits`
    tables: list[TableAccount] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)  # of the values, by endpoint, where the file says


class UnreadableFile(ValueError):
    """A file that cannot be read without guessing. The message names the row, the cause and the fix."""

    # Where one reading is far likelier than the others, the settings that give it. A proposal may use them.
    remedy: Mapping[str, object] = MappingProxyType({})


class UnreadableEndpoint(UnreadableFile):
    """One endpoint's values cannot be read, though the others' may be."""

    def __init__(self, message: str, endpoint: str = "") -> None:
        super().__init__(message)
        self.endpoint = endpoint


class MixedUnits(UnreadableEndpoint):
    def __init__(self, message: str, endpoint: str = "", units: tuple[str, ...] = ()) -> None:
        super().__init__(message, endpoint)
        self.units = units  # the one that is kept, then the other


class DoubtfulColumn(UnreadableFile):
    """The data contradict a column that was chosen by its name. `rivals` would do, each for its part."""

    def __init__(self, message: str, **rivals: str) -> None:
        super().__init__(message)
        self.remedy = {"columns": rivals} if rivals else {}


class UnknownTimes(UnreadableFile):
    """The values can be read, but not when they were measured."""


class NotData(UnreadableFile):
    """A file that holds no table, such as a PDF. Among others it is passed over with a note."""


class FileTooLarge(UnreadableFile):
    """A file past one of the stated limits."""
