"""What a proposal says: a definition, and the reasons behind it."""

from typing import Any

from pydantic import BaseModel, Field, field_serializer

from app.definition import Endpoint, StudyDefinition
from app.records import TableAccount


class Chosen(BaseModel):
    name: str
    values: int
    subjects: int
    lowest: float = Field(description="The lowest value seen, which is no limit")
    highest: float
    range_from: str | None = Field(description="What stated its `min` or `max`")


class LeftOut(BaseModel):
    name: str
    reason: str
    endpoint: Endpoint | None = Field(default=None, description="What to add, if it could be one after all")

    @field_serializer("endpoint")
    def _as_typed(self, endpoint: Endpoint | None) -> dict[str, Any] | None:
        return endpoint.model_dump(exclude_defaults=True) if endpoint else None


class Proposal(BaseModel):
    definition: StudyDefinition = Field(description="Ready to `PUT`")
    format: str
    subjects: int
    sites: int
    visits: int
    columns: dict[str, list[str]] = Field(description="Those taken for the subject, site, visit and time")
    endpoints: list[Chosen]
    left_out: list[LeftOut] = Field(description="The other columns, items and parameters")
    questions: list[str] = Field(description="Choices that the files leave open, and how each was made")
    notes: list[str]
    skipped: dict[str, int] = Field(description="Rows that a load would pass over, by reason")
    tables: list[TableAccount]

    @field_serializer("definition")
    def _as_typed(self, definition: StudyDefinition) -> dict[str, Any]:
        return definition.model_dump(exclude_defaults=True)

    def left_out_by_reason(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for each in self.left_out:
            names.setdefault(each.reason, []).append(each.name)
        return names
