"""The trail of a study, and that of sign-ins, keys and grants."""

from fastapi import Request, Response
from pydantic import ValidationError

from app.api.routes import trail as api
from app.api.routing import Ctx, InPath, Who
from app.console.forms import complaint, filled
from app.console.rendering import page
from app.console.routing import Offset, Viewed, console_router
from app.services.access.callers import Caller
from app.services.context import Context
from app.services.errors import Invalid, NotFound
from app.services.inspection.trail import TrailChoice, TrailFilter, list_entries
from app.services.studies.definitions import StudyView

ENTRIES_A_PAGE = 50

router = console_router()


@router.get("/studies/{study}/trail")
def trail_page(request: Request, context: Ctx, caller: Who, view: Viewed, offset: Offset = 0) -> Response:
    return _page(request, context, caller, view, offset)


@router.get("/trail")
def access_trail_page(request: Request, context: Ctx, caller: Who, offset: Offset = 0) -> Response:
    return _page(request, context, caller, None, offset)


@router.get("/studies/{study}/trail.csv")
def download_trail(context: Ctx, caller: Who, study: InPath, wanted: api.Chosen) -> Response:
    return api.download_trail(context, caller, study, wanted)


@router.get("/trail.csv")
def download_access_trail(context: Ctx, caller: Who, wanted: api.Chosen) -> Response:
    return api.download_access_trail(context, caller, wanted)


def _page(
    request: Request, context: Context, caller: Caller, study: StudyView | None, offset: int
) -> Response:
    chosen = filled(request.query_params, *TrailChoice.model_fields)
    entries, status, problem = None, 200, None
    try:
        wanted = TrailFilter.model_validate({**chosen, "limit": ENTRIES_A_PAGE, "offset": offset})
        entries = list_entries(context, caller, study.study if study else None, wanted)
    except (ValidationError, Invalid, NotFound) as error:
        status, problem = complaint(error)
    return page(request, "trail.html", status, study=study, entries=entries, chosen=chosen, problem=problem)
