"""What a scan finds."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Literal, overload

from app.definition import StudyDefinition
from app.formats.proposal.results import Proposal
from app.services.review.alerts import query_threshold
from app.services.review.views import Alert
from app.services.studies.subjects import SubjectView

if TYPE_CHECKING:
    import pandas

    from app.stats.sites.evidence import Plot


class ScanError(ValueError):
    """The data cannot be scanned. The message gives the cause and, where there is one, the fix."""


@dataclass(frozen=True)
class Suspect:
    """A value to check against its source.

    Where the visit's time is what is in doubt, `endpoint`, `value` and `expected` are None.
    `error_probability` is the chance that the visit holds an error, so a visit's suspects share it.
    `message` is fit for the site. `expected` and `hint` would lead it, and are for the data manager.
    """

    subject: str
    site: str | None
    visit: str | None
    time: float
    endpoint: str | None
    value: float | None
    expected: float | None
    error_probability: float
    hint: str | None
    message: str


@dataclass(frozen=True)
class SiteRisk:
    """A site or country beside the others. `score` runs from 0 to 100, and is None with too little data."""

    site: str
    subjects: int
    visits: int
    status: Literal["ok", "watch", "flagged", "too_few"]
    score: float | None
    reasons: tuple[str, ...]
    plots: tuple["Plot", ...] = field(default=(), repr=False, compare=False)  # one for each reason


@dataclass(frozen=True)
class DuplicatePair:
    """Two subjects who may be one person, or whose records may be copies."""

    subjects: tuple[str, str]
    sites: tuple[str | None, str | None]
    probability: float
    reason: str


COLUMNS = tuple(each.name for each in fields(Suspect))


@dataclass(frozen=True)
class Finding:
    """One visit's alert, with the subject's course to show it in."""

    alert: Alert
    subject: SubjectView
    suspects: tuple[Suspect, ...]


@dataclass(frozen=True, repr=False)
class Scan(Sequence[Suspect]):
    """The suspects, likeliest first, with how they were found.

    `definition` is the study as it was scanned. `proposal` says why, and is None if a definition was given.
    `sites`, `countries` and `duplicates` have the most suspicious first.
    `notes` say what was assumed, skipped or not checked.
    """

    source: str
    definition: StudyDefinition
    proposal: Proposal | None
    subjects: int
    visits: int
    findings: Sequence[Finding]
    sites: Sequence[SiteRisk]
    countries: Sequence[SiteRisk]
    duplicates: Sequence[DuplicatePair]
    notes: Sequence[str]
    _suspects: list[Suspect] = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_suspects", [each for found in self.findings for each in found.suspects])

    @overload
    def __getitem__(self, index: int) -> Suspect: ...
    @overload
    def __getitem__(self, index: slice) -> list[Suspect]: ...
    def __getitem__(self, index: int | slice) -> Suspect | list[Suspect]:
        return self._suspects[index]

    def __iter__(self) -> Iterator[Suspect]:
        return iter(self._suspects)

    def __len__(self) -> int:
        return len(self._suspects)

    def __repr__(self) -> str:
        return f"<Scan of {self.source}: {self.summary()}>"

    @property
    def worth_a_query(self) -> list[Finding]:
        least = query_threshold(self.definition)
        return [each for each in self.findings if each.alert.error_probability >= least]

    @property
    def unusual(self) -> list[Finding]:
        """Those on which the service would open an alert."""
        return [each for each in self.findings if each.alert.level >= self.definition.level]

    def summary(self) -> str:
        unusual, others = len(self.unusual), len(self.findings) - len(self.unusual)
        text = f"None of the {self.visits:,} visits is unusual."
        if unusual:
            text = (
                f"Unusual visits: {unusual:,} of {self.visits:,}. Those with at least a "
                f"{query_threshold(self.definition):.0%} chance of an error: {len(self.worth_a_query):,}."
            )
        return text + f" Also listed, though they would raise no alert: the next likeliest {others}." * bool(
            others
        )

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each suspect, with the columns of the CSV. This alone needs pandas."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_frame() needs pandas: pip install pandas") from error
        frame = pandas.DataFrame([astuple(each) for each in self], columns=list(COLUMNS))
        return frame.astype(dict.fromkeys(("time", "value", "expected", "error_probability"), float))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the suspects as `.csv` or `.xlsx`, or a report with a plot of each as `.html`."""
        from app.scan.exports import writer_for

        Path(path).write_bytes(writer_for(Path(path))(self))
