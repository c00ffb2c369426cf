from typing import Annotated

from fastapi import Query

from app.api.routing import Ctx, InPath, Paged, Who, keyed_router
from app.services.paging import Page
from app.services.review import trail
from app.services.review.trail import Event, EventFilter, Reproduction, Revision, StoredVerdict, VerdictFilter

router = keyed_router("Audit trail")
Events = Annotated[EventFilter, Query()]


@router.get("/studies/{study}/audit")
def list_study_events(context: Ctx, caller: Who, study: InPath, wanted: Events) -> Page[Event]:
    """Definition changes, loads, refits, rollbacks and reviews, newest first. Role: read."""
    return trail.list_events(context, caller, study, wanted)


@router.get("/audit")
def list_key_events(context: Ctx, caller: Who, wanted: Events) -> Page[Event]:
    """Keys created and revoked, newest first. Role: admin, for every study."""
    return trail.list_events(context, caller, None, wanted)


@router.get("/studies/{study}/subjects/{subject}/revisions")
def list_revisions(
    context: Ctx, caller: Who, study: InPath, subject: InPath, paging: Paged
) -> Page[Revision]:
    """Every state that the subject's visits have had, newest first. Role: read."""
    return trail.list_revisions(context, caller, study, subject, paging)


@router.get("/studies/{study}/verdicts")
def list_verdicts(
    context: Ctx, caller: Who, study: InPath, wanted: Annotated[VerdictFilter, Query()]
) -> Page[StoredVerdict]:
    """Stored verdicts, newest first. Role: read."""
    return trail.list_verdicts(context, caller, study, wanted)


@router.get("/verdicts/{id}")
def get_verdict(context: Ctx, caller: Who, id: InPath) -> StoredVerdict:
    """Role: read."""
    return trail.get_verdict(context, caller, id)


@router.get("/verdicts/{id}/reproduction")
def reproduce_verdict(context: Ctx, caller: Who, id: InPath) -> Reproduction:
    """Compute a stored verdict again from its inputs and its model version. Role: read."""
    return trail.reproduce_verdict(context, caller, id)
