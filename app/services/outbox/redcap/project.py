"""What a REDCap project looks like, and how its records map to a study's visits."""

import re
from typing import Any, Self

from pydantic import BaseModel, Field, FiniteFloat

from app.definition import Endpoint, StudyDefinition
from app.formats.layouts import headers
from app.formats.layouts.redcap import date_fields, mapped_fields, read_records
from app.formats.mapping.assemble import UNTIMED
from app.formats.table import squash
from app.records import Reading, UnreadableFile
from app.services.outbox.http import Failure
from app.services.outbox.redcap.client import Client, Rows

_PLACING = frozenset(headers.SITE + headers.TIME + headers.STUDY_DAY + headers.BASELINE_DATE)


class Project(BaseModel):
    title: str
    longitudinal: bool
    id_field: str
    forms: dict[str, str]  # by field
    free_text: list[str]
    event_days: dict[str, FiniteFloat]
    missing_codes: list[str]
    # These two are for the check, which always asks afresh.
    metadata: dict[str, dict[str, Any]] = Field(default={}, exclude=True)
    has_surveys: bool = Field(default=True, exclude=True)

    @classmethod
    def fetch(cls, client: Client) -> Self:
        about, fields = client.project(), client.table("metadata", "field_name")
        if not fields:
            raise Failure("The REDCap project has no fields.")
        longitudinal = str(about.get("is_longitudinal")) == "1"
        events = client.table("event", "unique_event_name") if longitudinal else []
        codes = re.split(r"[|\n]", about.get("missing_data_codes") or "")  # UNK, Unknown | NASK, Not asked
        return cls(
            title=about.get("project_title", ""),
            longitudinal=longitudinal,
            id_field=fields[0]["field_name"],
            forms={field["field_name"]: field.get("form_name", "") for field in fields},
            free_text=[
                field["field_name"]
                for field in fields[1:]
                if field.get("field_type") in ("text", "notes")
                and not field.get("text_validation_type_or_show_slider_number")
            ],
            event_days={
                event["unique_event_name"]: event["day_offset"]
                for event in events
                if event.get("day_offset") not in (None, "")
            },
            missing_codes=[code for entry in codes if (code := entry.partition(",")[0].strip())],
            metadata={field["field_name"]: field for field in fields},
            has_surveys=str(about.get("surveys_enabled")) != "0",
        )

    def fields_of(self, endpoint: Endpoint) -> list[str]:
        *stated, name = (source.partition("___")[0] for source in headers.sources(endpoint))
        return self._named(stated) or self._named([name])

    def fields_to_read(self, definition: StudyDefinition) -> list[str]:
        """Only what gives or places a visit's values. Names and treatments never leave REDCap."""
        # A filter may name one box of a checkbox field, as `field___2`.
        fields = self._named([name.partition("___")[0] for name in mapped_fields(definition)])
        fields += [field for endpoint in definition.endpoints for field in self.fields_of(endpoint)]
        fields += [field for field in self.forms if squash(field) in _PLACING]
        fields += [] if definition.columns.date else date_fields(self.forms)
        return list(dict.fromkeys(fields))

    def with_own_codes(self, definition: StudyDefinition) -> StudyDefinition:
        return definition.model_copy(
            update={"missing_codes": [*definition.missing_codes, *self.missing_codes]}
        )

    def read(self, rows: Rows, definition: StudyDefinition) -> Reading:
        """One record's visits. REDCap is the source, so a field that is blank there clears its value."""
        live = self.with_own_codes(definition).model_copy(update={"blanks": "clear"})
        try:
            return read_records(rows, live, self.id_field, self.event_days)
        except UnreadableFile as error:
            raise Failure(f"The record cannot be read. {error}") from None

    def check_writable(self, field: str, definition: StudyDefinition) -> None:
        if field not in self.forms:
            raise Failure(f"The project has no field {field!r} to write to.")
        if field in self.fields_to_read(definition):
            raise Failure(f"The field {field!r} holds the study's data, so nothing is written to it.")
        if field not in self.free_text:
            raise Failure(f"The field {field!r} must be a text or notes box with no validation.")

    def shows_on_surveys(self, field: str) -> bool:
        tags = self.metadata.get(field, {}).get("field_annotation")
        return (
            self.has_surveys
            and tags is not None
            and not re.search(r"@HIDDEN(?:-SURVEY)?(?![\w-])", str(tags))
        )

    def _named(self, names: list[str]) -> list[str]:
        loosely = {squash(field): field for field in self.forms}
        return [
            found for name in names if (found := name if name in self.forms else loosely.get(squash(name)))
        ]


def check_exported(rows: Rows, fields: list[str]) -> None:
    exported = {name.partition("___")[0] for row in rows for name in row}
    if withheld := [field for field in fields if field not in exported]:
        raise Failure(
            f"REDCap left {', '.join(withheld)} out of the export. "
            "Give the token's user full export rights to their forms."
        )


def check_timed(reading: Reading) -> None:
    if reading.skipped.get(UNTIMED):
        raise Failure(
            "A visit has values but no time, so it cannot be screened. "
            "Enter its date, or add its event to the study's `visits`."
        )
