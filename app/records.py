"""The visit record that every reader yields and every load stores."""

from dataclasses import dataclass, field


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
class Reading:
    """What a file held: its visits, and how many rows were passed over for each reason."""

    format: str
    visits: list[VisitRecord]
    skipped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cleared: list[Clearing] = field(default_factory=list)  # applied before `visits`


class UnreadableFile(ValueError):
    """A file that cannot be read without guessing. The message names the row, the cause and the fix."""


class FileTooLarge(UnreadableFile):
    """A file past one of the stated limits."""
