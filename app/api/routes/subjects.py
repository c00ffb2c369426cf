from typing import Annotated

from fastapi import Query

from app.api.routing import Ctx, InPath, Who, keyed_router
from app.services.paging import Page
from app.services.studies import subjects
from app.services.studies.subjects import ClassProbabilities, SubjectFilter, SubjectSummary, SubjectView

router = keyed_router("Subjects")


@router.get("/studies/{study}/subjects")
def list_subjects(
    context: Ctx, caller: Who, study: InPath, wanted: Annotated[SubjectFilter, Query()]
) -> Page[SubjectSummary]:
    """Role: manage."""
    return subjects.list_subjects(context, caller, study, wanted)


@router.get("/studies/{study}/subjects/{subject}")
def get_subject(context: Ctx, caller: Who, study: InPath, subject: InPath) -> SubjectView:
    """A subject's visits as they stand, in time order. Role: manage."""
    return subjects.get_subject(context, caller, study, subject)


@router.get("/studies/{study}/subjects/{subject}/classes")
def get_subject_classes(context: Ctx, caller: Who, study: InPath, subject: InPath) -> ClassProbabilities:
    """The probability of each latent class. Classes may track treatment arms. Role: manage."""
    return subjects.subject_classes(context, caller, study, subject)
