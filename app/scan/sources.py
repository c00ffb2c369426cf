"""Reading what is to be scanned, by a definition that is given or else proposed."""

import io
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from pydantic import ValidationError

from app.definition import StudyDefinition
from app.formats import limits, read_visits
from app.formats.proposal import propose
from app.formats.proposal.results import Proposal
from app.formats.proposal.settings import defined, merged
from app.formats.table import listed, quoted
from app.records import Reading, UnreadableFile
from app.scan.results import ScanError
from app.services.errors import Refusal
from app.services.studies.loads import check_reading, require_visits

if TYPE_CHECKING:
    import pandas

Source: TypeAlias = "str | os.PathLike[str] | pandas.DataFrame"
Study: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any] | StudyDefinition"


@dataclass(frozen=True)
class Material:
    source: str
    definition: StudyDefinition
    reading: Reading
    proposal: Proposal | None

    @property
    def notes(self) -> list[str]:
        skipped = "; ".join(f"{reason}: {rows:,}" for reason, rows in self.reading.skipped.items())
        notes = self.proposal.notes if self.proposal else self.reading.notes
        return [*([f"Rows skipped ({skipped})."] if skipped else []), *notes]


def read_sources(
    sources: Sequence[Source], study: "Study | None", settings: Mapping[str, Any], endpoints: Collection[str]
) -> Material:
    if not sources:
        raise ScanError("Give at least one file or DataFrame.")
    proposal = None
    try:
        files = [_named_content(source, number) for number, source in enumerate(sources, 1)]
        if study is None:
            proposal, reading = propose(files, settings, endpoints)
            definition = proposal.definition
        else:
            definition = _narrowed(_definition(study), settings, endpoints)
            reading = read_visits(files, definition)
        require_visits(reading)
        check_reading(reading, definition)
    except (UnreadableFile, Refusal) as error:
        raise ScanError(str(error)) from None
    return Material(", ".join(name for name, _ in files), definition, reading, proposal)


def _named_content(source: Source, number: int) -> tuple[str, bytes]:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        limits.check(path.stat().st_size, limits.MAX_FILE_BYTES, "bytes")
        return path.name, path.read_bytes()
    if not hasattr(source, "to_csv"):
        raise TypeError(f"Give paths or pandas DataFrames, not {type(source).__name__}.")
    # As text, a frame goes through the same rules as a file. An index with a name is a column.
    source.to_csv(text := io.StringIO(), index=any(source.index.names))
    return "DataFrame" + (f" {number}" if number > 1 else ""), text.getvalue().encode()


def _definition(study: Study) -> StudyDefinition:
    try:
        if isinstance(study, str | os.PathLike):
            return StudyDefinition.from_file(Path(study))
        return StudyDefinition.model_validate(study)
    except ValidationError as error:
        problems = "; ".join(
            f"{'.'.join(map(str, each['loc']))}: {each['msg']}".lstrip(": ") for each in error.errors()
        )
        name = study if isinstance(study, str | os.PathLike) else "`study`"
        raise ScanError(f"{name} is not a study definition. {problems}") from None


def _narrowed(study: StudyDefinition, settings: Mapping[str, Any], names: Collection[str]) -> StudyDefinition:
    for name in names:
        if name not in study.by_name:
            raise ScanError(f"The study has no endpoint {quoted(name)}. It has {listed(study.by_name, 30)}.")
    endpoints = [each for each in study.endpoints if not names or each.name in names]
    return defined(merged(study.model_dump(exclude_unset=True), settings), endpoints)
