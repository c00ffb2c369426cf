from typing import Annotated

from fastapi import Query, Response

from app.api.downloads import documented, download
from app.api.routing import Ctx, InPath, Paged, Who, keyed_router
from app.services.inspection.archive import export_archive
from app.services.inspection.entries import Entry
from app.services.inspection.trail import TrailChoice, TrailFilter, export_trail, list_entries
from app.services.paging import Page
from app.services.review import trail
from app.services.review.trail import Event, EventFilter, Reproduction, Revision, StoredVerdict, VerdictFilter

router = keyed_router("Audit trail")
Events = Annotated[EventFilter, Query()]
Entries = Annotated[TrailFilter, Query()]
Chosen = Annotated[TrailChoice, Query()]


@router.get("/studies/{study}/trail")
def list_trail(context: Ctx, caller: Who, study: InPath, wanted: Entries) -> Page[Entry]:
    """Events, values, sign-ins and grants as who, what, when and why, newest first. Role: read."""
    return list_entries(context, caller, study, wanted)


@router.get("/studies/{study}/trail.csv", **documented("csv"))
def download_trail(context: Ctx, caller: Who, study: InPath, wanted: Chosen) -> Response:
    """The same, oldest first, with a row for each old and new value. Role: read."""
    return download(export_trail(context, caller, study, wanted), f"trail-{study}", "csv")


@router.get("/trail.csv", **documented("csv"))
def download_access_trail(context: Ctx, caller: Who, wanted: Chosen) -> Response:
    """Sign-ins, keys and grants. Role: admin, for every study."""
    return download(export_trail(context, caller, None, wanted), "trail", "csv")


@router.get("/studies/{study}/archive", **documented("zip"))
def download_archive(context: Ctx, caller: Who, study: InPath) -> Response:
    """Definitions, revisions, verdicts, alerts, trail and models, with checksums. Role: manage."""
    return download(export_archive(context, caller, study), f"archive-{study}", "zip")


@router.get("/studies/{study}/audit")
def list_study_events(context: Ctx, caller: Who, study: InPath, wanted: Events) -> Page[Event]:
    """Definition changes, loads, refits, rollbacks and reviews, newest first. Role: read."""
    return trail.list_events(context, caller, study, wanted)


@router.get("/audit")
def list_key_events(context: Ctx, caller: Who, wanted: Events) -> Page[Event]:
    """Sign-ins, keys and grants, newest first. Role: admin, for every study."""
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
