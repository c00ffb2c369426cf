from typing import Annotated

from fastapi import Query

from app.api.routing import Ctx, InPath, Who, keyed_router
from app.fields import Reason
from app.services.paging import Page
from app.services.studies import removal, subjects
from app.services.studies.removal import Removal, Renaming
from app.services.studies.subjects import ClassProbabilities, SubjectFilter, SubjectSummary, SubjectView

Why = Annotated[Reason, Query()]

router = keyed_router("Subjects")


@router.get("/studies/{study}/subjects")
def list_subjects(
    context: Ctx, caller: Who, study: InPath, wanted: Annotated[SubjectFilter, Query()]
) -> Page[SubjectSummary]:
    """Role: read."""
    return subjects.list_subjects(context, caller, study, wanted)


@router.get("/studies/{study}/subjects/{subject}")
def get_subject(context: Ctx, caller: Who, study: InPath, subject: InPath) -> SubjectView:
    """A subject's visits as they stand, in time order. Role: read."""
    return subjects.get_subject(context, caller, study, subject)


@router.get("/studies/{study}/subjects/{subject}/classes")
def get_subject_classes(context: Ctx, caller: Who, study: InPath, subject: InPath) -> ClassProbabilities:
    """The probability of each latent class. Classes may track treatment arms. Role: manage."""
    return subjects.subject_classes(context, caller, study, subject)


@router.delete("/studies/{study}/subjects/{subject}")
def remove_subject(context: Ctx, caller: Who, study: InPath, subject: InPath, reason: Why) -> Removal:
    """Take a subject out of counts, fits, alerts and site scores. The audit trail keeps it. Role: manage."""
    return removal.remove_subject(context, caller, study, subject, reason)


@router.delete("/studies/{study}/subjects/{subject}/visits/{visit}")
def remove_visit(
    context: Ctx, caller: Who, study: InPath, subject: InPath, visit: InPath, reason: Why
) -> Removal:
    """The same for one visit, given by its name or, if it has none, its time. Role: manage."""
    return removal.remove_visit(context, caller, study, subject, visit, reason)


@router.post("/studies/{study}/subjects/{subject}/rename")
def rename_subject(
    context: Ctx, caller: Who, study: InPath, subject: InPath, renaming: Renaming
) -> SubjectView:
    """The subject keeps its visits, verdicts and alerts. Role: manage."""
    return removal.rename_subject(context, caller, study, subject, renaming)
