from typing import Annotated

from fastapi import Depends, Query

from app.api.routing import Ctx, InPath, Who, keyed_router
from app.services.paging import Page
from app.services.studies import removal, subjects
from app.services.studies.removal import Reason, Removal, Renaming
from app.services.studies.subjects import ClassProbabilities, SubjectFilter, SubjectSummary, SubjectView

Why = Annotated[Reason, Query()]

router = keyed_router("Subjects")


def _may_manage(caller: Who, study: InPath) -> None:
    """A key that may not remove is told so, rather than asked for a reason."""
    caller.require("manage", study)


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


@router.delete("/studies/{study}/subjects/{subject}", dependencies=[Depends(_may_manage)])
def remove_subject(context: Ctx, caller: Who, study: InPath, subject: InPath, reason: Why) -> Removal:
    """Take a subject out of counts, fits, alerts and site scores. The audit trail keeps it. Role: manage."""
    return removal.remove_subject(context, caller, study, subject, reason)


@router.delete("/studies/{study}/subjects/{subject}/visits/{visit}", dependencies=[Depends(_may_manage)])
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
