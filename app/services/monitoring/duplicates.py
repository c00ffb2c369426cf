"""The pairs of subjects whom the latest assessment of the sites found too much alike."""

from typing import Literal

from pydantic import BaseModel, Field

from app.fields import Name
from app.services.access.callers import Caller, open_study
from app.services.context import Context
from app.services.paging import Page, Paging
from app.store import sites


class DuplicateFilter(Paging):
    site: Name | None = Field(default=None, description="Only pairs with a subject at this site")
    subject: Name | None = Field(default=None, description="Only this subject's pairs")


class DuplicatePair(BaseModel):
    subjects: tuple[str, str]
    sites: tuple[str | None, str | None] = Field(description="Each subject's, in the same order")
    probability: float
    kind: Literal["copy", "same_person"] = Field(
        description="Their values match visit by visit, or their usual levels match as one person's would"
    )


def list_duplicates(
    context: Context, caller: Caller, name: str, wanted: DuplicateFilter
) -> Page[DuplicatePair]:
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "read")
        rows, total = sites.duplicate_pairs(
            connection, study.id, study.sites, wanted.limit, wanted.offset, wanted.site, wanted.subject
        )
    pairs = (
        DuplicatePair(
            subjects=(row.first, row.second),
            sites=(row.first_site, row.second_site),
            probability=row.probability,
            kind=row.kind,
        )
        for row in rows
    )
    return wanted.wrap(pairs, total)
